//! However a log was saved or packed, its figures are the same.

use std::io::Write;

use flate2::write::GzEncoder;
use ruzstd::encoding::{CompressionLevel, compress_to_vec};

use crate::{assert_warns, read, sample, try_read};

pub fn gzip(content: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(content).unwrap();
    encoder.finish().unwrap()
}

pub fn zstd(content: &[u8]) -> Vec<u8> {
    compress_to_vec(content, CompressionLevel::Fastest)
}

#[test]
fn line_endings_marks_utf16_and_compression_change_nothing() {
    let recorded = ["tour.mtrace", "tour.valgrind", "tour.heaptrack-raw"].map(sample);
    let written = ["0\n1\n2\n1\na 0 8\nf 0\n", "heapfuzz-trace 1\nheap 64\nalloc a 8\n"];
    for log in recorded.iter().map(|log| str::from_utf8(log).unwrap()).chain(written) {
        let windows = format!("\u{feff}{}", log.replace('\n', "\r\n"));
        let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let (front, back) = log.as_bytes().split_at(log.len() / 2);
        let skippable = b"\x50\x2a\x4d\x18\x02\0\0\0hi".to_vec();
        let variants = [
            windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            windows.into_bytes(),
            gzip(&utf16),
            utf16,
            [gzip(front), gzip(back)].concat(),
            [skippable, zstd(front), zstd(back)].concat(),
        ];
        for (number, variant) in variants.iter().enumerate() {
            assert_eq!(read(variant), read(log), "variant {number} of {log}");
        }
    }
}

#[test]
fn a_torn_archive_gives_what_it_still_holds() {
    let log: String = (1..=40_000).map(|n| format!("+ {:#x} 0x8\n", n * 16)).collect();
    for packed in [gzip(log.as_bytes()), zstd(log.as_bytes())] {
        let summary = read(&packed[..packed.len() * 3 / 4]);
        assert!((15_000..40_000).contains(&summary.stats.allocations), "{summary:?}");
        assert!(summary.warnings.iter().any(|warning| warning.contains("stops early")));
        assert_warns(&packed, &[]);
    }
}

#[test]
fn a_wrong_checksum_is_an_error() {
    let log = sample("tour.mtrace");
    for (mut packed, from_end) in [(gzip(&log), 6), (zstd(&log), 2)] {
        let at = packed.len() - from_end;
        packed[at] ^= 1;
        let error = try_read(&packed[..]).unwrap_err().to_string();
        assert!(error.starts_with("cannot unpack") && error.contains("checksum"), "{error}");
    }
}
