use std::collections::BTreeSet;

use crate::{Desk, text};

/// Long enough for any seed, as a run ends at its first finding.
const SEARCH: &str = "--runs 200000 --timeout 200ms";

/// One fault can have several true findings. Passing over the other kinds keeps a test from
/// depending on which of them its seed meets first.
fn ignoring_all_but(kind: &str) -> Vec<String> {
    let others = heapfuzz::Kind::ALL.iter().filter(|other| other.to_string() != kind);
    others.map(|other| format!("--ignore={other}")).collect()
}

#[test]
fn each_with_its_kind_and_a_trace_that_replays() {
    let (desk, mut kinds) = (Desk::new(), BTreeSet::new());
    for specimen in desk.subjects(true) {
        let name = text(&specimen["name"]);
        let ignored = ignoring_all_but(text(&specimen["kind"])).join(" ");
        let found =
            &desk.json(&format!("fuzz {name} --seed 1 {SEARCH} {ignored}"), 1)["findings"][0];
        assert_eq!(found["kind"], specimen["kind"], "{name}: {}", text(&found["report"]));
        let again =
            desk.json(&format!("replay {name} {} --timeout 200ms", text(&found["trace"])), 1);
        assert_eq!(again["findings"][0]["message"], found["message"], "{name}");
        kinds.insert(text(&found["kind"]).to_owned());
    }
    assert_eq!(kinds, heapfuzz::Kind::ALL.iter().map(ToString::to_string).collect());
}

#[track_caller]
fn assert_minimal_padding_leak(desk: &Desk, words: &str) {
    let found = &desk.json(words, 1)["findings"][0];
    let saved = desk.read(text(&found["trace"]));
    let heap = saved.lines().find_map(|line| line.strip_prefix("heap ")).unwrap();
    let heap: usize = heap.split(' ').next().unwrap().parse().unwrap();
    assert!(found["trace_ops"].as_u64().unwrap() <= 5 && heap <= 128, "{words}:\n{saved}");
    assert_eq!((text(&found["kind"]), &found["lost_bytes"]), ("leak", &8.into()));
}

#[test]
fn the_padding_leak_shrinks_from_any_seed() {
    for seed in 0..20 {
        assert_minimal_padding_leak(&Desk::new(), &format!("fuzz leaky-hole-list --seed {seed}"));
    }
}

#[test]
fn the_padding_leak_shrinks_from_ten_thousand_operations() {
    // Multiples of 16 cannot leak, so the one that does is far down and needs its hole.
    let mut lines = vec!["heapfuzz-trace 1\nheap 1M".to_owned()];
    for index in 0..5000 {
        lines.push(format!("alloc b{index} {}", 16 * (1 + index * 7 % 23)));
        lines.extend((index >= 200).then(|| format!("free b{}", index - 200)));
        lines.extend(
            (index == 4000).then(|| "alloc x 5000\nalloc y 5008\nfree x\nalloc z 4992".into()),
        );
    }
    lines.extend((4800..5000).map(|index| format!("free b{index}")));
    assert_minimal_padding_leak(
        Desk::new().write("t", lines.join("\n")),
        "shrink leaky-hole-list t",
    );
}

#[test]
fn a_raw_input_replays_and_shrinks() {
    let desk = Desk::new();
    desk.write("crash-1", [0, 64, 0, 24, 0, 16, 6, 0, 0, 16]);
    assert_eq!(desk.json("replay leaky-hole-list crash-1", 1)["ops"], 4);
    assert_minimal_padding_leak(&desk, "shrink leaky-hole-list crash-1");
}

#[test]
fn break_heap_drains_the_leaky_heap_while_its_counter_says_all_is_free() {
    let desk = Desk::new();
    let found = &desk.json("break-heap leaky-hole-list", 1)["findings"][0];
    assert_eq!(found["lost_bytes"], 65536 - 2 * 16);
    assert!(text(&found["message"]).ends_with("no block over 16"));
    assert!(text(&found["report"]).contains("65536 with everything freed"));
    assert_minimal_padding_leak(
        &desk,
        &format!("shrink leaky-hole-list {}", text(&found["trace"])),
    );
}

#[test]
fn break_heap_survives_a_crash() {
    assert_eq!(Desk::new().json("break-heap null-link", 1)["findings"][0]["kind"], "crash");
}

#[test]
fn a_seed_gives_the_same_report_with_any_number_of_jobs() {
    for name in ["narrow-size", "null-link"] {
        let findings = |jobs| {
            Desk::new().json(&format!("fuzz {name} --seed 7 --jobs {jobs} {SEARCH}"), 1)["findings"]
                .take()
        };
        assert_eq!([findings(2), findings(5)], [findings(1), findings(1)]);
    }
}

#[test]
fn keep_going_runs_every_case_and_does_not_repeat_itself() {
    for name in ["leaky-hole-list", "abort-on-oom"] {
        let result = Desk::new().json(&format!("fuzz {name} --seed 1 --runs 300 --keep-going"), 1);
        assert_eq!(
            (&result["runs"], result["findings"].as_array().unwrap().len()),
            (&300.into(), 1)
        );
    }
}

#[test]
fn the_figures_count_a_run_that_crashed() {
    let desk = Desk::new();
    assert!(desk.run("fuzz hole-list --runs 1 --seed 2", 0).0.contains("  1 run, "));
    desk.write("t", "heapfuzz-trace 1\nheap 64\nalloc a 32\nalloc b 32\n");
    assert_eq!(desk.json("replay null-link t", 1)["ops"], 2);
    assert!(desk.json("fuzz abort-on-oom --seed 1 --jobs 1", 1)["ops"].as_u64() > Some(0));
}
