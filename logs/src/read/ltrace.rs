//! The output of `ltrace`, where another thread or a nested call can part a call from its result.

use foldhash::HashMap;
use memchr::memmem;

use super::console::Reading;
use super::fields::{Cursor, decimal, split_at_mark, words};
use super::tracker::{Call, Request, Tracker};
use crate::quirks::Quirk;

const MAX_THREADS: usize = 1 << 16;
const MAX_NESTING: usize = 16;
/// A smaller result is no block: ltrace has given some other function an allocator's name.
const LOWEST_ADDRESS: u64 = 4096;

#[derive(Clone, Copy, PartialEq)]
enum Function {
    Malloc,
    Calloc,
    Realloc,
    ReallocArray,
    Memalign,
    AlignedNew,
    Free,
}

impl Function {
    fn named(name: &[u8]) -> Option<Self> {
        Some(match name {
            b"malloc" | b"valloc" | b"pvalloc" => Self::Malloc,
            b"calloc" => Self::Calloc,
            b"realloc" => Self::Realloc,
            b"reallocarray" => Self::ReallocArray,
            b"memalign" | b"aligned_alloc" => Self::Memalign,
            b"free" | b"cfree" | [b'_', b'Z', b'd', b'l' | b'a', ..] => Self::Free,
            [b'_', b'Z', b'n', b'w' | b'a', _, b'S', b't', ..] => Self::AlignedNew,
            [b'_', b'Z', b'n', b'w' | b'a', ..] => Self::Malloc,
            _ => return None,
        })
    }

    /// Without a prototype ltrace prints more arguments than there are.
    fn call(self, arguments: &mut Cursor<'_>) -> Option<Call> {
        let mut next = || {
            arguments.take(b",");
            let negative = arguments.skip_blanks().take(b"-");
            let value = arguments.number().or_else(|| arguments.pointer())?;
            Some(if negative { value.wrapping_neg() } else { value })
        };
        let (old, first) = match self {
            Self::Realloc | Self::ReallocArray => (next()?, next()?),
            _ => (0, next()?),
        };
        let realloc = |size| Call::Realloc { old, new: 0, request: Request::of(size) };
        Some(match self {
            Self::Malloc => Call::Malloc(0, Request::of(first)),
            Self::Calloc => Call::Malloc(0, Request::zeroed(first, next()?)),
            Self::Realloc => realloc(first),
            Self::ReallocArray => realloc(first.saturating_mul(next()?)),
            Self::Memalign => Call::Malloc(0, Request::aligned(next()?, first)),
            Self::AlignedNew => Call::Malloc(0, Request::aligned(first, next()?)),
            Self::Free => Call::Free(first),
        })
    }
}

/// `[PID] [time] [[CALLER]] [object->]name[@library](arguments…`
struct Opening<'a> {
    head: &'a [u8],
    object: &'a [u8],
    function: Function,
    arguments: Cursor<'a>,
}

fn opening(line: &[u8]) -> Option<Opening<'_>> {
    memchr::memchr_iter(b'(', line).find_map(|open| {
        let start = memchr::memrchr2(b' ', b'\t', &line[..open]).map_or(0, |blank| blank + 1);
        let word = &line[start..open];
        let (object, name) = split_at_mark(word, b"->").unwrap_or((&[], word));
        let function = Function::named(name.split(|&byte| byte == b'@').next()?)?;
        Some(Opening {
            head: &line[..start],
            object,
            function,
            arguments: Cursor(&line[open + 1..]),
        })
    })
}

/// What follows the last `) = `, with any padding.
fn result(text: &[u8]) -> Option<Cursor<'_>> {
    let at = memmem::rfind(text, b" = ")?;
    text[..at].trim_ascii_end().ends_with(b")").then_some(Cursor(&text[at + 3..]))
}

fn is_unfinished(line: &[u8]) -> bool {
    line.ends_with(b"<unfinished ...>") || line.ends_with(b"<no return ...>")
}

fn thread(head: &[u8]) -> u64 {
    let bracketed =
        split_at_mark(head, b"[pid ").and_then(|(_, pid)| Cursor(pid).skip_blanks().decimal());
    bracketed.or_else(|| decimal(words(head).next()?)).unwrap_or(0)
}

struct Waiting {
    function: Function,
    call: Call,
    line: u64,
}

#[derive(Default)]
pub(super) struct Ltrace {
    /// By thread, innermost last. Only the outermost call counts, since it wraps the others.
    waiting: HashMap<u64, Vec<Waiting>>,
}

