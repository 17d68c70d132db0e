use heapfuzz::Trace;

use crate::trace;

const CLEAN: &str = "heapfuzz-trace 1\nheap 4096 offset 3\nalloc größe 24 align 8 zeroed\nrealloc größe 1024\nfree größe\n";

fn read(name: &str, bytes: &[u8]) -> Result<Trace, String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), bytes).unwrap();
    let prefix = format!("{}/", folder.path().display());
    Trace::read(folder.path().join(name)).map_err(|error| error.to_string().replace(&prefix, ""))
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

#[test]
fn the_way_a_file_is_saved_changes_nothing() {
    let (marked, windows) = (format!("\u{feff}{CLEAN}"), CLEAN.replace('\n', "\r\n"));
    let long_comment = format!("# {}\n\n{CLEAN}", "🦀".repeat(9000));
    let forms: [Vec<u8>; 13] = [
        windows.clone().into(),
        CLEAN.replace('\n', "\r").into(),
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&windows, u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
        utf16(&format!("\u{feff}{long_comment}"), u16::to_le_bytes),
        CLEAN.replace(' ', "\t ").replace('\n', "  # note\n\n\t").into(),
        CLEAN.replace("alloc", "ALLOC").replace("heap", "Heap").replace("align", "Align").into(),
        CLEAN.trim_end().into(),
        CLEAN.replace("4096", "4KiB").replace("24 a", "0x18 a").replace("1024", "1_024").into(),
        CLEAN.replace("align 8 zeroed", "zeroed align 8").into(),
    ];
    for (index, form) in forms.iter().enumerate() {
        assert_eq!(read("saved", form).unwrap().to_string(), CLEAN, "form {index}");
        assert_eq!(Trace::from_bytes(form).to_string(), CLEAN, "form {index}");
    }
}

#[test]
fn a_mistake_gets_file_line_and_cause() {
    let long_line = format!("heap 64\nalloc {} 1", "a".repeat(1 << 20));
    for (lines, expected) in [
        ("heap 64\nmalloc a 1", "t:3: unknown word `malloc`"),
        (
            "heap 64\nalloc a 1\nfree a\n\nfree a",
            "t:6: double free: block `a` was already freed on line 4",
        ),
        ("heap 64\nalloc a 1\nfree a\nrealloc a 2", "t:5: use after free"),
        ("heap 64\nfree b", "t:3: unknown block `b`"),
        ("heap 64\nalloc a 1\nalloc a 1", "t:4: block `a` is still live"),
        ("heap 64\nalloc a", "t:3: the line ends where a size should be"),
        ("heap 64\nalloc a -1", "t:3: `-1` is not a number"),
        ("heap 64\nalloc a 99999999999G", "t:3: `99999999999G` does not fit"),
        ("heap 64\nalloc a 1 align 24", "t:3: alignment 24 is not a power of two"),
        ("heap 64\nalloc a 1 2", "t:3: unexpected word `2`"),
        ("heap 64\nalloc \x1b[2J 1", r"t:3: the name `\u{1b}[2J` holds a control character"),
        ("alloc a 1", "t:2: a `heap SIZE` line must come before"),
        ("heap 64\nheap 64", "t:3: a trace has only one `heap` line"),
        ("", "t:2: the trace has no `heap SIZE` line"),
        ("expect leek", "t:2: unknown outcome `leek`"),
        ("heap 64G\nextend 1", "t:3: the heap is larger than the limit of 64 GiB"),
        (&long_line, "t:3: the line is longer than the limit of 1 MiB"),
    ] {
        let error = read("t", format!("heapfuzz-trace 1\n{lines}").as_bytes()).unwrap_err();
        assert!(error.starts_with(expected), "{error}");
    }
}

#[test]
fn text_that_is_no_trace_is_not_taken_for_fuzzer_bytes() {
    for (text, expected) in [
        (&b"heapfuzz-trace 4\nheap 64\n"[..], "crash-x:1: trace version 4 is newer"),
        (b"heapfuz-trace 1\nheap 64\n", "crash-x:1: not a trace"),
        (b"heap 64\nalloc a 1\n", "crash-x:1: not a trace"),
        (b"Gr\xfc\xdfe aus einer alten Datei\n", "crash-x:1: not a trace"),
        (&utf16("\u{feff}heap 64\n", u16::to_le_bytes), "crash-x:1: not a trace"),
        (b"\x1f\x8b\x08\0\0", "crash-x: the file is compressed"),
        (b"", "crash-x:1: the file is empty"),
    ] {
        let error = read("crash-x", text).unwrap_err();
        assert!(error.starts_with(expected), "{error}");
        // What libFuzzer has saved means what it meant to the target.
        let saved = format!("crash-{}", "0a".repeat(20));
        assert_eq!(read(&saved, text).unwrap(), Trace::from_bytes(text));
    }
}

#[test]
fn more_names_than_are_remembered_still_mean_the_same_blocks() {
    let lines: String = (0..70_000).map(|n| format!("alloc n{n} {}; free n{n};", n + 1)).collect();
    let parsed = trace(&format!("heap 64; alloc kept 1; {lines} realloc kept 7"));
    assert!(parsed.to_string().ends_with("realloc a 7\n"));
    assert_eq!(parsed.to_string().parse::<Trace>().unwrap().len(), 140_002);
}
