//! Streaming lines in bounded memory.

use std::fmt;
use std::io::{self, Read};

use super::encoding::Utf8Reader;

/// The longest line, in bytes.
const MAX_LINE: usize = 1 << 20;
const FIRST_BUFFER: usize = 16 << 10;

/// Why the next line could not be had.
#[derive(Debug)]
pub enum LineError {
    /// Reading failed.
    Io(io::Error),
    /// The line is longer than 1 MiB.
    TooLong,
}

impl From<io::Error> for LineError {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

impl fmt::Display for LineError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Io(error) => error.fmt(f),
            Self::TooLong => f.write_str("the line is longer than the limit of 1 MiB"),
        }
    }
}

impl std::error::Error for LineError {}

/// One line, without its ending.
pub struct Line<'a> {
    /// The content, which need not be valid UTF-8.
    pub bytes: &'a [u8],
    /// False for a last line that has no ending.
    pub terminated: bool,
}

/// Splits text in any encoding, UTF-16 included, at LF, CRLF or CR.
pub struct LineReader<R> {
    source: Utf8Reader<R>,
    buffer: Vec<u8>,
    unread: std::ops::Range<usize>,
    after_carriage_return: bool,
    number: u64,
}

impl<R: Read> LineReader<R> {
    /// Reads the first few bytes to tell the encoding.
    pub fn new(source: R) -> io::Result<Self> {
        Ok(Self {
            source: Utf8Reader::new(source)?,
            buffer: vec![0; FIRST_BUFFER],
            unread: 0..0,
            after_carriage_return: false,
            number: 0,
        })
    }

    /// The number of the line last returned or refused, from 1.
    #[must_use]
    pub fn line_number(&self) -> u64 {
        self.number
    }

    /// The next line, or `None` at the end.
    #[inline]
    pub fn next_line(&mut self) -> Result<Option<Line<'_>>, LineError> {
        let mut searched = 0;
        let (length, terminated) = loop {
            if self.after_carriage_return && !self.unread.is_empty() {
                self.after_carriage_return = false;
                if self.buffer[self.unread.start] == b'\n' {
                    self.unread.start += 1;
                }
            }
            let unread = &self.buffer[self.unread.clone()];
            if let Some(at) = memchr::memchr2(b'\n', b'\r', &unread[searched..]) {
                self.after_carriage_return = unread[searched + at] == b'\r';
                break (searched + at, true);
            }
            searched = unread.len();
            if searched > MAX_LINE || !self.refill()? {
                if searched == 0 {
                    return Ok(None);
                }
                break (searched, false);
            }
        };
        self.number += 1;
        if length > MAX_LINE {
            return Err(LineError::TooLong);
        }
        let start = self.unread.start;
        self.unread.start += if terminated { length + 1 } else { length };
        Ok(Some(Line { bytes: &self.buffer[start..start + length], terminated }))
    }

    fn refill(&mut self) -> io::Result<bool> {
        if self.unread.start > 0 {
            self.buffer.copy_within(self.unread.clone(), 0);
            self.unread = 0..self.unread.len();
        }
        if self.unread.end * 2 > self.buffer.len() {
            self.buffer.resize(self.buffer.len() * 2, 0);
        }
        loop {
            match self.source.read(&mut self.buffer[self.unread.end..]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                result => {
                    let count = result?;
                    self.unread.end += count;
                    return Ok(count > 0);
                }
            }
        }
    }
}
