//! Recognises the format, then hands each line to its parser.

use heapfuzz::__internal::{HEADER, Line, quoted, starts_as_trace};

use super::console::{Reading, without_colours};
use super::heaptrack::Heaptrack;
use super::mbed::Mbed;
use super::mtrace::Mtrace;
use super::parser::Parser;
use super::recorded::Recorded;
use super::rep::{self, Rep};
use super::trace::{Declared, Trace};
use super::tracker::Tracker;
use super::valgrind::Valgrind;
use crate::quirks::Quirk;
use crate::stats::Format;

const NOT_A_LOG: &str = "not an allocation log: heapfuzz reads its own recordings and traces, \
                         `+ 0xADDRESS 0xSIZE` lines, mtrace, Valgrind --trace-malloc=yes, \
                         heaptrack, ltrace, Mbed, ESP-IDF, Android and malloc lab .rep";

/// What has been seen before the first line that settles the format.
struct Preamble {
    /// `None` once the file cannot be a `.rep`.
    rep_header: Option<rep::Header>,
    first_line: Option<String>,
    only_comments: bool,
    has_valgrind_commentary: bool,
    has_trace_lines: bool,
}

impl Preamble {
    fn recognise(&mut self, line: &[u8]) -> Result<Option<Parser>, String> {
        if let Some(header) = &mut self.rep_header {
            match header.line(line) {
                rep::Verdict::Undecided => {}
                rep::Verdict::NotRep => self.rep_header = None,
                rep::Verdict::Rep(header_words) => {
                    let rep = Rep::new(header.op_count().unwrap_or(0), header_words)?;
                    return Ok(Some(Parser::Rep(rep)));
                }
            }
        }
        Ok(if self.only_comments && !line.starts_with(b"#") && starts_as_trace(line) {
            Some(Parser::Trace(Trace::default()))
        } else if self.has_valgrind_commentary {
            Valgrind::recognises(line).then(|| Parser::Valgrind(Valgrind::default()))
        } else if let Some(recorded) = Recorded::recognise(line) {
            Some(Parser::Recorded(recorded?))
        } else if let Some(parser) = Parser::of_marked_record(line) {
            Some(parser)
        } else if !Valgrind::is_commentary(line) && Mtrace::recognises(line) {
            Some(Parser::Mtrace(Mtrace::default()))
        } else {
            Heaptrack::recognise(line).transpose()?.map(|log| Parser::Heaptrack(Box::new(log)))
        })
    }

    fn skip(&mut self, line: &[u8]) -> Reading {
        self.only_comments &= line.starts_with(b"#");
        self.has_trace_lines |= line.starts_with(b"alloc ");
        self.has_valgrind_commentary |= Valgrind::is_commentary(line);
        match Mbed::resembles(line) {
            true => Reading::Unreadable,
            false => Reading::understood_if(Valgrind::is_commentary(line)),
        }
    }
}

pub(super) struct Importer {
    preamble: Preamble,
    parser: Option<Parser>,
    /// The current line without its colours.
    plain: Vec<u8>,
}

impl Importer {
    pub fn new() -> Self {
        let preamble = Preamble {
            rep_header: Some(rep::Header::default()),
            first_line: None,
            only_comments: true,
            has_valgrind_commentary: false,
            has_trace_lines: false,
        };
        Self { preamble, parser: None, plain: Vec::new() }
    }

    pub fn knows_format(&self) -> bool {
        self.parser.is_some()
    }

    pub fn why_no_log(&self, tracker: &Tracker<'_>) -> String {
        let preamble = &self.preamble;
        match (&preamble.first_line, tracker.quirks.first_unreadable()) {
            (None, _) => "the file is empty".into(),
            _ if preamble.has_valgrind_commentary => {
                "this Valgrind log shows no allocations: record it with --trace-malloc=yes".into()
            }
            (Some(first), _) if preamble.has_trace_lines => {
                format!("not a trace: the first line must be `{HEADER}`, not {first}")
            }
            (_, Some(line)) => {
                format!("{NOT_A_LOG}; {line} looks like a record but cannot be read")
            }
            (Some(first), None) => format!("{NOT_A_LOG}; it starts with {first}"),
        }
    }

    #[inline]
    pub fn line(&mut self, line: &Line<'_>, tracker: &mut Tracker<'_>) -> Result<(), String> {
        let raw = line.bytes.trim_ascii();
        // A recording that was killed with its recorder ends in zeros.
        if raw.iter().all(|&byte| byte == 0) {
            return Ok(());
        }
        let text = without_colours(raw, &mut self.plain);
        if self.parser.is_none() {
            self.preamble.first_line.get_or_insert_with(|| quoted(&String::from_utf8_lossy(raw)));
            self.parser = self.preamble.recognise(text)?;
            if matches!(self.parser, Some(Parser::Rep(_) | Parser::Trace(_))) {
                // What came before was its header or its comments.
                tracker.forget();
            }
        }
        // The code that ends a colour shows that a last line without its ending is whole.
        let terminated = line.terminated || raw.ends_with(b"\x1b[0m");
        let mut reading = match &mut self.parser {
            None => self.preamble.skip(text),
            Some(Parser::Trace(trace)) => {
                trace.line(raw, tracker)?;
                Reading::Understood
            }
            Some(parser) => parser.line(text, terminated, tracker),
        };
        if reading == Reading::Foreign
            && let Some(Parser::Mtrace(mtrace)) = &self.parser
            && let Some(mut other) = Parser::of_marked_record(text)
        {
            reading = Reading::Understood;
            // The firmware's own text can look like ltrace's, so that replaces no request.
            if mtrace
                .may_be_other_text(matches!(other, Parser::Ltrace(_) | Parser::Android), tracker)
            {
                tracker.forget();
                reading = other.line(text, terminated, tracker);
                self.parser = Some(other);
            } else {
                tracker.note(Quirk::OtherFormat);
            }
        }
        match reading {
            Reading::Understood => {}
            Reading::Foreign if text.is_empty() => {}
            Reading::Foreign => tracker.note(Quirk::ForeignLine),
            Reading::Unreadable => tracker.quirks.note_unreadable(text, tracker.line),
        }
        Ok(())
    }

    pub fn is_done(&self) -> bool {
        match &self.parser {
            Some(Parser::Rep(rep)) => rep.is_done(),
            Some(Parser::SystemView(events)) => events.reached_report,
            _ => false,
        }
    }

    pub fn finish(mut self, tracker: &mut Tracker<'_>) -> Result<(Format, Declared), String> {
        let is_empty_rep = |header: &rep::Header| header.op_count() == Some(0);
        let declared = match &self.parser {
            Some(Parser::Trace(trace)) => trace.declared,
            _ => Declared::default(),
        };
        let format = match self.parser.take() {
            Some(parser) => parser.finish(tracker)?,
            None if self.preamble.rep_header.as_ref().is_some_and(is_empty_rep) => {
                tracker.forget();
                Some(Format::Rep)
            }
            None => None,
        };
        Ok((format.ok_or_else(|| self.why_no_log(tracker))?, declared))
    }
}
