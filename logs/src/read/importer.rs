//! Recognises the format, then hands each line to its parser.

use heapfuzz::__internal::{HEADER, Line, Shape, Statement, TraceParser, quoted, starts_as_trace};

use super::heaptrack::Heaptrack;
use super::mtrace::Mtrace;
use super::rep::{self, Rep};
use super::tracker::Tracker;
use super::valgrind::Valgrind;
use crate::event::Event;
use crate::quirks::Quirk;
use crate::stats::Format;

/// What has been seen before the first line that settles the format.
pub(super) struct Preamble {
    /// `None` once the file cannot be a `.rep`.
    rep_header: Option<rep::Header>,
    first_line: Option<String>,
    only_comments: bool,
    has_valgrind_commentary: bool,
    has_trace_lines: bool,
}

/// What a trace says of itself.
#[derive(Default)]
pub(super) struct Declared {
    pub heap: Option<Shape>,
    pub is_finding: bool,
}

pub(super) enum Importer {
    Unknown(Preamble),
    Mtrace(Mtrace),
    Valgrind(Valgrind),
    Heaptrack(Box<Heaptrack>),
    Rep(Rep),
    Trace { parser: TraceParser, declared: Declared },
}

impl Preamble {
    fn recognise(&mut self, line: &[u8]) -> Result<Option<Importer>, String> {
        if let Some(header) = &mut self.rep_header {
            match header.line(line) {
                rep::Verdict::Undecided => {}
                rep::Verdict::NotRep => self.rep_header = None,
                rep::Verdict::Rep(header_words) => {
                    let rep = Rep::new(header.op_count().unwrap_or(0), header_words)?;
                    return Ok(Some(Importer::Rep(rep)));
                }
            }
        }
        Ok(if self.only_comments && !line.starts_with(b"#") && starts_as_trace(line) {
            Some(Importer::Trace { parser: TraceParser::default(), declared: Declared::default() })
        } else if Valgrind::recognises(line) {
            Some(Importer::Valgrind(Valgrind::default()))
        } else if self.has_valgrind_commentary {
            None
        } else if Mtrace::recognises(line) {
            Some(Importer::Mtrace(Mtrace::default()))
        } else {
            Heaptrack::recognise(line).transpose()?.map(|log| Importer::Heaptrack(Box::new(log)))
        })
    }

    fn skip(&mut self, line: &[u8], tracker: &mut Tracker<'_>) {
        self.first_line.get_or_insert_with(|| quoted(&String::from_utf8_lossy(line)));
        self.only_comments &= line.starts_with(b"#");
        self.has_trace_lines |= line.starts_with(b"alloc ");
        if Valgrind::is_commentary(line) {
            self.has_valgrind_commentary = true;
        } else {
            tracker.note(Quirk::ForeignLine);
        }
    }

    pub fn why_no_log(&self) -> String {
        match &self.first_line {
            None => "the file is empty".into(),
            Some(_) if self.has_valgrind_commentary => {
                "this Valgrind log shows no allocations: record it with --trace-malloc=yes".into()
            }
            Some(first) if self.has_trace_lines => {
                format!("not a trace: the first line must be `{HEADER}`, not {first}")
            }
            Some(first) => format!("{NOT_A_LOG}; it starts with {first}"),
        }
    }
}

const NOT_A_LOG: &str = "not an allocation log: heapfuzz reads mtrace, Valgrind \
                         --trace-malloc=yes, heaptrack, malloc lab .rep and its own traces";

impl Importer {
    pub fn new() -> Self {
        Self::Unknown(Preamble {
            rep_header: Some(rep::Header::default()),
            first_line: None,
            only_comments: true,
            has_valgrind_commentary: false,
            has_trace_lines: false,
        })
    }

    #[inline]
    pub fn line(&mut self, line: &Line<'_>, tracker: &mut Tracker<'_>) -> Result<(), String> {
        let text = line.bytes.trim_ascii();
        if text.is_empty() {
            return Ok(());
        }
        if let Self::Unknown(preamble) = self {
            let Some(recognised) = preamble.recognise(text)? else {
                preamble.skip(text, tracker);
                return Ok(());
            };
            if matches!(recognised, Self::Rep(_) | Self::Trace { .. }) {
                // What came before was its header or its comments.
                tracker.quirks = Default::default();
            }
            *self = recognised;
        }
        let understood = match self {
            Self::Trace { parser, declared } => {
                match parser.line(text, tracker.line)? {
                    Some(Statement::Heap { shape, .. }) => declared.heap = Some(shape),
                    Some(Statement::Subject(_) | Statement::Expect(_)) => {
                        declared.is_finding = true
                    }
                    Some(Statement::Op(op)) => {
                        tracker.apply(Event { states_align: true, ..Event::new(op, tracker.line) });
                    }
                    _ => {}
                }
                true
            }
            Self::Rep(rep) => rep.line(text, tracker),
            // A number that is cut short still parses.
            _ if !line.terminated => {
                tracker.note(Quirk::TornLine);
                true
            }
            Self::Mtrace(mtrace) => mtrace.line(text, tracker),
            Self::Valgrind(valgrind) => valgrind.line(text, tracker),
            Self::Heaptrack(heaptrack) => heaptrack.line(text, tracker),
            Self::Unknown(_) => false,
        };
        if !understood {
            tracker.note(Quirk::ForeignLine);
        }
        Ok(())
    }

    pub fn is_done(&self) -> bool {
        matches!(self, Self::Rep(rep) if rep.is_done())
    }

    pub fn finish(self, tracker: &mut Tracker<'_>) -> Result<(Format, Declared), String> {
        let format = match self {
            Self::Unknown(Preamble { rep_header: Some(header), .. })
                if header.op_count() == Some(0) =>
            {
                tracker.quirks = Default::default();
                Format::Rep
            }
            Self::Unknown(preamble) => return Err(preamble.why_no_log()),
            Self::Mtrace(mtrace) if mtrace.finish(tracker) => Format::Mtrace,
            Self::Mtrace(_) => return Err(NOT_A_LOG.into()),
            Self::Valgrind(valgrind) => {
                valgrind.finish(tracker);
                Format::Valgrind
            }
            Self::Heaptrack(heaptrack) => heaptrack.format(),
            Self::Rep(mut rep) => {
                rep.finish(tracker);
                Format::Rep
            }
            Self::Trace { parser, declared } => {
                return parser.finish().map(|()| (Format::Trace, declared));
            }
        };
        Ok((format, Declared::default()))
    }
}
