//! Whatever a plug-in does, standard output is one JSON object and the exit status is right.

use crate::Plugin;

const PRINT: &str = r#"printf("{\033[2J"); fflush(stdout); puts("buffered"); fputs("!", stderr)"#;

fn running(switch: &str, statement: &str) -> Plugin {
    Plugin::compile("bump.c", &[&format!("{switch}={statement}")])
}

#[test]
fn printing_is_no_finding() {
    for switch in ["MISBEHAVE", "ON_LOAD", "ON_UNLOAD"] {
        running(switch, PRINT).fuzz("50", 0);
    }
}

#[test]
fn a_destructor_cannot_change_the_exit_status() {
    running("ON_UNLOAD", "_exit(1)").fuzz("50", 0);
}

#[test]
fn ending_the_process_is_a_crash() {
    for (statement, cause) in
        [("exit(0)", "status 0"), ("abort()", "SIGABRT"), ("*(volatile int *)8 = 0", "SIGSEGV")]
    {
        let finding = running("MISBEHAVE", statement).assert_finds("crash", 2);
        assert!(finding["message"].as_str().unwrap().contains(cause), "{finding}");
    }
}

#[test]
fn last_words_are_reported_as_text() {
    let finding = running("MISBEHAVE", &format!("{PRINT}; abort()")).assert_finds("crash", 2);
    let report = finding["report"].as_str().unwrap();
    assert!(report.contains("it printed: {") && !report.contains('\x1b'), "{report}");
}

#[test]
fn a_loop_is_a_hang() {
    let arguments = ["--seed=1", "--jobs=1", "--runs=100", "--timeout=100ms"];
    let found = running("MISBEHAVE", "for (;;) {}").run("fuzz", &arguments, 1);
    assert_eq!(found["findings"][0]["kind"], "hang");
}

#[test]
fn a_library_that_is_deleted_meanwhile_still_runs() {
    running("MISBEHAVE", r#"unlink("heap.so"); abort()"#).fuzz("100", 1)["findings"][0]["report"]
        .as_str()
        .filter(|report| report.contains("SIGABRT") && report.contains("Shrunk from"))
        .expect("later workers load the same library");
}
