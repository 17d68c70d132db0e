//! Byte-order marks and UTF-16.

use std::io::{self, BufRead, BufReader, Chain, Cursor, Read};

const SNIFFED_BYTES: u64 = 32;
/// The units of UTF-16 that are the first half of a character.
const HIGH_SURROGATES: std::ops::Range<u16> = 0xd800..0xdc00;

#[derive(Clone, Copy, PartialEq)]
enum Encoding {
    Bytes,
    Utf16 { big_endian: bool },
}

/// The unit of UTF-16 that `bytes` start with.
fn unit(bytes: &[u8], big_endian: bool) -> u16 {
    let pair = [bytes[0], bytes[1]];
    if big_endian { u16::from_be_bytes(pair) } else { u16::from_le_bytes(pair) }
}

fn is_ascii_in_utf16(head: &[u8], big_endian: bool) -> bool {
    let is_text = |pair: &[u8]| {
        u8::try_from(unit(pair, big_endian))
            .is_ok_and(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace())
    };
    head.len() >= 16 && head.chunks_exact(2).all(is_text)
}

/// The encoding, and the length of its byte-order mark.
fn sniff(head: &[u8]) -> (Encoding, usize) {
    match head {
        [0xef, 0xbb, 0xbf, ..] => (Encoding::Bytes, 3),
        [0xff, 0xfe, ..] => (Encoding::Utf16 { big_endian: false }, 2),
        [0xfe, 0xff, ..] => (Encoding::Utf16 { big_endian: true }, 2),
        _ if is_ascii_in_utf16(head, false) => (Encoding::Utf16 { big_endian: false }, 0),
        _ if is_ascii_in_utf16(head, true) => (Encoding::Utf16 { big_endian: true }, 0),
        _ => (Encoding::Bytes, 0),
    }
}

/// Drops a byte-order mark and turns UTF-16 into UTF-8. Other bytes pass unchanged, valid or not.
pub struct Utf8Reader<R> {
    source: BufReader<Chain<Cursor<Vec<u8>>, R>>,
    encoding: Encoding,
    /// UTF-16 bytes that do not make a whole character yet.
    undecoded: Vec<u8>,
    decoded: Cursor<Vec<u8>>,
}

impl<R: Read> Utf8Reader<R> {
    /// Reads the first few bytes to tell the encoding.
    pub fn new(mut source: R) -> io::Result<Self> {
        let mut head = Vec::new();
        source.by_ref().take(SNIFFED_BYTES).read_to_end(&mut head)?;
        let (encoding, mark) = sniff(&head);
        head.drain(..mark);
        Ok(Self {
            source: BufReader::new(Cursor::new(head).chain(source)),
            encoding,
            undecoded: Vec::new(),
            decoded: Cursor::default(),
        })
    }

    /// Returns false at the end of the input, where half a character is dropped.
    fn decode_more(&mut self, big_endian: bool) -> io::Result<bool> {
        let fresh = self.source.fill_buf()?;
        let fresh_len = fresh.len();
        self.undecoded.extend_from_slice(fresh);
        self.source.consume(fresh_len);

        let mut whole = self.undecoded.len() / 2 * 2;
        if whole >= 2 && HIGH_SURROGATES.contains(&unit(&self.undecoded[whole - 2..], big_endian)) {
            whole -= 2;
        }
        let units = self.undecoded[..whole].chunks_exact(2).map(|pair| unit(pair, big_endian));
        let text: String = char::decode_utf16(units)
            .map(|decoded| decoded.unwrap_or(char::REPLACEMENT_CHARACTER))
            .collect();
        self.undecoded.drain(..whole);
        self.decoded = Cursor::new(text.into_bytes());
        Ok(fresh_len > 0)
    }
}

impl<R: Read> Read for Utf8Reader<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let Encoding::Utf16 { big_endian } = self.encoding else {
            return self.source.read(out);
        };
        loop {
            let count = self.decoded.read(out)?;
            if count > 0 || out.is_empty() || !self.decode_more(big_endian)? {
                return Ok(count);
            }
        }
    }
}

/// Whether a file that starts with `head` was written by or for a person.
#[must_use]
pub fn looks_like_text(head: &[u8]) -> bool {
    let mut decoded = Vec::new();
    let read = Utf8Reader::new(head).and_then(|mut reader| reader.read_to_end(&mut decoded));
    // A fuzzer input that heapfuzz wrote starts with one of these.
    if read.is_err() || decoded.first().is_some_and(|&byte| byte < b'\t') {
        return false;
    }
    let text = String::from_utf8_lossy(&decoded);
    let is_control = |character: char| character.is_control() && !"\t\n\r\x1b".contains(character);
    let all = text.chars().count();
    let control = text.matches(is_control).count();
    let invalid = text.matches(char::REPLACEMENT_CHARACTER).count();
    // Legacy code pages read as a few invalid bytes.
    control * 50 <= all && invalid * 5 <= all
}
