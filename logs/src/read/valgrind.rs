//! Valgrind's `--trace-malloc=yes`: a stream of calls and results that lines do not always pair.

use std::collections::VecDeque;

use super::console::Reading;
use super::fields::{decimal, hex_or_decimal, prefixed_hex, split_last_word, words};
use super::tracker::{Request, Tracker};
use crate::quirks::Quirk;

/// One per thread, and Valgrind runs 500 threads unless told otherwise.
const MAX_WAITING: usize = 4096;

#[derive(Clone, Copy)]
enum Call {
    /// A realloc has an `old` address, which can be null.
    Request {
        old: Option<u64>,
        request: Request,
        result: Printed,
    },
    Free(u64),
    /// A product of count and size that overflows. No result follows.
    Overflow,
    Query,
}

/// How often a result is printed.
#[derive(Clone, Copy, PartialEq)]
enum Printed {
    Once,
    /// Never by Valgrind 3.21 to 3.23, otherwise at once.
    Perhaps,
    Twice,
}

struct Waiting {
    old: Option<u64>,
    request: Request,
    result: Printed,
    line: u64,
}

impl Waiting {
    fn frees(&self) -> bool {
        self.old.is_some_and(|old| old != 0) && self.request.size == 0
    }
}

/// The pid and the text of `--PID-- text` or `--TIME PID-- text`, with `mark` for the dash.
fn after_prefix(line: &[u8], mark: u8) -> Option<(u64, &[u8])> {
    let line = line.strip_prefix(&[mark; 2])?;
    let length = line.iter().position(|byte| !matches!(byte, b'0'..=b'9' | b':' | b'.' | b' '))?;
    let pid = decimal(split_last_word(&line[..length]).1)?;
    Some((pid, line[length..].strip_prefix(&[mark; 2])?.trim_ascii_start()))
}

/// The program's own output need not end its line before Valgrind writes.
fn find_prefix(line: &[u8]) -> Option<(u64, &[u8])> {
    after_prefix(line, b'-')
        .or_else(|| memchr::memchr_iter(b'-', line).find_map(|at| after_prefix(&line[at..], b'-')))
}

/// The call at the start of `text`, and what follows it.
fn parse_call(text: &[u8]) -> Option<(Call, &[u8])> {
    let open = text.iter().position(|&byte| !byte.is_ascii_alphanumeric() && byte != b'_')?;
    let (name, rest) = (&text[..open], text[open..].strip_prefix(b"(")?);
    let close = memchr::memchr(b')', rest)?;
    let (mut arguments, mut count) = ([0; 4], 0);
    for argument in rest[..close].split(|&byte| byte == b',').filter(|text| !text.is_empty()) {
        // Labels such as `size` come and go between releases, but the order stays.
        *arguments.get_mut(count)? = hex_or_decimal(split_last_word(argument.trim_ascii()).1)?;
        count += 1;
    }
    Some((call_named(name, &arguments[..count])?, &rest[close + 1..]))
}

fn call_named(name: &[u8], arguments: &[u64]) -> Option<Call> {
    let call = |old, request, result| Call::Request { old, request, result };
    let aligned = Request::aligned;
    // macOS's functions take a zone first, and its typed ones a type last.
    let name = name.strip_prefix(b"malloc_type_").unwrap_or(name);
    let (name, arguments) = match name.strip_prefix(b"malloc_").unwrap_or(name) {
        [b'z', b'o', b'n', b'e', b'_', plain @ ..] => (plain, arguments.get(1..)?),
        _ => (name, arguments),
    };
    let starts = |prefixes: &[&[u8]]| prefixes.iter().any(|prefix| name.starts_with(prefix));
    let is_new = || starts(&[b"_Znw", b"_Zna", b"__builtin_new", b"__builtin_vec_new"]);
    let is_delete = || starts(&[b"_Zdl", b"_Zda", b"__builtin_delete", b"__builtin_vec_delete"]);
    Some(match (name, arguments) {
        (b"malloc", &[size, ..]) => call(None, Request::of(size), Printed::Once),
        (b"free" | b"cfree" | b"vfree" | b"free_sized" | b"free_aligned_sized", &[address, ..]) => {
            Call::Free(address)
        }
        (b"realloc", &[old, size, ..]) => call(Some(old), Request::of(size), Printed::Once),
        (b"reallocf", &[old, size]) => call(Some(old), Request::of(size), Printed::Twice),
        (b"calloc", &[count, size, ..]) => count.checked_mul(size).map_or(Call::Overflow, |size| {
            call(None, Request { zeroed: true, ..Request::of(size) }, Printed::Once)
        }),
        (b"reallocarray", &[old, count, size]) => {
            call(Some(old), Request::of(count.saturating_mul(size)), Printed::Twice)
        }
        (b"memalign", &[align, size, ..]) => call(None, aligned(size, align), Printed::Once),
        (b"posix_memalign" | b"aligned_alloc", &[.., align, size]) => {
            call(None, aligned(size, align), Printed::Perhaps)
        }
        (b"malloc_usable_size" | b"mallinfo" | b"mallinfo2", _) => Call::Query,
        (_, &[size]) if is_new() => call(None, Request::of(size), Printed::Once),
        (_, &[size, align]) if is_new() => call(None, aligned(size, align), Printed::Once),
        (_, &[address, ..]) if is_delete() => Call::Free(address),
        _ => return None,
    })
}

