//! glibc's mtrace, the lines that firmware prints, and those of `heapfuzz-recorder`.

mod scan;

use foldhash::HashMap;
use heapfuzz::__internal::BlockId;

use super::console::{Reading, is_boot_banner};
use super::restarts::Restarts;
use super::tracker::{Call, Request, Tracker};
use crate::quirks::Quirk;
use scan::{Item, Items, Record, is_from_glibc, operand, plain_record};

/// One for each thread that is inside a realloc.
const MAX_MOVING: usize = 1 << 16;
/// So few calls may be other text, before a log of another format.
const CALLS_BY_CHANCE: u64 = 2;

#[derive(Default)]
pub(super) struct Mtrace {
    started: bool,
    has_requests: bool,
    /// The letters of the word before the latest request, such as `INFO`.
    tag: Vec<u8>,
    restarts: Restarts,
    /// The address on a `<` line whose `>` is still to come.
    resizing: Option<u64>,
    /// The blocks of paired `<` lines. Their addresses may already be in use again.
    moving: HashMap<u64, Option<BlockId>>,
}

fn letters(word: &[u8]) -> impl Iterator<Item = u8> {
    word.iter().copied().filter(u8::is_ascii_alphabetic)
}

impl Mtrace {
    pub fn recognises(line: &[u8]) -> bool {
        Items(line).any(|item| match item {
            Item::Start { prefix } => operand(prefix).is_none(),
            Item::Record(_) | Item::Unreadable | Item::Heap(_) | Item::Header(_) => true,
            Item::End => false,
        })
    }

    /// Whether the line's last record is a request that got no memory.
    pub fn ends_in_failure(line: &[u8]) -> bool {
        matches!(
            Items(line).last(),
            Some(Item::Record(
                Record { sign: b'+', address: 0, .. } | Record { sign: b'!', size: Some(1..), .. }
            ))
        )
    }

    /// Whether all so far may be the text before a log in another format.
    pub fn may_be_other_text(&self, other_is_vague: bool, tracker: &Tracker<'_>) -> bool {
        let is_empty = !(self.has_requests || self.started && other_is_vague);
        is_empty || !other_is_vague && !self.started && tracker.calls <= CALLS_BY_CHANCE
    }

    #[inline]
    pub fn line(&mut self, line: &[u8], tracker: &mut Tracker<'_>) -> Reading {
        if let Some(record) = plain_record(line) {
            self.record(&record, tracker);
            return Reading::Understood;
        }
        self.search(line, tracker)
    }

    fn search(&mut self, line: &[u8], tracker: &mut Tracker<'_>) -> Reading {
        let mut reading = Reading::Foreign;
        for item in Items(line) {
            match item {
                Item::Record(record) if self.is_prose(&record, tracker) => continue,
                Item::Record(record) => self.record(&record, tracker),
                Item::Start { prefix } if self.follows_other_word(prefix) => continue,
                Item::Start { .. } => self.start(tracker),
                Item::End => {}
                Item::Heap(size) => tracker.run.stated_heap = Some(size).filter(|&size| size > 0),
                Item::Header(size) => tracker.run.stated_header = Some(size),
                Item::Unreadable => reading = Reading::Unreadable,
            }
            reading = reading.max(Reading::Understood);
        }
        if reading == Reading::Foreign && !tracker.run.is_from_glibc {
            self.restarts.note_other_output();
            if is_boot_banner(line) {
                self.reboot(tracker);
            }
        }
        reading
    }

    /// As in `state = Start`, where the word is not the one that comes before every record.
    fn follows_other_word(&self, prefix: &[u8]) -> bool {
        operand(prefix).is_some_and(|word| !letters(word).eq(self.tag.iter().copied()))
    }

    /// `checksum - 0x5f3a91c2` has the form of a free, but no block is there.
    #[inline]
    fn is_prose(&mut self, record: &Record<'_>, tracker: &mut Tracker<'_>) -> bool {
        if record.sign == b'+'
            || !record.caller.is_empty()
            || !self.follows_other_word(record.prefix)
        {
            return false;
        }
        self.restarts.settle(tracker);
        match record.sign {
            b'>' => self.resizing.is_none() && record.pairing.is_none(),
            _ => !tracker.is_live(record.address) && record.pairing.is_none(),
        }
    }

