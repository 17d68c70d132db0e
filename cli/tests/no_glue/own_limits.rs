//! What heapfuzz itself lacks is an error, and never a finding.

use crate::Folder;

#[test]
fn running_out_of_memory_is_status_2() {
    let folder = Folder::new();
    let mut trace = String::from("heapfuzz-trace 1\nheap 16M\n");
    for block in 0..300_000 {
        trace += &format!("alloc b{block} 1\n");
    }
    folder.write("t", &trace);
    let mut has_run_out = false;
    // Each step takes less than the replay needs, so one of them must fall short in the middle of it.
    for mebibytes in (40..2000).step_by(20) {
        let line = format!("ulimit -v {} && exec \"$0\" replay talc t", mebibytes << 10);
        let mut shell = folder.command("sh");
        let output = shell.args(["-c", &line, env!("CARGO_BIN_EXE_heapfuzz")]).output().unwrap();
        let errors = String::from_utf8_lossy(&output.stderr);
        match output.status.code() {
            Some(0) => break,
            Some(2) => has_run_out |= errors.contains("heapfuzz itself ran out of memory"),
            // The loader could not start it.
            Some(127) => {}
            _ => panic!("under {mebibytes} MiB: {output:?}"),
        }
    }
    assert!(has_run_out);
}
