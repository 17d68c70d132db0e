//! What is no log, or is past a limit, is refused with its cause, even if it never ends.

use std::io::{self, Read};

use crate::encodings::{gzip, zstd};
use crate::try_read;

struct Endless(io::Cursor<Vec<u8>>);

impl Read for Endless {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.0.position() == self.0.get_ref().len() as u64 {
            self.0.set_position(0);
        }
        self.0.read(out)
    }
}

fn endless(part: impl Into<Vec<u8>>) -> Endless {
    Endless(io::Cursor::new(part.into()))
}

#[track_caller]
fn assert_refused(input: impl Read, cause: &str) {
    let error = try_read(input).unwrap_err().to_string();
    assert!(error.contains(cause), "{error:?} lacks {cause:?}");
}

#[test]
fn other_files_are_named_for_what_they_are() {
    for (input, cause) in [
        ("", "the file is empty"),
        ("Dear \x1b[31mreader,\n", "it starts with `Dear \\u{1b}[31mreader,`"),
        ("flags:\n- 0x10\n", "not an allocation log"),
        ("v 1 2\nv 3 4\n", "not an allocation log"),
        ("1\n2\n3\n4\n", "not an allocation log"),
        ("==7== Memcheck\n==7== HEAP SUMMARY:\n", "--trace-malloc=yes"),
        ("heapfuz-trace 1\nheap 64\nalloc a 1\n", "the first line must be `heapfuzz-trace 1`"),
        ("heapfuzz-trace 1\nheap 64\nfree a\n", "line 3: unknown block `a`"),
        ("v 10900 9\n", "file version 9 is newer"),
        ("0 1 100000001 1\na 0 1\n", "limit of 100 million"),
        ("BZh91AY", "packed with bzip2"),
    ] {
        assert_refused(input.as_bytes(), cause);
    }
}

#[test]
fn endless_input_meets_a_limit() {
    let chatter = format!("{}\n", "chatter ".repeat(500));
    assert_refused(io::repeat(0), "limit of 1 MiB");
    assert_refused(endless(&*chatter), "limit of the first 8 MiB");
    assert_refused(b"= Start\n".chain(endless(&*chatter)), "limit of 64 MiB");
    assert_refused(b"= Start\n".chain(io::repeat(b'x')), "line 2: the line is longer");
}

#[test]
fn limits_hold_inside_archives() {
    assert_refused(endless(gzip(&[b'x'; 1 << 16])), "limit of 1 MiB");
    assert_refused(endless(zstd(&[b'x'; 1 << 16])), "limit of 1 MiB");
    let skippable = [&b"\x50\x2a\x4d\x18\0\0\x01\0"[..], &[0; 1 << 16]].concat();
    assert_refused(endless(skippable), "unpacks to nothing");
    assert_refused(&b"\x28\xb5\x2f\xfd\0\xa8\x01\0\0"[..], "limit of 32 MiB");
}
