//! Streams a log of any format through the block tracker, within the limits.

mod addresses;
mod android;
mod boots;
mod console;
mod esp;
mod fields;
mod heaptrack;
mod importer;
mod ltrace;
mod mbed;
mod modules;
mod mtrace;
mod parser;
mod recorded;
mod rep;
mod restarts;
mod stacks;
mod trace;
mod tracker;
mod valgrind;

use std::io::Read;

use heapfuzz::__internal::{Align, LineError, LineReader, MAX_EVENTS, Shape, counted};

use crate::error::LogError;
use crate::quirks::Quirk;
use crate::sites::Sites;
use crate::stats::{Format, Stats};
use crate::store::EventStore;
use crate::unpack::Unpacked;
pub use boots::Boot;
use importer::Importer;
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
    /// How many runs the log holds.
    pub boots: u64,
    /// The run that the figures are of, from 1.
    pub boot: u64,
    /// How many lines look like a record and cannot be read.
    pub unreadable_lines: u64,
    /// The bytes of each logged size that are the allocator's header.
    pub included_header: u64,
    /// The size on a `= Heap` line.
    pub(crate) stated_heap: Option<u64>,
    pub(crate) is_of_process: bool,
    /// Whether the log gives the addresses of its blocks.
    pub(crate) has_addresses: bool,
    /// The `heap` line of a trace.
    pub(crate) heap: Option<Shape>,
    /// Whether it is a trace with a `subject` or `expect` line, as heapfuzz saves its findings.
    pub(crate) is_finding: bool,
    /// What the program could count on where it did not ask for an alignment.
    pub(crate) usual_align: Align,
    pub(crate) torn: bool,
    /// The last line, if it is a failed request whose size may lack digits.
    pub(crate) torn_failure: Option<u64>,
}

/// Reads a log in memory that follows its live blocks. `progress` is told the events so far.
pub fn summarize(source: impl Read, progress: &mut dyn FnMut(u64)) -> Result<Summary, LogError> {
    summarize_boot(source, Boot::Last, progress)
}

/// As [`summarize`], for any of the log's runs.
pub fn summarize_boot(
    mut source: impl Read,
    boot: Boot,
    progress: &mut dyn FnMut(u64),
) -> Result<Summary, LogError> {
    Ok(read(&mut source, boot, None, progress, MAX_EVENTS)?.0)
}

/// The events are kept if there are `sites` to name their callers.
pub(crate) fn read(
    source: &mut dyn Read,
    boot: Boot,
    sites: Option<&mut Sites>,
    progress: &mut dyn FnMut(u64),
    max_events: u64,
) -> Result<(Summary, Option<EventStore>), LogError> {
    let mut content = Unpacked::new(source).map_err(LogError::new)?;
    let mut lines = LineReader::new(&mut content).map_err(LogError::new)?;
    let (mut importer, mut tracker) = (Importer::new(), Tracker::new(boot, sites));
    let (mut stretch, mut eventless) = (0, 0);
    while !importer.is_done() {
        let number = tracker.line + 1;
        let line = match lines.next_line() {
            Ok(Some(line)) => line,
            Ok(None) => break,
            Err(LineError::Io(error)) => return Err(LogError::new(error)),
            Err(error) if !importer.knows_format() => {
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
            check_eventless(&importer, &tracker, stretch, eventless)?;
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
    let last_line = tracker.line;
    let (boots, quirks) = tracker.finish();
    let Some((number, run)) = boots.kept else {
        let held = counted(boots.count, "boot");
        return Err(LogError::new(format!("there is no such boot: the log holds {held}")));
    };
    let mut warnings = quirks.warnings();
    if boots.count > 1 {
        let runs = match format {
            Format::Record => "programs that one process ran in turn",
            Format::EspDump => "dumps",
            _ => "boots",
        };
        warnings.push(format!(
            "the log holds {} {runs}; this is number {number}, from line {} (see --boot)",
            boots.count, run.first_line
        ));
    }
    let is_torn = quirks.count(Quirk::TornLine) + quirks.count(Quirk::TornArchive) > 0;
    let summary = Summary {
        stats: Stats { format, ..run.stats },
        warnings,
        boots: boots.count,
        boot: number,
        unreadable_lines: quirks.count(Quirk::Unreadable),
        included_header: run.included_header(),
        stated_heap: run.stated_heap,
        is_of_process: match format {
            Format::Mtrace => run.is_from_glibc || run.address_bits > u32::MAX.into(),
            Format::Mbed | Format::EspDump | Format::SystemView | Format::Rep | Format::Trace => {
                false
            }
            _ => true,
        },
        has_addresses: run.address_bits != 0,
        heap: declared.heap,
        is_finding: declared.is_finding,
        usual_align: usual_align(format, run.address_bits),
        torn: is_torn && number == boots.count,
        torn_failure: (quirks.count(Quirk::TornFailure) > 0).then_some(last_line),
    };
    Ok((summary, run.events))
}

fn check_eventless(
    importer: &Importer,
    tracker: &Tracker<'_>,
    stretch: u64,
    all: u64,
) -> Result<(), LogError> {
    let line = tracker.line;
    match importer.knows_format() {
        false if stretch > MAX_PREAMBLE => Err(LogError::new(format!(
            "no event within the limit of the first 8 MiB: {}",
            importer.why_no_log(tracker)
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
fn usual_align(format: Format, address_bits: u64) -> Align {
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
        let within = |limit| read(&mut log.as_bytes(), Boot::Last, None, &mut |_| {}, limit);
        assert_eq!(within(4).unwrap().0.stats.failed, 1);
        assert!(within(3).err().unwrap().to_string().starts_with("line 4: the log is longer"));
    }
}
