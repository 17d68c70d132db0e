//! The text format, version 1.

use std::fmt;
use std::io::Read;
use std::iter::Peekable;
use std::str::{FromStr, SplitWhitespace};

use super::names::Names;
use super::{LineReader, TraceError, parse_number};
use crate::model::{Align, Expect, Kind, MAX_EVENTS, MAX_HEAP, MAX_OFFSET, MAX_REGIONS};
use crate::model::{Op, Shape, Side, Trace};
use crate::text::{printable, quoted};

/// The first line of a text trace.
pub const HEADER: &str = "heapfuzz-trace 1";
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

struct Words<'a>(Peekable<SplitWhitespace<'a>>);

impl<'a> Words<'a> {
    fn word(&mut self, what: &str) -> Result<&'a str, String> {
        self.0.next().ok_or_else(|| format!("the line ends where {what} should be"))
    }

    fn number(&mut self, what: &str) -> Result<usize, String> {
        parse_number(self.word(what)?)
    }

    fn keyword(&mut self, keyword: &str) -> bool {
        self.0.next_if(|word| word.eq_ignore_ascii_case(keyword)).is_some()
    }
}

/// Checks a trace line by line, in memory that follows the live blocks.
#[derive(Default)]
pub struct TraceParser {
    names: Names,
    seen_header: bool,
    seen_subject: bool,
    seen_expect: bool,
    regions: usize,
    heap_bytes: usize,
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
        let statement = if self.seen_header {
            Some(self.statement(&mut words, number)?)
        } else {
            header(&mut words, &code)?;
            self.seen_header = true;
            None
        };
        match words.0.next() {
            Some(extra) => Err(format!("unexpected word {}", quoted(extra))),
            None => Ok(statement),
        }
    }

    /// Checks that the input may end here.
    pub fn finish(&self) -> Result<(), String> {
        match (self.seen_header, self.regions) {
            (false, _) => Err(format!("the file is empty; a trace starts with `{HEADER}`")),
            (true, 0) => Err("the trace has no `heap SIZE` line".into()),
            _ => Ok(()),
        }
    }

    fn statement(&mut self, words: &mut Words<'_>, line: u64) -> Result<Statement, String> {
        let once = |seen: bool, word: &str| match seen {
            true => Err(format!("a trace has only one `{word}` line")),
            false => Ok(true),
        };
        if words.keyword("subject") {
            self.seen_subject = once(self.seen_subject, "subject")?;
            Ok(Statement::Subject(printable(words.word("a subject's name")?).into()))
        } else if words.keyword("expect") {
            self.seen_expect = once(self.seen_expect, "expect")?;
            expectation(words.word("`clean` or a kind of finding")?).map(Statement::Expect)
        } else if words.keyword("heap") {
            once(self.regions > 0, "heap")?;
            Ok(Statement::Heap { shape: self.region(words)?, nearest: words.keyword("nearest") })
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
        if words.keyword("alloc") {
            let name = words.word(NAME)?;
            let size = words.number("a size")?;
            let (align, zeroed, at) = alloc_options(words)?;
            let block = self.names.allocate(name, line)?;
            Ok(match at {
                Some(at) => Op::AllocAt { block, size, align, zeroed, at },
                None => Op::Alloc { block, size, align, zeroed },
            })
        } else if words.keyword("free") {
            Ok(Op::Free { block: self.names.free(words.word(NAME)?, line)? })
        } else if words.keyword("realloc") {
            let block = self.names.live(words.word(NAME)?, "use after free")?;
            Ok(Op::Realloc { block, size: words.number("a size")? })
        } else if words.keyword("extend") {
            Ok(Op::Extend { by: self.heap_size(words)? })
        } else if words.keyword("region") {
            let shape = self.region(words)?;
            Ok(Op::Region(shape, if words.keyword("below") { Side::Below } else { Side::Above }))
        } else {
            Err(format!(
                "unknown word {}: a line starts with heap, alloc, free, realloc, extend, region, \
                 subject or expect",
                quoted(words.word("an operation")?)
            ))
        }
    }

    fn heap_size(&mut self, words: &mut Words<'_>) -> Result<usize, String> {
        let size = words.number("a size")?;
        self.heap_bytes = self.heap_bytes.saturating_add(size);
        match self.heap_bytes <= MAX_HEAP {
            true => Ok(size),
            false => Err("the heap is larger than the limit of 64 GiB".into()),
        }
    }

    fn region(&mut self, words: &mut Words<'_>) -> Result<Shape, String> {
        let size = self.heap_size(words)?;
        let offset = if words.keyword("offset") { words.number("an offset")? } else { 0 };
        self.regions += 1;
        if offset > MAX_OFFSET {
            Err("the offset is larger than the limit of 4 MiB".into())
        } else if self.regions > MAX_REGIONS {
            Err(format!("the heap has more than the limit of {MAX_REGIONS} regions"))
        } else {
            Ok(Shape { size, offset })
        }
    }
}