#[derive(Default)]
pub(super) struct Valgrind {
    pid: Option<u64>,
    /// Calls that have no result yet, newest last.
    waiting: VecDeque<Waiting>,
    /// A result that is about to be printed again.
    echo: Option<u64>,
}

impl Valgrind {
    pub fn recognises(line: &[u8]) -> bool {
        find_prefix(line).is_some_and(|(_, text)| parse_call(text).is_some())
    }

    /// Whether the line is Valgrind's, but not a call: its banner, an error or the summary.
    pub fn is_commentary(line: &[u8]) -> bool {
        b"=*-".iter().any(|&mark| after_prefix(line, mark).is_some())
    }

    pub fn line(&mut self, line: &[u8], tracker: &mut Tracker<'_>) -> Reading {
        let mut text = match find_prefix(line) {
            Some((pid, text)) if pid == *self.pid.get_or_insert(pid) => text,
            Some(_) => {
                tracker.note(Quirk::OtherProcess);
                return Reading::Understood;
            }
            // The program ended the line between a call and its result.
            None if line.starts_with(b"= 0x") && !self.waiting.is_empty() => line,
            None => return Reading::understood_if(Self::is_commentary(line)),
        };
        let (mut called_here, mut asked) = (false, false);
        while let Some((call, rest)) = parse_call(text) {
            asked = matches!(call, Call::Request { .. });
            self.call(call, tracker);
            (text, called_here) = (rest.trim_ascii_start(), true);
        }
        // A decimal result answers a query, or a realloc that was already counted as a free.
        // From 3.24, ` = 0` also ends a call whose arguments are rejected.
        let unanswered = |call: &Waiting| call.result == Printed::Perhaps;
        let rejectable = asked || !called_here && self.waiting.back().is_some_and(unanswered);
        let result = text.strip_prefix(b"=").and_then(|text| match words(text).next()? {
            b"0" if rejectable => Some(0),
            word => prefixed_hex(word),
        });
        if let Some(address) = result {
            if !called_here && self.waiting.len() > 1 {
                tracker.note(Quirk::GuessedPairing);
            }
            self.result(address, tracker);
        }
        let name = &text[..memchr::memchr(b'(', text).unwrap_or(0)];
        let is_garbled = (1..=3).any(|count| call_named(name, &[0; 3][..count]).is_some());
        if is_garbled { Reading::Unreadable } else { Reading::Understood }
    }

    fn call(&mut self, call: Call, tracker: &mut Tracker<'_>) {
        // A `reallocf` that fails frees its block between its two results.
        self.echo = self.echo.filter(|&result| result == 0 && matches!(call, Call::Free(_)));
        if let Some(mute) = self.waiting.pop_back_if(|newest| newest.result == Printed::Perhaps) {
            tracker.quirks.note(Quirk::CallWithoutResult, mute.line);
        }
        match call {
            Call::Request { old, request, result } => {
                // `realloc(0x0,N)malloc(N)` is one allocation.
                if old.is_none() {
                    self.waiting.pop_back_if(|outer| {
                        outer.old == Some(0) && outer.request.size == request.size
                    });
                }
                if self.waiting.len() == MAX_WAITING
                    && let Some(oldest) = self.waiting.pop_front()
                {
                    tracker.quirks.note(Quirk::CallWithoutResult, oldest.line);
                }
                self.waiting.push_back(Waiting { old, request, result, line: tracker.line });
            }
            Call::Free(address) => {
                // `realloc(P,0)free(P)` is one free.
                self.waiting.pop_back_if(|outer| outer.frees() && outer.old == Some(address));
                tracker.free(address);
            }
            Call::Overflow => tracker.malloc(0, Request::of(u64::MAX)),
            Call::Query => {}
        }
    }

    fn result(&mut self, address: u64, tracker: &mut Tracker<'_>) {
        if self.echo.take() == Some(address) {
            return;
        }
        let Some(call) = self.waiting.pop_back() else {
            return tracker.note(Quirk::ResultWithoutCall);
        };
        self.echo = (call.result == Printed::Twice).then_some(address);
        match call.old {
            Some(old) => tracker.realloc(old, address, call.request),
            None => tracker.malloc(address, call.request),
        }
    }

    pub fn finish(&self, tracker: &mut Tracker<'_>) {
        for call in &self.waiting {
            tracker.quirks.note(Quirk::CallWithoutResult, call.line);
        }
    }
}
