//! A subject that maps its memory takes no more than its quota, and does not outlive the command.

use std::process::Stdio;
use std::time::Duration;

use crate::Heap;

fn greedy(size: usize) -> Option<Heap> {
    let heap = Heap::new("export/greedy.c", "UNUSED", &[])?;
    heap.write_trace(&format!("heap 4M; alloc a {size}"));
    Some(heap)
}

fn noted(heap: &Heap, file: &str) -> Vec<u64> {
    let text = std::fs::read_to_string(heap.path(file)).unwrap_or_default();
    text.lines().map(|line| line.parse().unwrap()).collect()
}

fn comes_true(holds: impl Fn() -> bool) -> bool {
    (0..6000).any(|_| {
        std::thread::sleep(Duration::from_millis(10));
        holds()
    })
}

fn all_have_ended(heap: &Heap) -> bool {
    let has_ended = |pid: &u64| {
        let status = std::fs::read_to_string(format!("/proc/{pid}/status"));
        status.ok().is_none_or(|status| status.contains("(zombie)"))
    };
    let all = noted(heap, "pid");
    !all.is_empty() && all.iter().all(has_ended)
}

#[test]
fn mapping_without_end_stops_at_the_quota() {
    let Some(heap) = greedy(77) else { return };
    heap.command("replay", &["t.trace"]).output().unwrap();
    // The page of its first block has been given back, and can be had again.
    assert!(matches!(noted(&heap, "pages")[..], [1024..=1025, ..]), "{:?}", noted(&heap, "pages"));
}

#[test]
fn a_subject_that_hangs_ends_with_the_command() {
    let Some(heap) = greedy(78) else { return };
    assert_eq!(heap.run("replay", &["t.trace"], 1)["findings"][0]["kind"], "hang");
    assert!(comes_true(|| all_have_ended(&heap)));
}

#[test]
fn a_subject_ends_when_the_command_is_killed() {
    let Some(heap) = greedy(78) else { return };
    let mut command = heap.command("replay", &["t.trace"]);
    let mut child = command
        .env("TMPDIR", heap.path(""))
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let has_started = comes_true(|| !noted(&heap, "pid").is_empty());
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(has_started && comes_true(|| all_have_ended(&heap)));
}
