//! Android's `record_allocs`: `TID: malloc ADDRESS SIZE` and its kin.

use super::console::Reading;
use super::fields::Cursor;
use super::tracker::{Call, Request, Tracker};

const NAMES: [&str; 6] = ["malloc", "free", "calloc", "realloc", "memalign", "thread_done"];

/// Each record's function, and the text after it.
fn records(line: &[u8]) -> impl Iterator<Item = (&'static str, Cursor<'_>)> {
    memchr::memchr_iter(b':', line).filter_map(|at| {
        line[..at].last().filter(|byte| byte.is_ascii_digit())?;
        let mut rest = Cursor(line[at + 1..].trim_ascii_start());
        let name = NAMES.into_iter().find(|name| rest.take(name.as_bytes()))?;
        matches!(rest.0, [] | [b' ' | b'\t', ..]).then_some((name, rest))
    })
}

/// Counts from the left, since times may follow.
fn parse(name: &str, fields: &mut Cursor<'_>) -> Option<Call> {
    let new = fields.skip_blanks().hex()?;
    let old = if name == "realloc" { fields.skip_blanks().pointer()? } else { 0 };
    let mut number = || fields.skip_blanks().decimal();
    Some(match name {
        "malloc" => Call::Malloc(new, Request::of(number()?)),
        "calloc" => Call::Malloc(new, Request::zeroed(number()?, number()?)),
        "memalign" => {
            let align = number()?;
            Call::Malloc(new, Request::aligned(number()?, align))
        }
        "realloc" => Call::Realloc { old, new, request: Request::of(number()?) },
        "free" => Call::Free(new),
        _ => Call::Free(0),
    })
}

/// Whether a time follows the fields of the last record.
pub(super) fn has_times(line: &[u8]) -> bool {
    records(line).last().is_some_and(|(name, mut fields)| {
        parse(name, &mut fields).is_some() && !fields.0.is_empty()
    })
}

pub(super) fn recognises(line: &[u8]) -> bool {
    // Other output says `12:00:01: free 0x4000 bytes`, where a record has only numbers.
    let only_numbers =
        |text: &[u8]| text.iter().all(|byte| byte.is_ascii_hexdigit() || b" \tx".contains(byte));
    let starts_with_thread = |fields: Cursor<'_>, name: &str| {
        let head = line[..line.len() - fields.0.len() - name.len()].trim_ascii_end();
        let thread = head.rsplit(u8::is_ascii_whitespace).next().unwrap_or(head);
        thread.iter().filter(|&&byte| byte == b':').count() == 1
    };
    records(line).any(|(name, mut fields)| {
        only_numbers(fields.0)
            && starts_with_thread(fields, name)
            && parse(name, &mut fields).is_some()
    })
}

pub(super) fn line(line: &[u8], tracker: &mut Tracker<'_>) -> Reading {
    let read = |(name, mut fields)| {
        Reading::of_record(parse(name, &mut fields).map(|call| tracker.call(call)))
    };
    records(line).map(read).max().unwrap_or(Reading::Foreign)
}
