//! Decompression, chosen by content.

mod zstd;

use std::cell::Cell;
use std::io::{self, BufReader, ErrorKind, Read};
use std::rc::Rc;

use flate2::bufread::MultiGzDecoder;

/// Empty members and skippable frames could otherwise go on for ever.
const MAX_INPUT_WITHOUT_OUTPUT: usize = 64 << 20;
const OTHER_ARCHIVES: [(&[u8], &str); 4] =
    [(b"\xfd7zXZ", "xz"), (b"BZh9", "bzip2"), (b"PK\x03\x04", "zip"), (b"\x04\x22\x4d\x18", "lz4")];

/// The plain content of a plain, gzip or zstd stream. One that is cut short simply ends.
pub(crate) struct Unpacked<'a> {
    content: Box<dyn Read + 'a>,
    compression: Option<&'static str>,
    input_since_output: Rc<Cell<usize>>,
    torn: bool,
}

impl<'a> Unpacked<'a> {
    pub fn new(mut source: impl Read + 'a) -> io::Result<Self> {
        let mut magic = Vec::new();
        source.by_ref().take(6).read_to_end(&mut magic)?;
        if let Some((_, name)) = OTHER_ARCHIVES.iter().find(|(mark, _)| magic.starts_with(mark)) {
            let cause = format!("the file is packed with {name}: unpack it, or use gzip or zstd");
            return Err(io::Error::other(cause));
        }
        let input_since_output = Rc::new(Cell::new(0));
        let source = io::Cursor::new(magic.clone()).chain(source);
        let metered = |source| BufReader::new(Metered(source, Rc::clone(&input_since_output)));
        let (content, compression): (Box<dyn Read>, _) = match magic[..] {
            [0x1f, 0x8b, ..] => (Box::new(MultiGzDecoder::new(metered(source))), Some("gzip")),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                (Box::new(zstd::Frames::new(metered(source))), Some("zstd"))
            }
            _ => (Box::new(source), None),
        };
        Ok(Self { content, compression, input_since_output, torn: false })
    }

    /// Whether the compressed data stopped before its end.
    pub fn is_torn(&self) -> bool {
        self.torn
    }
}

impl Read for Unpacked<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.torn {
            return Ok(0);
        }
        self.input_since_output.set(0);
        self.content.read(out).or_else(|error| match (self.compression, error.kind()) {
            (None, _) | (_, ErrorKind::Interrupted) => Err(error),
            (Some(_), ErrorKind::UnexpectedEof) => {
                self.torn = true;
                Ok(0)
            }
            (Some(name), _) => Err(io::Error::other(format!("cannot unpack {name}: {error}"))),
        })
    }
}

struct Metered<R>(R, Rc<Cell<usize>>);

impl<R: Read> Read for Metered<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.1.get() > MAX_INPUT_WITHOUT_OUTPUT {
            return Err(io::Error::other("more than the limit of 64 MiB unpacks to nothing"));
        }
        let count = self.0.read(out)?;
        self.1.set(self.1.get() + count);
        Ok(count)
    }
}
