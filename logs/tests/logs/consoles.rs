//! Logs as consoles show them.

use heapfuzz_logs::{Boot, summarize_boot};

use crate::{assert_warns, figures, read, trace_of};

const RECORDS: [&str; 7] = [
    "@ net + 0x20000008 0x30",
    "+ 0x20000040 0x100",
    "< 0x20000008",
    "@ net > 0x20000148 0x50",
    "- 0x20000040",
    "- 0x2000f000",
    "+ 0x0 0x4000",
];
const FIGURES: &str =
    "mtrace allocations=2 frees=1 reallocs=1 peak=336 blocks=1 bytes=80 failed=1 unknown=1";

#[test]
fn what_surrounds_a_record_changes_nothing() {
    for (before, after) in [
        ("", "\r"),
        ("\x1b[0;32mI (431) heap: ", "\x1b[0m\r\n"),
        ("D (440) heap: ", ""),
        ("\x1b[1;33m", "\x1b[0mdone\n"),
        ("[00:00:01.250,000] <inf> heap: ", "\n"),
        ("12:00:01.250 -> ", " (task main)\n"),
        ("2031-04-01 12:00:01,250 - heap - INFO - ", "\n"),
        ("Apr  1 12:00:01 node7 fw[211]: ", "\n"),
        ("1250 INFO ", "\n"),
        ("uart:~$ \x1b[8D\x1b[J", "\n"),
        ("connecting...", "\nok\n"),
        ("\0\u{fffd}", "\n"),
        ("", ""),
    ] {
        let log = RECORDS.map(|record| format!("{before}{record}{after}")).concat() + "\n";
        assert_eq!(figures(&log), FIGURES, "{log:?}");
        assert!(trace_of(&log).contains("  # net\n"), "{log:?}");
    }
}

#[test]
fn other_output_with_signs_and_numbers_is_no_record() {
    for text in [
        "RAM 0x20000000 - 0x20000040",
        "state -> 0x20000040 0x4",
        "checksum - 0x5f3a91c2",
        "rssi - 0x4f",
        "error! 0x105",
        "mode = Start",
        "==== Start ====",
        "a < 0x20000400",
    ] {
        let log = RECORDS.map(|record| format!("{record}\n{text}\n")).concat();
        assert_eq!(figures(&log), FIGURES, "{text}");
        assert_warns(&log, &["line 2 and 6 more: a line that is no part", "not live"]);
    }
}

#[test]
fn a_garbled_record_is_counted_and_shown() {
    for garbled in [
        "+ 0x2000zz08 0x40",
        "+ 0x20000300",
        "I (5) heap: + 0x20000300 0x4g",
        "- 0x",
        "+ 20000300 40",
    ] {
        let log = format!("+ 0x20000008 0x30\n{garbled}\n");
        assert_eq!(
            (read(&log).unreadable_lines, read(&log).stats.allocations),
            (1, 1),
            "{garbled}"
        );
        assert_warns(
            &log,
            &[&format!("line 2: a line looks like a record but cannot be read: `{garbled}`")],
        );
    }
    let both = read("+ 0x2000+ 0x20000008 0x30\n");
    assert_eq!((both.unreadable_lines, both.stats.allocations), (1, 1));
}

fn boot(blocks: usize, fails: bool) -> String {
    let allocations = (0..blocks).map(|block| format!("+ {:#x} 0x18\n", 0x2000_0008 + 32 * block));
    allocations.chain(fails.then(|| "+ 0x0 0x18\n".into())).collect()
}

#[test]
fn each_boot_is_a_run_of_its_own() {
    for banner in ["= Start", "I (0) heap: = Start", "rst:0xc (SW_CPU_RESET)\n= Start", "pump 1.2"]
    {
        let log = [(3, true), (4, true), (5, false)]
            .map(|(blocks, fails)| format!("{banner}\n{}", boot(blocks, fails)))
            .concat();
        let chosen = |boot| summarize_boot(log.as_bytes(), boot, &mut |_| {});
        for (boot, number) in [(Boot::Last, 3), (Boot::LastFailed, 2), (Boot::Number(1), 1)] {
            let run = chosen(boot).unwrap();
            assert_eq!((run.boot, run.boots), (number, 3), "{banner}");
            assert_eq!((run.stats.allocations, run.stats.superseded), (number + 2, 0), "{banner}");
        }
        assert!(chosen(Boot::Number(4)).unwrap_err().to_string().contains("holds 3 boots"));
    }
}

#[test]
fn one_lost_free_is_no_reboot() {
    let log = format!("{}tick\n+ 0x20000008 0x18\n- 0x20000028\n", boot(3, false));
    assert_eq!((read(&log).boots, read(&log).stats.superseded), (1, 1));
}

#[test]
fn a_second_start_among_glibcs_callers_is_a_fork() {
    let log = "= Start\n@ ./app:[0x11] + 0x5000 0x8\n".repeat(2);
    assert_eq!(read(&log).boots, 1);
    assert_warns(&log, &["takes the place", "a forked child"]);
}

#[test]
fn the_sizes_of_freertos_hooks_are_known_to_include_the_header() {
    let hooks = "+ 0x20000410 0x20\n+ 0x20000430 0x48\n- 0x20000410 0x20\n";
    assert_eq!(read(hooks).included_header, 8);
    assert_eq!(figures(hooks), "mtrace allocations=2 frees=1 peak=104 blocks=1 bytes=72");
    assert_eq!(read(hooks.replace("0x20000430", "0x20000438")).included_header, 0);
    assert_eq!(read(format!("= Start\n= Header 0x10\n{hooks}")).included_header, 16);
}