impl Ltrace {
    pub fn recognises(line: &[u8]) -> bool {
        opening(line).is_some_and(|Opening { function, mut arguments, .. }| {
            let answered =
                |mut result: Cursor<'_>| result.pointer().is_some() || result.take(b"<void>");
            function.call(&mut arguments).is_some()
                && (is_unfinished(line) || result(arguments.0).is_some_and(answered))
        })
    }

    pub fn line(&mut self, line: &[u8], tracker: &mut Tracker<'_>) -> Reading {
        if let Some((head, rest)) = split_at_mark(line, b"<... ")
            && let Some((name, _)) = split_at_mark(rest, b" resumed>")
        {
            let function = Function::named(name.split(|&byte| byte == b'@').next().unwrap_or(name));
            return match function {
                Some(function) => {
                    Reading::of_record(self.resume(thread(head), function, rest, tracker))
                }
                None => Reading::Understood,
            };
        }
        match opening(line) {
            Some(opening) => Reading::of_record(self.open(opening, line, tracker)),
            None => Reading::understood_if(
                is_unfinished(line)
                    || result(line).is_some()
                    || line.ends_with(b"+++")
                    || line.ends_with(b"---"),
            ),
        }
    }

    fn open(&mut self, opening: Opening<'_>, line: &[u8], tracker: &mut Tracker<'_>) -> Option<()> {
        let Opening { head, object, function, mut arguments } = opening;
        let (first, second) = two_numbers(arguments);
        let mut call = function.call(&mut arguments)?;
        // Inside libc, realloc can show as `calloc(OLD, SIZE)`.
        if function == Function::Calloc
            && object.starts_with(b"libc.so")
            && (first == 0 || first > u32::MAX.into() || tracker.is_live(first))
        {
            tracker.note(Quirk::Misnamed);
            call = Call::Realloc { old: first, new: 0, request: Request::of(second) };
        }
        if let Call::Malloc(_, request) | Call::Realloc { request, .. } = &mut call
            && let Some(caller) =
                split_at_mark(head, b"[0x").and_then(|(_, rest)| Cursor(rest).bare_hex())
            && let Some(sites) = &mut tracker.sites
        {
            request.site = sites.of_address(caller);
        }
        let thread = thread(head);
        let is_nested = self.waiting.contains_key(&thread);
        let result = if is_unfinished(line) { None } else { Some(result(arguments.0)?) };
        // Another thread can be given the address before the free returns.
        if !is_nested && matches!(call, Call::Free(_)) {
            tracker.call(call);
        }
        match result {
            Some(_) if is_nested => {}
            Some(result) => complete(call, result, tracker)?,
            None if self.waiting.len() < MAX_THREADS => {
                let calls = self.waiting.entry(thread).or_default();
                if calls.len() < MAX_NESTING {
                    calls.push(Waiting { function, call, line: tracker.line });
                }
            }
            None => tracker.note(Quirk::CallWithoutResult),
        }
        Some(())
    }

    fn resume(
        &mut self,
        thread: u64,
        function: Function,
        rest: &[u8],
        tracker: &mut Tracker<'_>,
    ) -> Option<()> {
        let mut calls = self.waiting.remove(&thread).unwrap_or_default();
        let at = calls.iter().rposition(|call| call.function == function);
        let resumed = at.and_then(|at| calls.drain(at..).next());
        if !calls.is_empty() {
            self.waiting.insert(thread, calls);
            return Some(());
        }
        match resumed {
            Some(Waiting { call, .. }) => complete(call, result(rest)?, tracker),
            None => {
                tracker.note(Quirk::ResultWithoutCall);
                Some(())
            }
        }
    }

    pub fn finish(&self, tracker: &mut Tracker<'_>) {
        let mut lines: Vec<u64> = self.waiting.values().map(|calls| calls[0].line).collect();
        lines.sort_unstable();
        for line in lines {
            tracker.quirks.note(Quirk::CallWithoutResult, line);
        }
    }
}

fn two_numbers(mut arguments: Cursor<'_>) -> (u64, u64) {
    let first = arguments.number();
    arguments.take(b",");
    (first.unwrap_or(0), arguments.skip_blanks().number().unwrap_or(0))
}

fn complete(mut call: Call, mut result: Cursor<'_>, tracker: &mut Tracker<'_>) -> Option<()> {
    if let Call::Malloc(new, _) | Call::Realloc { new, .. } = &mut call {
        *new = result.number().or_else(|| result.pointer())?;
        match *new {
            1..LOWEST_ADDRESS => tracker.note(Quirk::Misnamed),
            _ => tracker.call(call),
        }
    }
    Some(())
}
