use crate::{Desk, PADDING_LEAK, text};

#[test]
fn each_mistake_gets_status_2_and_its_cause() {
    let desk = Desk::new();
    desk.write("bad.trace", format!("{PADDING_LEAK}free a\n")).write("notes.txt", "some notes\n");
    desk.write("clean.trace", "heapfuzz-trace 1\nheap 64\n");
    for (words, cause) in [
        ("replay hole-list bad.trace", "bad.trace:7: double free"),
        ("shrink hole-list notes.txt", "notes.txt:1: not a trace"),
        ("replay hole-list missing.trace", "missing.trace: No such file"),
        ("replay hole-lsit clean.trace", "did you mean `hole-list`?"),
        ("fuzz slab --out notes.txt", "notes.txt is not a folder"),
        ("regress hole-list clean.trace", "no finding: clean.trace is clean"),
    ] {
        assert!(desk.run(words, 2).1.contains(cause), "{words}");
        assert!(text(&desk.json(words, 2)["error"]).contains(cause), "{words}");
    }
    for (words, cause) in [
        ("fuzz --time soon", "such as 500ms"),
        ("fuzz --jobs 0", "--jobs"),
        ("break-heap slab --heap 65G", "limit of 64 GiB"),
    ] {
        assert!(desk.run(words, 2).1.contains(cause), "{words}");
    }
}

#[test]
fn skipped_lines_are_never_silent() {
    let desk = Desk::new();
    desk.write("t", PADDING_LEAK);
    assert!(desk.run("replay frames t", 3).1.contains("5 lines skipped as outside the contract"));
    assert_eq!(desk.json("replay frames t", 3)["skipped"], 5);
}

#[test]
fn a_hostile_file_name_stays_text() {
    let desk = Desk::new();
    desk.write("in/$(x)'\x1b[2J", PADDING_LEAK).write("in/a b", PADDING_LEAK);
    let (out, _) = desk.run("replay leaky-hole-list in", 1);
    assert!(out.contains(r"replay leaky-hole-list $'in/$(x)\'\x1b[2J'"), "{out}");
    assert!(out.contains("replay leaky-hole-list 'in/a b'") && !out.contains('\x1b'), "{out}");
}
