//! Parsing the text format, versions 1 to 3.

use std::io::Read;
use std::iter::Peekable;
use std::ops::RangeInclusive;
use std::str::{FromStr, SplitWhitespace};

use super::names::Names;
use super::number::parse_u64;
use super::{HEADER, LineReader, TraceError};
use crate::model::{Action, Align, Expect, Fields, Kind, Op, Shape, THREADS, Trace, Via};
use crate::model::{MAX_EVENTS, MAX_OFFSET, MAX_REGIONS, MAX_STORED_HEAP};
use crate::text::{printable, quoted};

const MAGIC: &str = "heapfuzz-trace";

/// What one line says.
#[derive(Debug, PartialEq)]
#[allow(missing_docs)]
pub enum Statement {
    Subject(String),
    Expect(Expect),
    Heap { shape: Shape, nearest: bool },
    Op(Op),
}

/// A region as it is written, which this word size may not hold.
struct WideShape {
    size: u64,
    offset: u64,
}

struct Words<'a>(Peekable<SplitWhitespace<'a>>);

impl<'a> Words<'a> {
    fn word(&mut self, what: &str) -> Result<&'a str, String> {
        self.0.next().ok_or_else(|| format!("the line ends where {what} should be"))
    }

    fn number(&mut self, what: &str) -> Result<u64, String> {
        parse_u64(self.word(what)?)
    }

    fn small(&mut self, what: &str, allowed: RangeInclusive<u8>) -> Result<u8, String> {
        let number = self.number(what)?.try_into().ok().filter(|number| allowed.contains(number));
        number
            .ok_or_else(|| format!("{what} must be from {} to {}", allowed.start(), allowed.end()))
    }

    fn keyword(&mut self, keyword: &str) -> bool {
        self.0.next_if(|word| word.eq_ignore_ascii_case(keyword)).is_some()
    }
}

/// Checks a trace line by line, in memory that follows the live blocks.
#[derive(Default)]
pub struct TraceParser {
    names: Names,
    /// `None` until the header has been read.
    version: Option<u8>,
    seen_subject: bool,
    seen_expect: bool,
    regions: usize,
    heap_bytes: u64,
    wide_heap: Option<u64>,
    ops: u64,
}

impl TraceParser {
    /// Parses line `number`. The header, blank lines and comments give `None`.
    pub fn line(&mut self, line: &[u8], number: u64) -> Result<Option<Statement>, String> {
        let code = &line[..memchr::memchr(b'#', line).unwrap_or(line.len())];
        let code = String::from_utf8_lossy(code);
        let mut words = Words(code.split_whitespace().peekable());
        if words.0.peek().is_none() {
            return Ok(None);
        }
        let statement = if self.version.is_some() {
            Some(self.statement(&mut words, number)?)
        } else {
            self.version = Some(header(&mut words, &code)?);
            None
        };
        match words.0.next() {
            Some(extra) => Err(format!("unexpected word {}", quoted(extra))),
            None => Ok(statement),
        }
    }

    /// Checks that the input may end here.
    pub fn finish(&self) -> Result<(), String> {
        if self.version.is_none() {
            Err(format!("the file is empty; a trace starts with `{HEADER}`"))
        } else if self.regions == 0 {
            Err("the trace has no `heap SIZE` line".into())
        } else {
            Ok(())
        }
    }

    fn statement(&mut self, words: &mut Words<'_>, line: u64) -> Result<Statement, String> {
        if words.keyword("subject") {
            only_once(self.seen_subject, "subject")?;
            self.seen_subject = true;
            Ok(Statement::Subject(printable(words.word("a subject's name")?).into()))
        } else if words.keyword("expect") {
            only_once(self.seen_expect, "expect")?;
            self.seen_expect = true;
            let expect = expectation(words.word("`clean` or a kind of finding")?)?;
            self.needs(expect.version())?;
            Ok(Statement::Expect(expect))
        } else if words.keyword("heap") {
            only_once(self.regions > 0, "heap")?;
            let WideShape { size, offset } = self.region(words)?;
            self.wide_heap = usize::try_from(size).is_err().then_some(size);
            let shape =
                Shape { size: size.try_into().unwrap_or(usize::MAX), offset: offset as usize };
            Ok(Statement::Heap { shape, nearest: words.keyword("nearest") })
        } else {
            let before_heap = self.regions == 0;
            let op = self.op(words, line)?;
            self.ops += 1;
            if before_heap {
                Err("a `heap SIZE` line must come before the first operation".into())
            } else if self.ops > MAX_EVENTS {
                Err("the trace is longer than the limit of 100 million operations".into())
            } else {
                Ok(Statement::Op(op))
            }
        }
    }

