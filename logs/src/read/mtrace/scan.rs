//! Finds the records in a line, whatever else a console put on it.

use heapfuzz::__internal::Align;
use memchr::memmem;

use crate::event::narrow;
use crate::read::fields::{Cursor, NULLS, prefixed_hex, split_last_word};

/// No heap lies below this, so a smaller number after a word and a sign is arithmetic.
const LOWEST_ADDRESS: u64 = 0x100;
/// A record looks no further back or ahead, so that a long line of signs takes linear time.
const REACH: usize = 8 << 10;
/// So many hex digits after a sign are an address that lacks its `0x`.
const DIGITS_OF_AN_ADDRESS: usize = 7;

#[derive(Default)]
pub(super) struct Record<'a> {
    /// The console's own text before the record.
    pub prefix: &'a [u8],
    pub caller: &'a [u8],
    pub sign: u8,
    pub address: u64,
    /// A free has one where FreeRTOS's hooks print it.
    pub size: Option<u64>,
    pub size_is_decimal: bool,
    pub align: Option<Align>,
    /// What the two lines of a realloc share, where others can come between them.
    pub pairing: Option<u64>,
}

pub(super) enum Item<'a> {
    Record(Record<'a>),
    Start { prefix: &'a [u8] },
    End,
    Heap(u64),
    Header(u64),
    Unreadable,
}

/// An allocation or a free that has its line to itself, as most do. It needs no search.
#[inline]
pub(super) fn plain_record(line: &[u8]) -> Option<Record<'_>> {
    let (caller, rest) = match line {
        [b'@', b' ', rest @ ..] => rest.split_at(memchr::memchr(b' ', rest)?),
        _ => (&[][..], line),
    };
    let &[sign @ (b'+' | b'-'), b' ', ref fields @ ..] = rest.trim_ascii_start() else {
        return None;
    };
    let mut fields = Cursor(fields);
    let address = fields.hex()?;
    let size = if sign == b'+' { Some(fields.skip_blanks().hex()?) } else { None };
    fields.0.is_empty().then_some(Record { caller, sign, address, size, ..Record::default() })
}

/// The items of one line, from the left.
pub(super) struct Items<'a>(pub &'a [u8]);

impl<'a> Iterator for Items<'a> {
    type Item = Item<'a>;

    #[inline]
    fn next(&mut self) -> Option<Item<'a>> {
        let (text, mut from) = (self.0, 0);
        loop {
            let blank = from + text[from..].iter().position(|&byte| byte <= b' ')?;
            from = blank + 1;
            let &[ref before @ .., sign @ (b'+' | b'-' | b'<' | b'>' | b'!' | b'='), b' ' | b'\t'] =
                &text[..from]
            else {
                continue;
            };
            let mut after = Cursor(text[from..].trim_ascii_start());
            // Every field starts so, which spares most other text a closer look.
            if sign != b'='
                && !matches!(after.0, [b'0'..=b'9' | b'a'..=b'f' | b'A'..=b'F' | b'(' | b'N', ..])
            {
                continue;
            }
            let item = match sign {
                b'=' => statement(before, &mut after),
                _ => record(before, sign, &mut after),
            };
            if item.is_some() {
                self.0 = after.0;
                return item;
            }
        }
    }
}

fn statement<'a>(prefix: &'a [u8], after: &mut Cursor<'a>) -> Option<Item<'a>> {
    let item = if after.take(b"Start") {
        Item::Start { prefix }
    } else if after.take(b"End") {
        Item::End
    } else if after.take(b"Heap ") {
        Item::Heap(after.number()?)
    } else {
        after.expect(b"Header ")?;
        Item::Header(after.number()?)
    };
    // `== Start ==`, `= Starting` and `= Start scan` are other output.
    let goes_on = |byte: &u8| byte.is_ascii_alphabetic() || *byte == b'=';
    (!prefix.ends_with(b"=") && !after.skip_blanks().0.first().is_some_and(goes_on)).then_some(item)
}

