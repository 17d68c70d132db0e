//! Mbed OS's memory tracing: `#m:RESULT;CALLER-SIZE` and its kin.

use super::console::Reading;
use super::fields::Cursor;
use super::restarts::Restarts;
use super::tracker::{Call, Request, Tracker};

/// Each record's letter, and the text after its colon.
fn records(line: &[u8]) -> impl Iterator<Item = (u8, Cursor<'_>)> {
    memchr::memchr_iter(b'#', line).filter_map(|at| match &line[at + 1..] {
        [letter @ (b'm' | b'c' | b'r' | b'f'), b':', rest @ ..] => Some((*letter, Cursor(rest))),
        _ => None,
    })
}

/// The call, and its caller.
fn parse(letter: u8, mut fields: Cursor<'_>) -> Option<(Call, u64)> {
    let new = fields.any_pointer()?;
    fields.expect(b";")?;
    let caller = fields.any_pointer()?;
    fields.expect(b"-")?;
    let first =
        if matches!(letter, b'm' | b'c') { fields.decimal() } else { fields.any_pointer() }?;
    let mut second = || fields.expect(b";").and_then(|()| fields.decimal());
    let call = match letter {
        b'm' => Call::Malloc(new, Request::of(first)),
        b'c' => Call::Malloc(new, Request::zeroed(first, second()?)),
        b'r' => Call::Realloc { old: first, new, request: Request::of(second()?) },
        _ => Call::Free(first),
    };
    Some((call, caller))
}

#[derive(Default)]
pub(super) struct Mbed(Restarts);

impl Mbed {
    pub fn recognises(line: &[u8]) -> bool {
        records(line).any(|(letter, fields)| parse(letter, fields).is_some())
    }

    /// Whether the line has a record's mark, readable or not.
    pub fn resembles(line: &[u8]) -> bool {
        records(line).next().is_some()
    }

    pub fn line(&mut self, line: &[u8], tracker: &mut Tracker<'_>) -> Reading {
        let mut reading = Reading::Foreign;
        for (letter, fields) in records(line) {
            let parsed = parse(letter, fields).map(|(mut call, caller)| {
                if let Call::Malloc(_, request) | Call::Realloc { request, .. } = &mut call
                    && let Some(sites) = &mut tracker.sites
                {
                    request.site = sites.of_address(caller);
                }
                self.0.call(call, tracker);
            });
            reading = reading.max(Reading::of_record(parsed));
        }
        if line.ends_with(b"= Start") {
            self.0.reboot(tracker);
        } else if reading == Reading::Foreign {
            self.0.note_other_output();
        }
        reading
    }

    pub fn finish(&mut self, tracker: &mut Tracker<'_>) {
        self.0.settle(tracker);
    }
}
