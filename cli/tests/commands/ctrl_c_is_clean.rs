use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::process::Stdio;

use crate::{Desk, text};

/// Signals the process group, as a terminal does. False if nothing is left of it.
fn signal_group(leader: u32, signal: i32) -> bool {
    // SAFETY: this only sends a signal, to a group that the test has made.
    unsafe { libc::kill(-(leader as i32), signal) == 0 }
}

#[test]
fn it_keeps_what_was_found_and_leaves_no_child() {
    let desk = Desk::new();
    let mut command = desk.command("fuzz leaky-hole-list hole-list --time 1h --jobs 2 --json");
    let mut child =
        command.process_group(0).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut progress = BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(progress.any(|line| line.unwrap().contains("1 finding")));
    std::thread::sleep(std::time::Duration::from_millis(100));

    let leader = child.id();
    assert!(signal_group(leader, libc::SIGINT));
    let output = child.wait_with_output().unwrap();
    assert!(!signal_group(leader, 0), "a worker is left");
    let result: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!((output.status.code(), &result["interrupted"]), (Some(1), &true.into()));
    desk.run(&format!("replay leaky-hole-list {}", text(&result["findings"][0]["trace"])), 1);
}
