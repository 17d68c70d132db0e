//! glibc's mtrace, the bare lines that firmware prints, and those of `heapfuzz-recorder`.

use foldhash::HashMap;
use heapfuzz::__internal::{Align, BlockId};

use super::fields::{decimal, hex_or_decimal, prefixed_hex, split_last_word};
use super::tracker::{Request, Tracker};
use crate::quirks::Quirk;

/// One for each thread that is inside a realloc.
const MAX_MOVING: usize = 1 << 16;

#[derive(Default)]
struct Call<'a> {
    caller: &'a [u8],
    sign: u8,
    address: usize,
    size: usize,
    size_is_decimal: bool,
    align: Option<Align>,
    /// What the two lines of a realloc share, where others can come between them.
    pairing: Option<usize>,
}

fn pointer(word: &[u8]) -> Option<usize> {
    prefixed_hex(word).or_else(|| matches!(word, b"(nil)" | b"(null)" | b"NULL").then_some(0))
}

/// Drops a time stamp that comes before a call site.
fn without_stamp(prefix: &[u8]) -> &[u8] {
    let after =
        || Some(prefix[memchr::memchr(b']', prefix.strip_prefix(b"[")?)? + 2..].trim_ascii_start());
    after().filter(|rest| rest.starts_with(b"@")).unwrap_or(prefix)
}

/// From the right, because a caller's file name can hold anything.
fn parse(line: &[u8]) -> Option<Call<'_>> {
    let mut call = Call::default();
    let (mut rest, mut last) = split_last_word(line);
    let mut before_last;
    loop {
        (rest, before_last) = split_last_word(rest);
        match before_last {
            b"align" => call.align = Some(Align::new(hex_or_decimal(last)?)?),
            b"call" => call.pairing = Some(hex_or_decimal(last)?),
            _ => break,
        }
        (rest, last) = split_last_word(rest);
    }
    if let &[sign @ (b'-' | b'<')] = before_last {
        (call.caller, call.sign, call.address) = (rest, sign, pointer(last)?);
    } else {
        let (caller, &[sign @ (b'+' | b'>' | b'!')]) = split_last_word(rest) else { return None };
        (call.caller, call.sign) = (caller, sign);
        call.address = pointer(before_last).or((before_last == b"0").then_some(0))?;
        call.size = prefixed_hex(last).or_else(|| {
            let size = decimal(last)?;
            call.size_is_decimal = size > 9;
            Some(size)
        })?;
    }
    call.caller = match without_stamp(call.caller) {
        [b'@', b' ' | b'\t', caller @ ..] => caller.trim_ascii_start(),
        [] => &[],
        // Without an address it is no caller, but a terminal's time stamp.
        [.., b']'] if memchr::memmem::rfind(call.caller, b"[0x").is_none() => &[],
        [.., b']'] => call.caller,
        _ => return None,
    };
    Some(call)
}

#[derive(Default)]
pub(super) struct Mtrace {
    started: bool,
    /// The address on a `<` line whose `>` is still to come.
    resizing: Option<usize>,
    /// The blocks of paired `<` lines. Their addresses may already be in use again.
    moving: HashMap<usize, Option<BlockId>>,
}

impl Mtrace {
    pub fn recognises(line: &[u8]) -> bool {
        line == b"= Start" || parse(line).is_some()
    }

    /// Returns whether the line is part of the log.
    #[inline]
    pub fn line(&mut self, line: &[u8], tracker: &mut Tracker<'_>) -> bool {
        let Some(call) = parse(line) else {
            if line == b"= Start" && std::mem::replace(&mut self.started, true) {
                tracker.note(Quirk::Restarted);
            }
            return matches!(line, b"= Start" | b"= End");
        };
        if call.size_is_decimal {
            tracker.note(Quirk::DecimalSize);
        }
        let mut request = Request { align: call.align, ..Request::of(call.size) };
        if !call.caller.is_empty() && !matches!(call.sign, b'-' | b'<') {
            request.site = tracker.site(call.caller);
        }
        if let Some(pairing) = call.pairing.filter(|_| b"<>!".contains(&call.sign)) {
            self.paired_realloc(pairing, &call, request, tracker);
            return true;
        }
        let resizing = self.resizing.take();
        if resizing.is_some() != (call.sign == b'>') {
            tracker.note(Quirk::HalfRealloc);
        }
        match call.sign {
            b'+' => tracker.malloc(call.address, request),
            b'-' => tracker.free(call.address),
            b'<' => self.resizing = Some(call.address),
            b'>' => tracker.realloc(resizing.unwrap_or(0), call.address, request),
            _ => tracker.realloc(call.address, 0, request),
        }
        true
    }

    fn paired_realloc(
        &mut self,
        pairing: usize,
        call: &Call<'_>,
        request: Request,
        tracker: &mut Tracker<'_>,
    ) {
        let started = self.moving.remove(&pairing);
        if started.is_some() == (call.sign == b'<') {
            tracker.note(Quirk::HalfRealloc);
        }
        match (call.sign, started.flatten()) {
            (b'<', _) => {
                let block = tracker.unbind(call.address);
                if block.is_none() {
                    tracker.free_block(None);
                }
                if self.moving.len() < MAX_MOVING {
                    self.moving.insert(pairing, block);
                }
            }
            (b'>', Some(block)) => tracker.resize_block(block, call.address, request),
            (b'>', None) => tracker.malloc(call.address, request),
            (_, block) => {
                if let Some(block) = block {
                    tracker.bind(call.address, block);
                }
                tracker.realloc(call.address, 0, request);
            }
        }
    }

    /// Returns whether this was a log, and not other text with a line such as `- 0x10`.
    pub fn finish(&self, tracker: &mut Tracker<'_>) -> bool {
        if self.resizing.is_some() || !self.moving.is_empty() {
            tracker.note(Quirk::HalfRealloc);
        }
        self.started
            || tracker.stats.allocations + tracker.stats.failed > 0
            || tracker.quirks.count(Quirk::ForeignLine) == 0
    }
}
