//! What `import` and `--html` write, and what they leave alone.

use crate::Folder;

#[test]
fn an_imported_log_replays() {
    let folder = Folder::with_sample("tour.valgrind");
    folder.run("import tour.valgrind --out traces/tour.trace").exits(0);
    assert_eq!(
        folder.read("traces/tour.trace"),
        folder.run("import tour.valgrind").exits(0).stdout
    );
    assert_eq!(
        folder.run("replay hole-list traces/tour.trace --json").exits(0).json()["verdict"],
        "clean"
    );
}

#[test]
fn import_takes_a_heap_and_an_alignment() {
    let run = Folder::new().pipe(b"+ 0x10 0x8\n", "import - --heap 1K --align 4 --json").exits(0);
    assert!(run.json()["text"].as_str().unwrap().ends_with("heap 1024\nalloc a 8 align 4\n"));
}

#[test]
fn a_saved_trace_is_never_replaced_by_another() {
    let folder = Folder::with_sample("tour.mtrace").with("empty", "");
    folder.run("import tour.mtrace --out empty").exits(0);
    let saved = folder.read("empty");
    folder.run("import tour.mtrace --out empty").exits(0);
    folder.run("import tour.mtrace --out empty --heap 99999").refuses("holds something else");
    folder.run("explain hole-list tour.mtrace --html empty").refuses("is not an HTML page");
    assert_eq!(folder.read("empty"), saved);
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 2);
}

#[test]
fn the_log_is_never_written_over() {
    let folder = Folder::new().with("log.html", "+ 0x10 0x8\n");
    std::os::unix::fs::symlink("log.html", folder.path("link.html")).unwrap();
    for output in ["./log.html", "link.html"] {
        folder.run(&format!("import log.html --out {output}")).refuses("the log itself");
        folder.run(&format!("explain buddy log.html --html {output}")).refuses("the log itself");
    }
    assert_eq!(folder.read("log.html"), "+ 0x10 0x8\n");
}

#[test]
fn a_bad_log_leaves_no_file() {
    let folder = Folder::new().with("bad", "heapfuzz-trace 1\nheap 64\nalloc a 8\nfree b\n");
    folder.run("import bad --out out.trace").exits(2);
    assert!(!folder.path("out.trace").exists());
}

#[test]
fn a_page_replaces_an_earlier_one() {
    let folder = Folder::with_sample("server.mtrace");
    folder.run("explain hole-list server.mtrace --html page").exits(0);
    folder.run("explain hole-list server.mtrace --html page --heap 64K").exits(1);
    assert!(folder.read("page").contains("<h1>program-leak</h1>"));
}
