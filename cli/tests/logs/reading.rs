//! `stats`, and what all three commands do with their input.

use serde_json::json;

use crate::{Folder, HOSTILE_SITE, pinned_log};

#[test]
fn stats_gives_the_fixed_keys() {
    let stats =
        Folder::with_sample("tour.valgrind").run("stats tour.valgrind --json").exits(0).json();
    let expected = json!({
        "format": "valgrind", "allocations": 6, "frees": 4, "reallocs": 2, "peak_live_bytes": 3672,
        "blocks_live_at_end": 2, "bytes_live_at_end": 1000, "failed": 2, "unknown_frees": 0,
        "superseded": 0, "warnings": [],
    });
    assert_eq!(stats, expected);
}

#[test]
fn standard_input_is_a_log_like_any_other() {
    let folder = Folder::with_sample("server.heaptrack.zst");
    let log = std::fs::read(folder.path("server.heaptrack.zst")).unwrap();
    for command in ["stats", "explain hole-list"] {
        let from_file =
            folder.run(&format!("{command} server.heaptrack.zst --json")).exits(0).json();
        assert_eq!(folder.pipe(&log, &format!("{command} - --json")).json(), from_file);
    }
}

#[test]
fn warnings_go_to_standard_error() {
    let run = Folder::new().pipe(b"+ 0x10 0x8\n- 0x20\n+ 0x3", "stats - --json").exits(0);
    assert_eq!(run.json()["unknown_frees"], 1);
    assert_eq!(run.stderr.matches("warning: standard input: line").count(), 2, "{}", run.stderr);
}

#[test]
fn a_sum_past_64_bits_is_still_a_number() {
    let log = b"+ 0x10 0x8000000000000000\n+ 0x20 0x8000000000000000\n";
    let stats = Folder::new().pipe(log, "stats - --json").exits(0).json();
    assert_eq!(stats["peak_live_bytes"], 2_f64.powi(64));
}

#[test]
fn bad_input_refuses_with_its_cause() {
    let folder =
        Folder::new().with("letter", "Dear reader\n").with("bad", "heapfuzz-trace 1\nheap x\n");
    for command in ["stats", "import", "explain hole-list"] {
        folder.run(&format!("{command} letter")).refuses("letter: not an allocation log");
        folder.run(&format!("{command} bad")).refuses("bad:2: `x` is not a number");
        folder.run(&format!("{command} missing")).refuses("missing: No such file");
        folder.run(&format!("{command} .")).refuses("Is a directory");
        folder.run(&format!("{command} /dev/zero")).refuses("limit of 1 MiB");
    }
    #[cfg(target_pointer_width = "64")]
    folder.run("explain hole-list bad --heap 65G").refuses("limit of 64 GiB");
    folder.run("explain hole-list bad --align 3").refuses("power of two");
}

#[test]
fn escape_codes_in_sites_and_file_names_stay_text() {
    let folder = Folder::new().with("\x1b[2Jlog", pinned_log(HOSTILE_SITE));
    for command in ["import", "explain hole-list --heap 100K"] {
        let shown = folder.run(&format!("{command} \x1b[2Jlog")).stdout;
        assert!(
            shown.contains("</script>\\u{1b}[2J") && shown.contains("\\u{1b}[2Jlog"),
            "{shown}"
        );
        assert!(!shown.contains('\x1b'));
    }
}