fn header(words: &mut Words<'_>, line: &str) -> Result<(), String> {
    if !words.keyword(MAGIC) {
        let found = quoted(line.trim());
        return Err(format!("not a trace: the first line must be `{HEADER}`, not {found}"));
    }
    match words.number("the format's version")? {
        1 => Ok(()),
        0 => Err(format!("there is no version 0; the first line must be `{HEADER}`")),
        newer => Err(format!("trace version {newer} is newer than version 1: upgrade heapfuzz")),
    }
}

fn expectation(word: &str) -> Result<Expect, String> {
    let all = || Kind::ALL.iter().map(|&kind| Expect::Finding(kind)).chain([Expect::Clean]);
    all().find(|expect| word.eq_ignore_ascii_case(&expect.to_string())).ok_or_else(|| {
        let known: Vec<String> = all().map(|expect| expect.to_string()).collect();
        format!("unknown outcome {}: use one of {}", quoted(word), known.join(", "))
    })
}

fn alloc_options(words: &mut Words<'_>) -> Result<(Align, bool, Option<usize>), String> {
    let (mut align, mut zeroed, mut at) = (None, false, None);
    loop {
        if align.is_none() && words.keyword("align") {
            let bytes = words.number("an alignment")?;
            let error = || format!("alignment {bytes} is not a power of two");
            align = Some(Align::new(bytes).ok_or_else(error)?);
        } else if !zeroed && words.keyword("zeroed") {
            zeroed = true;
        } else if at.is_none() && words.keyword("at") {
            at = Some(words.number("an offset")?);
        } else {
            return Ok((align.unwrap_or(Align::ONE), zeroed, at));
        }
    }
}

/// Whether the first word of `head`, outside comments, is that of a text trace.
#[must_use]
pub fn starts_as_trace(head: &[u8]) -> bool {
    let may_be_text = |byte: &u8| b"hH#\xef\xff\xfe".contains(byte) || byte.is_ascii_whitespace();
    let first = head.strip_prefix(&[0]).unwrap_or(head).first();
    let Some(Ok(mut lines)) = first.filter(|byte| may_be_text(byte)).map(|_| LineReader::new(head))
    else {
        return false;
    };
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
    let (mut parser, mut trace) = (TraceParser::default(), Trace::default());
    loop {
        let number = lines.line_number() + 1;
        let here = |cause: String| TraceError::new(Some(number), cause);
        let Some(line) = lines.next_line().map_err(|error| here(error.to_string()))? else {
            parser.finish().map_err(here)?;
            trace.names = parser.names.into_list();
            return Ok(trace);
        };
        match parser.line(line.bytes, number).map_err(here)? {
            Some(Statement::Op(op)) => trace.script.ops.push(op),
            Some(Statement::Heap { shape, nearest }) => {
                (trace.script.heap, trace.script.nearest) = (shape, nearest);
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

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.size)?;
        match self.offset {
            0 => Ok(()),
            offset => write!(f, " offset {offset}"),
        }
    }
}

impl Op {
    /// The operation as a line of text, with `name` for its block.
    #[must_use]
    pub fn named(self, name: &str) -> impl fmt::Display {
        fmt::from_fn(move |f| match self {
            Self::Alloc { size, align, zeroed, .. } | Self::AllocAt { size, align, zeroed, .. } => {
                write!(f, "alloc {name} {size}")?;
                if align != Align::ONE {
                    write!(f, " align {}", align.bytes())?;
                }
                if zeroed {
                    f.write_str(" zeroed")?;
                }
                match self {
                    Self::AllocAt { at, .. } => write!(f, " at {at}"),
                    _ => Ok(()),
                }
            }
            Self::Free { .. } => write!(f, "free {name}"),
            Self::Realloc { size, .. } => write!(f, "realloc {name} {size}"),
            Self::Extend { by } => write!(f, "extend {by}"),
            Self::Region(shape, Side::Above) => write!(f, "region {shape}"),
            Self::Region(shape, Side::Below) => write!(f, "region {shape} below"),
        })
    }
}

impl Trace {
    pub(crate) fn line(&self, op: Op) -> String {
        op.named(&self.name(op.block().unwrap_or(0))).to_string()
    }
}

impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{HEADER}")?;
        if let Some(subject) = &self.subject {
            writeln!(f, "subject {subject}")?;
        }
        if let Some(expect) = self.expect {
            writeln!(f, "expect {expect}")?;
        }
        writeln!(
            f,
            "heap {}{}",
            self.script.heap,
            if self.script.nearest { " nearest" } else { "" }
        )?;
        self.script.ops.iter().try_for_each(|&op| writeln!(f, "{}", self.line(op)))
    }
}

/// The text format too, so that `cargo fuzz fmt` prints a trace that can be replayed.
impl fmt::Debug for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
