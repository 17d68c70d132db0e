//! The files in `golden/` stand for what users have stored. Never change them; add a version.

use heapfuzz::{Harness, Subject, Trace};
use heapfuzz_allocators::{Frames, HoleList};

use crate::trace;

#[test]
fn text_version_1() {
    let parsed: Trace = include_str!("golden/text-v1.trace").parse().unwrap();
    assert_eq!(parsed.to_string(), include_str!("golden/text-v1.meaning"));
}

#[test]
fn fuzzer_bytes_version_1() {
    let decoded = Trace::from_bytes(include_bytes!("golden/bytes-v1.bin"));
    assert_eq!(decoded.to_string(), include_str!("golden/bytes-v1.meaning"));
}

#[test]
fn text_version_2() {
    let parsed: Trace = include_str!("golden/text-v2.trace").parse().unwrap();
    assert_eq!(parsed.to_string(), include_str!("golden/text-v2.meaning"));
}

#[test]
fn fuzzer_bytes_version_2() {
    let decoded = Trace::from_bytes(include_bytes!("golden/bytes-v2.bin"));
    assert_eq!(decoded.to_string(), include_str!("golden/bytes-v2.meaning"));
}

#[test]
fn text_version_3() {
    let parsed: Trace = include_str!("golden/text-v3.trace").parse().unwrap();
    assert_eq!(parsed.to_string(), include_str!("golden/text-v3.meaning"));
}

#[test]
fn fuzzer_bytes_version_3() {
    let decoded = Trace::from_bytes(include_bytes!("golden/bytes-v3.bin"));
    assert_eq!(decoded.to_string(), include_str!("golden/bytes-v3.meaning"));
}

#[test]
fn version_3_is_written_only_when_it_is_needed() {
    let parsed: Trace = "heapfuzz-trace 3\nheap 64\nregion 64 below".parse().unwrap();
    assert!(parsed.to_string().starts_with("heapfuzz-trace 1\n"));
    for line in ["region 64 touching", "bad-align 3 via aligned_alloc", "expect nonconforming"] {
        let error = format!("heapfuzz-trace 2\nheap 64\n{line}").parse::<Trace>().unwrap_err();
        assert!(error.to_string().contains("needs `heapfuzz-trace 3`"), "{error}");
    }
}

#[test]
fn adjoin_came_with_version_3() {
    let text = "heapfuzz-trace 3\nheap 64 nearest\nadjoin\n";
    let decoded = Trace::from_bytes(b"\x02heapfuzz-bytes-3\x00\x01\x40\x0f\x03");
    assert_eq!(decoded.to_string(), text);
    assert_eq!(text.parse::<Trace>().unwrap().to_string(), text);
    assert!(text.replace('3', "2").parse::<Trace>().is_err());
}

#[test]
fn an_offset_reaches_into_an_added_region() {
    let run = |at: &str| {
        let trace = trace(&format!("heap 8K offset 4K; region 4K; alloc a 4K at {at}; free a"));
        Harness::new(&Subject::of::<Frames>("frames")).replay(&trace).unwrap().ops()
    };
    // The free is run only if the allocation was granted.
    assert_eq!([run("184K"), run("188K"), run("192K")], [2, 3, 2]);
}

#[test]
fn a_lower_region_extends_until_128_kib_are_left() {
    let skipped = |by: &str| {
        let trace = trace(&format!("heap 4K; region 4K below; extend {by}; region 4K; extend 9M"));
        Harness::new(&Subject::of::<HoleList>("hole-list")).replay(&trace).unwrap().skipped()
    };
    // It starts 2 MiB and 64 KiB below the first.
    assert_eq!([skipped("1980K"), skipped("1981K")], [0, 1]);
}
