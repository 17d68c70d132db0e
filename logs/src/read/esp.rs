//! ESP-IDF's heap tracing: the dump of `heap_trace_dump`, and the events that SystemView captures.

use memchr::memmem;

use super::console::Reading;
use super::fields::{Cursor, decimal, split_at_mark, split_last_word};
use super::restarts::Restarts;
use super::tracker::{Call, Request, Tracker};
use crate::quirks::Quirk;
use crate::sites::is_wrapper_source;

fn has_any(line: &[u8], marks: &[&str]) -> bool {
    marks.iter().any(|mark| memmem::find(line, mark.as_bytes()).is_some())
}

/// The addresses at the start of `text`, which colons part.
fn stack(text: &[u8]) -> &[u8] {
    let mut rest = Cursor(text);
    while rest.hex().is_some() && rest.take(b":") {}
    let stack = &text[..text.len() - rest.0.len()];
    stack.strip_suffix(b":").unwrap_or(stack)
}

const DUMP_RECORD: &[u8] = b" bytes (@ ";
const DUMP_HEADINGS: [&str; 2] = [" allocations trace (", "= Heap Trace: "];
const DUMP_SUMMARY: [&str; 8] = [
    "Heap Trace Summary",
    "Mode: Heap Trace",
    " in trace (",
    "records: ",
    "total allocations",
    "total frees",
    "hashmap: ",
    "================",
];

/// A list of blocks. Each dump of a log is a run of its own.
#[derive(Default)]
pub(super) struct Dump {
    /// The latest record with its line. The next line may say that it was freed.
    latest: Option<(u64, u64, Request)>,
}

impl Dump {
    pub fn recognises(line: &[u8]) -> bool {
        has_any(line, &DUMP_HEADINGS)
            || split_at_mark(line, DUMP_RECORD)
                .is_some_and(|(_, rest)| has_any(rest, &[") allocated CPU "]))
    }

    pub fn line(&mut self, line: &[u8], tracker: &mut Tracker<'_>) -> Reading {
        let mut reading = Reading::Foreign;
        let mut rest = line;
        while let Some((before, after)) = split_at_mark(rest, DUMP_RECORD) {
            self.finish(tracker);
            let own = split_at_mark(after, DUMP_RECORD).map_or(after, |(own, _)| own);
            reading = reading.max(Reading::of_record(self.record(before, own, tracker)));
            rest = after;
        }
        if reading != Reading::Foreign {
            return reading;
        }
        if has_any(line, &["freed by"]) {
            self.list_freed(tracker);
        } else if has_any(line, &DUMP_HEADINGS) {
            self.finish(tracker);
            tracker.reboot();
        } else if has_any(line, &["(NB: "]) {
            tracker.note(Quirk::RecordsLost);
        } else {
            return Reading::understood_if(has_any(line, &DUMP_SUMMARY));
        }
        Reading::Understood
    }

    fn record(&mut self, before: &[u8], after: &[u8], tracker: &mut Tracker<'_>) -> Option<()> {
        let digits = before.iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
        let size = decimal(&before[before.len() - digits..])?;
        let address = Cursor(after).pointer()?;
        let (_, after) = split_at_mark(after, b") allocated CPU ")?;
        let callers = split_at_mark(after, b" caller ").map_or(&[][..], |(_, text)| stack(text));
        self.latest = Some((tracker.line, address, Request::of(size).from(tracker.site(callers))));
        if has_any(after, &[" freed"]) {
            self.list_freed(tracker);
        }
        Some(())
    }

    /// The dump does not say when the block went, and a later record may have its address.
    fn list_freed(&mut self, tracker: &mut Tracker<'_>) {
        if let Some((_, address, request)) = self.latest.take() {
            let block = tracker.allocate_block(address, request);
            tracker.free_block(Some(block));
        }
    }

    pub fn finish(&mut self, tracker: &mut Tracker<'_>) {
        if let Some((line, address, request)) = self.latest.take() {
            tracker.call_on(line, Call::Malloc(address, request));
        }
    }
}

const EVENT: &[u8] = b"] HEAP: ";

/// The call, and the addresses of its callers.
fn event(text: &[u8]) -> Option<(Call, &[u8])> {
    let mut fields = Cursor(text);
    let call = if fields.take(b"Freed bytes @ ") {
        Call::Free(fields.pointer()?)
    } else {
        fields.expect(b"Allocated ")?;
        let size = fields.decimal()?;
        fields.expect(b" bytes @ ")?;
        Call::Malloc(fields.pointer()?, Request::of(size))
    };
    fields.expect(b" from ")?;
    let callers = split_at_mark(fields.0, b" by: ").map_or(&[][..], |(_, text)| stack(text));
    Some((call, callers))
}

/// `FILE:LINE`, as addr2line prints it.
fn source_line(line: &[u8]) -> Option<&[u8]> {
    let place = split_at_mark(line, b" (discriminator ").map_or(line, |(place, _)| place);
    let number = &place[memchr::memrchr(b':', place)? + 1..];
    (number == b"?" || decimal(number).is_some()).then_some(place)
}

#[derive(Default)]
pub(super) struct SystemView {
    /// The latest event with its line. Its stack may follow as source lines.
    latest: Option<(u64, Call)>,
    has_final_site: bool,
    /// The report at the end repeats earlier events.
    pub reached_report: bool,
    restarts: Restarts,
}

impl SystemView {
    pub fn recognises(line: &[u8]) -> bool {
        split_at_mark(line, EVENT).is_some_and(|(_, text)| event(text).is_some())
    }

    pub fn line(&mut self, line: &[u8], tracker: &mut Tracker<'_>) -> Reading {
        let mut reading = Reading::Foreign;
        for at in memmem::find_iter(line, EVENT) {
            self.hand_on(tracker);
            let parsed = event(&line[at + EVENT.len()..]).map(|(call, callers)| {
                self.latest = Some((tracker.line, call));
                self.has_final_site = !callers.is_empty();
                self.charge(callers, true, tracker);
            });
            reading = reading.max(Reading::of_record(parsed));
        }
        if reading != Reading::Foreign {
            return reading;
        }
        if let Some(place) = source_line(line).filter(|_| self.latest.is_some()) {
            let is_known = !split_last_word(place).1.starts_with(b"??");
            if is_known && !self.has_final_site {
                self.has_final_site = !is_wrapper_source(&String::from_utf8_lossy(place));
                self.charge(place, self.has_final_site, tracker);
            }
            return Reading::Understood;
        }
        self.hand_on(tracker);
        self.restarts.note_other_output();
        self.reached_report = has_any(line, &["HEAP TRACE REPORT"]);
        Reading::understood_if(self.reached_report)
    }

    fn charge(&mut self, caller: &[u8], replaces: bool, tracker: &mut Tracker<'_>) {
        if let Some((_, Call::Malloc(_, request))) = &mut self.latest
            && (replaces || request.site == Default::default())
        {
            request.site = tracker.site(caller);
        }
    }

    fn hand_on(&mut self, tracker: &mut Tracker<'_>) {
        if let Some((line, call)) = self.latest.take() {
            let now = std::mem::replace(&mut tracker.line, line);
            self.restarts.call(call, tracker);
            tracker.line = now;
        }
    }

    pub fn finish(&mut self, tracker: &mut Tracker<'_>) {
        self.hand_on(tracker);
        self.restarts.settle(tracker);
    }
}
