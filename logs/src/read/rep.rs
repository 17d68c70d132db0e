//! The `.rep` traces of the CS:APP malloc lab. Any white space separates their words.

use heapfuzz::__internal::MAX_EVENTS;

use super::fields::{decimal, words};
use super::tracker::{Request, Tracker};
use crate::quirks::Quirk;

const HEADER_WORDS: usize = 4;
const OP_COUNT_AT: usize = 2;

#[derive(Clone, Copy, Default)]
enum Awaiting {
    #[default]
    Letter,
    Id(u8),
    Size(u8, u64),
}

/// The four numbers that a `.rep` file starts with, while they are being read.
#[derive(Default)]
pub(super) struct Header(Vec<u64>);

pub(super) enum Verdict {
    Undecided,
    NotRep,
    /// The operations start on this line, after so many words.
    Rep(usize),
}

impl Header {
    pub fn line(&mut self, line: &[u8]) -> Verdict {
        for (at, word) in words(line).enumerate() {
            match decimal(word) {
                Some(number) if self.0.len() < HEADER_WORDS => self.0.push(number),
                _ if self.op_count().is_some() && matches!(word, b"a" | b"r" | b"f") => {
                    return Verdict::Rep(at);
                }
                _ => return Verdict::NotRep,
            }
        }
        Verdict::Undecided
    }

    pub fn op_count(&self) -> Option<u64> {
        (self.0.len() == HEADER_WORDS).then(|| self.0[OP_COUNT_AT])
    }
}

pub(super) struct Rep {
    ops_left: u64,
    header_words_left: usize,
    awaiting: Awaiting,
    previous_size: u64,
}

impl Rep {
    pub fn new(op_count: u64, header_words_left: usize) -> Result<Self, String> {
        if op_count > MAX_EVENTS {
            return Err(format!(
                "the header announces {op_count} operations, more than the limit of 100 million"
            ));
        }
        let awaiting = Awaiting::Letter;
        Ok(Self { ops_left: op_count, header_words_left, awaiting, previous_size: 0 })
    }

    /// Like the lab's driver, this ignores whatever follows the announced operations.
    pub fn is_done(&self) -> bool {
        self.ops_left == 0
    }

    /// Returns whether the line is part of the log.
    pub fn line(&mut self, line: &[u8], tracker: &mut Tracker<'_>) -> bool {
        for word in words(line).skip(std::mem::take(&mut self.header_words_left)) {
            if let &[letter @ (b'a' | b'r' | b'f')] = word {
                self.end_request(tracker);
                self.awaiting = Awaiting::Id(letter);
                continue;
            }
            if self.is_done() {
                break;
            }
            match (std::mem::take(&mut self.awaiting), decimal(word)) {
                (Awaiting::Id(b'f'), Some(id)) => tracker.free_key(id),
                (Awaiting::Id(b'f'), None) if word == b"-1" => tracker.free(0),
                (Awaiting::Id(letter), Some(id)) => {
                    self.awaiting = Awaiting::Size(letter, id);
                    continue;
                }
                (Awaiting::Size(letter, id), Some(size)) => self.request(letter, id, size, tracker),
                _ => return false,
            }
            self.ops_left -= 1;
        }
        true
    }

    fn request(&mut self, letter: u8, id: u64, size: u64, tracker: &mut Tracker<'_>) {
        self.previous_size = size;
        match (letter == b'r' && tracker.is_live(id), size) {
            (false, _) => tracker.allocate_key(id, 0, Request::of(size)),
            (true, 0) => tracker.free_key(id),
            (true, _) => tracker.resize_key(id, id, 0, Request::of(size)),
        }
    }

    fn end_request(&mut self, tracker: &mut Tracker<'_>) {
        if let Awaiting::Size(letter, id) = std::mem::take(&mut self.awaiting) {
            tracker.note(Quirk::MissingSize);
            self.request(letter, id, self.previous_size, tracker);
            self.ops_left -= 1;
        }
    }

    pub fn finish(&mut self, tracker: &mut Tracker<'_>) {
        self.end_request(tracker);
        if !self.is_done() {
            tracker.note(Quirk::MissingOps);
        }
    }
}