#[inline]
fn record<'a>(before: &'a [u8], sign: u8, after: &mut Cursor<'a>) -> Option<Item<'a>> {
    let before = &before[before.len().saturating_sub(REACH)..];
    let (prefix, caller) = split_caller(before);
    let is_arrow = sign == b'>' && matches!(before.last(), Some(b'-' | b'='))
        || sign == b'-' && matches!(before.last(), Some(b'-' | b'<'));
    let is_spelled = matches!(after.0, [b'0', b'x' | b'X', ..])
        || NULLS[..3].iter().any(|null| after.0.starts_with(null));
    let operand = if caller.is_empty() { operand(before) } else { None };
    let mut record = Record { prefix, caller, sign, ..Record::default() };
    let complete = fields(&mut record, after).is_some();
    let is_arithmetic = operand.is_some_and(|operand| {
        let is_range =
            |start| sign == b'-' && (record.address / 2..record.address).contains(&start);
        (1..LOWEST_ADDRESS).contains(&record.address) || prefixed_hex(operand).is_some_and(is_range)
    });
    if is_arrow || is_arithmetic || !after.0.is_empty() && is_in_file_name(before, after.0) {
        return None;
    }
    // A bare `0` is null only in a request.
    let is_null_request = || {
        !matches!(sign, b'-' | b'<')
            && (prefix.is_empty() || !record.size_is_decimal && record.size > Some(9))
    };
    if complete && (is_spelled || is_null_request()) {
        return Some(Item::Record(record));
    }
    let digits = after.0.iter().take_while(|byte| byte.is_ascii_hexdigit()).count();
    let lacks_0x = operand.is_none() && digits >= DIGITS_OF_AN_ADDRESS;
    // `error! 0x105` and `shell> 0x20` end a word.
    let ends_word = matches!(sign, b'!' | b'>') && before.last().is_some_and(u8::is_ascii_graphic);
    ((is_spelled || lacks_0x) && !ends_word).then_some(Item::Unreadable)
}

#[inline]
fn fields(record: &mut Record<'_>, after: &mut Cursor<'_>) -> Option<()> {
    record.address = after.pointer()?;
    if after.0.is_empty() {
        return matches!(record.sign, b'-' | b'<').then_some(());
    }
    let mut sized = *after;
    record.size = sized.skip_blanks().hex().or_else(|| {
        // A time stamp of the next output is no size.
        let ends = |rest: &[u8]| {
            !matches!(rest, [b':' | b'.' | b',' | b'/', ..] | [b'-', b'0'..=b'9', ..])
        };
        let size = sized.decimal().filter(|_| ends(sized.0))?;
        record.size_is_decimal = size > 9;
        Some(size)
    });
    match record.size {
        Some(_) => *after = sized,
        None if matches!(record.sign, b'-' | b'<') => {}
        None => return None,
    }
    loop {
        if after.skip_blanks().take(b"align ") {
            record.align = Some(Align::new(narrow(after.skip_blanks().number()?))?);
        } else if after.take(b"call ") {
            record.pairing = Some(after.skip_blanks().number()?);
        } else {
            return Some(());
        }
    }
}

/// The word before a sign, if it could be the left side of a sum or a comparison.
pub(super) fn operand(before: &[u8]) -> Option<&[u8]> {
    match before {
        [.., last, b' '] if last.is_ascii_alphanumeric() => {
            Some(split_last_word(before.trim_ascii_end()).1)
        }
        _ => None,
    }
}

/// Whether the caller is as glibc writes it: `FILE:[0x…]` or `FILE:(SYMBOL+…)[0x…]`.
pub(super) fn is_from_glibc(caller: &[u8]) -> bool {
    caller.ends_with(b"]")
        && memmem::rfind(caller, b"[0x").is_some_and(|at| matches!(caller[..at], [.., b':' | b')']))
}

/// The file name in glibc's caller can hold anything, even what looks like a record.
fn is_in_file_name(before: &[u8], after: &[u8]) -> bool {
    before.starts_with(b"@ ") && !before.trim_ascii_end().ends_with(b"]") && {
        let after = &after[..after.len().min(REACH)];
        let own = &after[..memchr::memchr(b'@', after).unwrap_or(after.len())];
        memmem::rfind(own, b"] ").is_some_and(|end| is_from_glibc(&own[..=end]))
    }
}

/// The console's text, and the call site.
#[inline]
fn split_caller(before: &[u8]) -> (&[u8], &[u8]) {
    match before.trim_ascii() {
        [] => (&[], &[]),
        [b'@', b' ' | b'\t', caller @ ..] => (&[], caller.trim_ascii_start()),
        text => match memmem::rfind(text, b"@ ") {
            // `user @ host:` is a prompt.
            Some(at) if !text.ends_with(b":") => (&text[..at], text[at + 2..].trim_ascii_start()),
            // glibc's manual shows callers without the `@`.
            _ if is_from_glibc(text) || text.starts_with(b"[0x") && text.ends_with(b"]") => {
                (&[], text)
            }
            _ => (before, &[]),
        },
    }
}