    fn op(&mut self, words: &mut Words<'_>, line: u64) -> Result<Op, String> {
        const NAME: &str = "a block's name";
        let action = action(words.word("an operation")?)?;
        let mut op = Fields::of(action);
        match action {
            Action::Alloc | Action::AllocAt | Action::AllocVia | Action::Calloc => {
                let name = words.word(NAME)?;
                if action == Action::Calloc {
                    op.extra = words.number("a count")?;
                    op.size = words.number("a size")?;
                } else {
                    op.size = words.number("a size")?;
                    request_options(words, &mut op)?;
                }
                op.block = self.names.allocate(name, line)?;
            }
            Action::Free => op.block = self.names.free(words.word(NAME)?, line)?,
            Action::Realloc | Action::Resize | Action::Trim => {
                op.block = self.names.live(words.word(NAME)?, "use after free")?;
                op.size = words.number("a size")?;
                if action == Action::Resize {
                    request_options(words, &mut op)?;
                }
            }
            Action::Extend => op.size = self.heap_size(words)?,
            Action::Region | Action::Touching => {
                let shape = self.region(words)?;
                op.size = shape.size;
                op.extra = shape.offset;
                op.flag = words.keyword("below").into();
                if words.keyword("touching") {
                    if shape.offset != 0 {
                        return Err("a region that touches another has no offset".into());
                    }
                    op.action = Action::Touching;
                }
            }
            Action::BadAlign => {
                op.extra = words.number("an alignment")?;
                if !words.keyword("via") {
                    return Err("`via` and a function must follow the alignment".into());
                }
                op.flag = via(words.word("a function")?)? as u8;
            }
            Action::Reset => self.names.free_all(line),
            Action::Fail if words.0.peek().is_none() => op.flag = 1,
            Action::Fail => op.flag = words.small("a count of calls", 1..=u8::MAX)?,
            Action::Thread => op.flag = words.small("a thread's number", 0..=THREADS - 1)?,
            Action::Exit => op.flag = words.small("a thread's number", 1..=THREADS - 1)?,
            Action::FreeNull
            | Action::Race
            | Action::Join
            | Action::Enter
            | Action::Leave
            | Action::Adjoin => {}
        }
        self.needs(op.action.version())?;
        Ok(Op::from_fields(op))
    }

    fn needs(&self, version: u8) -> Result<(), String> {
        if self.version.is_none_or(|own| own < version) {
            return Err(format!("this line needs `{MAGIC} {version}` as the trace's first line"));
        }
        Ok(())
    }

    fn heap_size(&mut self, words: &mut Words<'_>) -> Result<u64, String> {
        let size = words.number("a size")?;
        self.heap_bytes = self.heap_bytes.saturating_add(size);
        if self.heap_bytes > MAX_STORED_HEAP {
            return Err("the heap is larger than the limit of 64 GiB".into());
        }
        Ok(size)
    }

    fn region(&mut self, words: &mut Words<'_>) -> Result<WideShape, String> {
        let size = self.heap_size(words)?;
        let offset = if words.keyword("offset") { words.number("an offset")? } else { 0 };
        self.regions += 1;
        if offset > MAX_OFFSET as u64 {
            Err("the offset is larger than the limit of 4 MiB".into())
        } else if self.regions > MAX_REGIONS {
            Err(format!("the heap has more than the limit of {MAX_REGIONS} regions"))
        } else {
            Ok(WideShape { size, offset })
        }
    }
}

fn only_once(was_seen: bool, word: &str) -> Result<(), String> {
    if was_seen {
        return Err(format!("a trace has only one `{word}` line"));
    }
    Ok(())
}

fn action(word: &str) -> Result<Action, String> {
    let actions = || Action::ALL.iter().map(|&(action, ..)| action);
    actions().find(|action| word.eq_ignore_ascii_case(action.word())).ok_or_else(|| {
        let others: Vec<&str> = actions()
            .filter(|&action| action != Action::Touching)
            .map(Action::word)
            .filter(|&word| word != "alloc")
            .collect();
        format!(
            "unknown word {}: a line starts with heap, alloc, {}, subject or expect",
            quoted(word),
            others.join(", ")
        )
    })
}

