//! Streams a log of any format through the block tracker, within the limits.

mod addresses;
mod fields;
mod heaptrack;
mod importer;
mod mtrace;
mod rep;
mod stacks;
mod tracker;
mod valgrind;

use std::io::Read;

use heapfuzz::__internal::{Align, LineError, LineReader, MAX_EVENTS, Shape};

use crate::error::LogError;
use crate::quirks::Quirk;
use crate::stats::{Format, Stats};
use crate::unpack::Unpacked;
use importer::Importer;
pub(crate) use tracker::Details;
use tracker::Tracker;

/// How far into a file its format must show.
const MAX_PREAMBLE: u64 = 8 << 20;
/// These two bound the time that text between events can take, such as a program's own output.
const MAX_STRETCH_WITHOUT_EVENT: u64 = 64 << 20;
const MAX_BYTES_WITHOUT_EVENT: u64 = 4 << 30;
const LINES_PER_REPORT: u64 = 1 << 16;

/// What is known of a log once it has been read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Summary {
    /// The figures.
    pub stats: Stats,
    /// A sentence for each kind of flaw that the log has.
    pub warnings: Vec<String>,
    /// The `heap` line of a trace.
    pub(crate) heap: Option<Shape>,
    /// Whether it is a trace with a `subject` or `expect` line, as heapfuzz saves its findings.
    pub(crate) is_finding: bool,
    /// What the program could count on where it did not ask for an alignment.
    pub(crate) usual_align: Align,
    pub(crate) torn: bool,
}

/// Reads a log in memory that follows its live blocks. `progress` is told the events so far.
pub fn summarize(source: impl Read, progress: &mut dyn FnMut(u64)) -> Result<Summary, LogError> {
    read(&mut { source }, None, progress, MAX_EVENTS)
}

pub(crate) fn read(
    source: &mut dyn Read,
    details: Option<&mut Details>,
    progress: &mut dyn FnMut(u64),
    max_events: u64,
) -> Result<Summary, LogError> {
    let mut content = Unpacked::new(source).map_err(LogError::new)?;
    let mut lines = LineReader::new(&mut content).map_err(LogError::new)?;
    let (mut importer, mut tracker) = (Importer::new(), Tracker::default());
    tracker.details = details;
    let (mut stretch, mut eventless) = (0, 0);
    while !importer.is_done() {
        let number = tracker.line + 1;
        let line = match lines.next_line() {
            Ok(Some(line)) => line,
            Ok(None) => break,
            Err(LineError::Io(error)) => return Err(LogError::new(error)),
            Err(error) if matches!(importer, Importer::Unknown(_)) => {
                return Err(LogError::at(number, format!("not an allocation log: {error}")));
            }
            Err(error) => return Err(LogError::at(number, error)),
        };
        tracker.line = number;
        let calls_before = tracker.calls;
        importer.line(&line, &mut tracker).map_err(|cause| LogError::at(number, cause))?;
        if tracker.calls == calls_before {
            stretch += line.bytes.len() as u64 + 1;
            eventless += line.bytes.len() as u64 + 1;
            check_eventless(&importer, stretch, eventless, number)?;
        } else if tracker.calls > max_events {
            let cause = "the log is longer than the limit of 100 million events";
            return Err(LogError::at(number, cause));
        } else {
            stretch = 0;
        }
        if number % LINES_PER_REPORT == 0 {
            progress(tracker.calls);
        }
    }
    if content.is_torn() {
        if tracker.line == 0 {
            return Err(LogError::new("the compressed data stops before the log's first line"));
        }
        tracker.note(Quirk::TornArchive);
    }
    let (format, declared) = importer.finish(&mut tracker).map_err(LogError::new)?;
    Ok(Summary {
        stats: Stats { format, ..tracker.stats },
        warnings: tracker.quirks.warnings(),
        heap: declared.heap,
        is_finding: declared.is_finding,
        usual_align: usual_align(format, tracker.address_bits),
        torn: tracker.quirks.count(Quirk::TornLine) + tracker.quirks.count(Quirk::TornArchive) > 0,
    })
}

fn check_eventless(importer: &Importer, stretch: u64, all: u64, line: u64) -> Result<(), LogError> {
    match importer {
        Importer::Unknown(preamble) if stretch > MAX_PREAMBLE => Err(LogError::new(format!(
            "no event within the limit of the first 8 MiB: {}",
            preamble.why_no_log()
        ))),
        _ if stretch > MAX_STRETCH_WITHOUT_EVENT => {
            Err(LogError::at(line, "the text since the last event passes the limit of 64 MiB"))
        }
        _ if all > MAX_BYTES_WITHOUT_EVENT => {
            Err(LogError::at(line, "the text between events passes the limit of 4 GiB in all"))
        }
        _ => Ok(()),
    }
}

/// `malloc` aligns to 16 bytes on 64-bit hosts. The addresses show where it gave less.
fn usual_align(format: Format, address_bits: usize) -> Align {
    match format {
        Format::Rep => Align::from_log2(3),
        _ => Align::from_log2((address_bits | 16).trailing_zeros() as u8),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_event_after_the_limit_is_refused() {
        let log = "+ 0x10 0x8\n- 0x10\n- 0x10\n+ (nil) 0x8\n";
        let within = |limit| read(&mut log.as_bytes(), None, &mut |_| {}, limit);
        assert_eq!(within(4).unwrap().stats.failed, 1);
        assert!(within(3).unwrap_err().to_string().starts_with("line 4: the log is longer"));
    }
}