    fn start(&mut self, tracker: &mut Tracker<'_>) {
        match (std::mem::replace(&mut self.started, true), tracker.run.is_from_glibc) {
            (true, true) => tracker.note(Quirk::Restarted),
            (false, true) => {}
            (_, false) => self.reboot(tracker),
        }
    }

    fn reboot(&mut self, tracker: &mut Tracker<'_>) {
        self.end_reallocs(tracker);
        self.restarts.reboot(tracker);
    }

    #[inline]
    fn record(&mut self, record: &Record<'_>, tracker: &mut Tracker<'_>) {
        let mut request = Request { align: record.align, ..Request::of(record.size.unwrap_or(0)) };
        if matches!(record.sign, b'-' | b'<') {
            tracker.run.has_sized_frees |= record.size.is_some();
        } else {
            if record.size_is_decimal {
                tracker.note(Quirk::DecimalSize);
            }
            request.site = tracker.site(record.caller);
            tracker.run.is_from_glibc = tracker.run.is_from_glibc || is_from_glibc(record.caller);
            self.has_requests = true;
            if let Some(word) = operand(record.prefix) {
                self.tag.clear();
                self.tag.extend(letters(word));
            }
        }
        if let Some(pairing) = record.pairing.filter(|_| b"<>!".contains(&record.sign)) {
            self.restarts.settle(tracker);
            return self.paired_realloc(pairing, record, request, tracker);
        }
        let resizing = self.resizing.take();
        if resizing.is_some() != (record.sign == b'>')
            && (resizing.is_none() || record.sign != b'!')
        {
            tracker.note(Quirk::HalfRealloc);
        }
        let call = match record.sign {
            b'+' => Call::Malloc(record.address, request),
            b'-' => Call::Free(record.address),
            b'<' => return self.resizing = Some(record.address),
            b'>' => Call::Realloc { old: resizing.unwrap_or(0), new: record.address, request },
            _ => Call::Realloc { old: record.address, new: 0, request },
        };
        self.restarts.call(call, tracker);
    }

    fn paired_realloc(
        &mut self,
        pairing: u64,
        record: &Record<'_>,
        request: Request,
        tracker: &mut Tracker<'_>,
    ) {
        let started = self.moving.remove(&pairing);
        if started.is_some() == (record.sign == b'<') {
            tracker.note(Quirk::HalfRealloc);
        }
        match (record.sign, started.flatten()) {
            (b'<', _) => {
                let block = tracker.unbind(record.address);
                if block.is_none() {
                    tracker.free_block(None);
                }
                if self.moving.len() < MAX_MOVING {
                    self.moving.insert(pairing, block);
                }
            }
            (b'>', Some(block)) => {
                tracker.bind(record.address, block);
                tracker.resize_block(block, record.address, request);
            }
            (b'>', None) => tracker.malloc(record.address, request),
            (_, block) => {
                if let Some(block) = block {
                    tracker.bind(record.address, block);
                }
                tracker.realloc(record.address, 0, request);
            }
        }
    }

    fn end_reallocs(&mut self, tracker: &mut Tracker<'_>) {
        if self.resizing.take().is_some() || !self.moving.is_empty() {
            tracker.note(Quirk::HalfRealloc);
        }
        self.moving.clear();
    }

    /// Returns whether this was a log, and not other text with a line such as `- 0x10`.
    pub fn finish(&mut self, tracker: &mut Tracker<'_>) -> bool {
        self.restarts.settle(tracker);
        self.end_reallocs(tracker);
        let skipped =
            [Quirk::ForeignLine, Quirk::Unreadable].map(|quirk| tracker.quirks.count(quirk));
        self.started && skipped[1] == 0 || self.has_requests || skipped == [0, 0]
    }
}