fn via(word: &str) -> Result<Via, String> {
    match Via::ALL.into_iter().find(|(_, name)| word.eq_ignore_ascii_case(name)) {
        Some((via, _)) => Ok(via),
        None => {
            let known = Via::ALL.map(|(_, name)| name).join(", ");
            Err(format!("unknown function {}: use one of {known}", quoted(word)))
        }
    }
}

fn header(words: &mut Words<'_>, line: &str) -> Result<u8, String> {
    if !words.keyword(MAGIC) {
        let found = quoted(line.trim());
        return Err(format!("not a trace: the first line must be `{HEADER}`, not {found}"));
    }
    match words.number("the format's version")? {
        known @ 1..=3 => Ok(known as u8),
        0 => Err(format!("there is no version 0; the first line must be `{HEADER}`")),
        newer => Err(format!("trace version {newer} is newer than version 3: upgrade heapfuzz")),
    }
}

fn expectation(word: &str) -> Result<Expect, String> {
    let all = || {
        Kind::ALL.iter().map(|&kind| Expect::Finding(kind)).chain([Expect::Clean, Expect::Untested])
    };
    all().find(|expect| word.eq_ignore_ascii_case(&expect.to_string())).ok_or_else(|| {
        let known: Vec<String> = all().map(|expect| expect.to_string()).collect();
        format!("unknown outcome {}: use one of {}", quoted(word), known.join(", "))
    })
}

fn request_options(words: &mut Words<'_>, op: &mut Fields) -> Result<(), String> {
    let mut has_align = false;
    loop {
        if !has_align && words.keyword("align") {
            let bytes = words.number("an alignment")?;
            if !bytes.is_power_of_two() {
                return Err(format!("alignment {bytes} is not a power of two"));
            }
            op.align = Align::from_log2(bytes.ilog2() as u8);
            has_align = true;
        } else if op.flag == 0 && op.action != Action::AllocVia && words.keyword("zeroed") {
            op.flag = 1;
        } else if op.action == Action::Alloc && words.keyword("at") {
            op.action = Action::AllocAt;
            op.extra = words.number("an offset")?;
        } else if op.action == Action::Alloc && op.flag == 0 && words.keyword("via") {
            op.action = Action::AllocVia;
            op.flag = via(words.word("a function")?)? as u8;
        } else {
            return Ok(());
        }
    }
}

/// Whether the first word of `head`, outside comments, is that of a text trace.
#[must_use]
pub fn starts_as_trace(head: &[u8]) -> bool {
    let may_be_text = |byte: &u8| b"hH#\xef\xff\xfe".contains(byte) || byte.is_ascii_whitespace();
    let first = head.strip_prefix(&[0]).unwrap_or(head).first();
    if !first.is_some_and(may_be_text) {
        return false;
    }
    let Ok(mut lines) = LineReader::new(head) else { return false };
    while let Ok(Some(line)) = lines.next_line() {
        let line = String::from_utf8_lossy(line.bytes);
        if let Some(word) = line.split_whitespace().next().filter(|word| !word.starts_with('#')) {
            return word.eq_ignore_ascii_case(MAGIC);
        }
    }
    false
}

pub(super) fn parse(source: impl Read) -> Result<Trace, TraceError> {
    let mut lines = LineReader::new(source).map_err(|error| TraceError::new(None, error))?;
    let mut parser = TraceParser::default();
    let mut trace = Trace::default();
    loop {
        let number = lines.line_number() + 1;
        let here = |cause: String| TraceError::new(Some(number), cause);
        let Some(line) = lines.next_line().map_err(|error| here(error.to_string()))? else {
            parser.finish().map_err(here)?;
            trace.names = parser.names.into_list();
            trace.wide_heap = parser.wide_heap;
            return Ok(trace);
        };
        match parser.line(line.bytes, number).map_err(here)? {
            Some(Statement::Op(op)) => trace.script.ops.push(op),
            Some(Statement::Heap { shape, nearest }) => {
                trace.script.heap = shape;
                trace.script.nearest = nearest;
            }
            Some(Statement::Subject(name)) => trace.subject = Some(name),
            Some(Statement::Expect(expect)) => trace.expect = Some(expect),
            None => {}
        }
    }
}

impl FromStr for Trace {
    type Err = TraceError;

    fn from_str(text: &str) -> Result<Self, TraceError> {
        parse(text.as_bytes())
    }
}
