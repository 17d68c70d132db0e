//! The parser of each format, behind one type.

use super::android;
use super::console::Reading;
use super::esp::{Dump, SystemView};
use super::fields::prefixed_hex;
use super::heaptrack::Heaptrack;
use super::ltrace::Ltrace;
use super::mbed::Mbed;
use super::mtrace::Mtrace;
use super::recorded::Recorded;
use super::rep::Rep;
use super::trace::Trace;
use super::tracker::Tracker;
use super::valgrind::Valgrind;
use crate::quirks::Quirk;
use crate::stats::Format;

pub(super) enum Parser {
    Mtrace(Mtrace),
    Recorded(Recorded),
    Valgrind(Valgrind),
    Heaptrack(Box<Heaptrack>),
    Mbed(Mbed),
    Dump(Dump),
    SystemView(SystemView),
    Android,
    Ltrace(Ltrace),
    Rep(Rep),
    Trace(Trace),
}

impl Parser {
    /// For the formats whose records have a mark that other text is unlikely to have.
    pub fn of_marked_record(line: &[u8]) -> Option<Self> {
        line.iter().find(|byte| byte.is_ascii_digit())?;
        Some(if Valgrind::recognises(line) {
            Self::Valgrind(Valgrind::default())
        } else if Mbed::recognises(line) {
            Self::Mbed(Mbed::default())
        } else if Dump::recognises(line) {
            Self::Dump(Dump::default())
        } else if SystemView::recognises(line) {
            Self::SystemView(SystemView::default())
        } else if android::recognises(line) {
            Self::Android
        } else if Ltrace::recognises(line) {
            Self::Ltrace(Ltrace::default())
        } else {
            return None;
        })
    }

    /// Whether a last line without its ending can be trusted. A number that is cut short still
    /// parses, so none that matters may be at its end, unless it is as long as the addresses.
    fn is_whole(&self, text: &[u8], tracker: &Tracker<'_>) -> bool {
        let last = text.rsplit(|byte| !byte.is_ascii_alphanumeric()).next().unwrap_or(text);
        let digits = |address: u64| address.checked_ilog(16);
        let is_address =
            |address| address != 0 && digits(address) >= digits(tracker.run.address_bits);
        match self {
            Self::Dump(_) | Self::SystemView(_) => true,
            Self::Android if android::has_times(text) => true,
            Self::Mbed(_) | Self::Android | Self::Ltrace(_) => {
                last.is_empty() || prefixed_hex(last).is_some_and(is_address)
            }
            _ => false,
        }
    }

    #[inline]
    pub fn line(&mut self, text: &[u8], terminated: bool, tracker: &mut Tracker<'_>) -> Reading {
        match self {
            Self::Rep(rep) => Reading::understood_if(rep.line(text, tracker)),
            // A capture is often pasted up to its failure, which is certain even if its size is not.
            // The plain figures stay those of whole lines.
            Self::Mtrace(log)
                if !terminated && tracker.sites.is_some() && Mtrace::ends_in_failure(text) =>
            {
                tracker.note(Quirk::TornFailure);
                log.line(text, tracker)
            }
            _ if !terminated && !self.is_whole(text, tracker) => {
                tracker.note(Quirk::TornLine);
                Reading::Understood
            }
            Self::Mtrace(log) => log.line(text, tracker),
            Self::Recorded(log) => log.line(text, tracker),
            Self::Valgrind(log) => log.line(text, tracker),
            Self::Heaptrack(log) => log.line(text, tracker),
            Self::Mbed(log) => log.line(text, tracker),
            Self::Dump(log) => log.line(text, tracker),
            Self::SystemView(log) => log.line(text, tracker),
            Self::Android => android::line(text, tracker),
            Self::Ltrace(log) => log.line(text, tracker),
            Self::Trace(_) => Reading::Foreign,
        }
    }

    /// `None` if it was no log after all.
    pub fn finish(self, tracker: &mut Tracker<'_>) -> Result<Option<Format>, String> {
        Ok(Some(match self {
            Self::Mtrace(mut log) => return Ok(log.finish(tracker).then_some(Format::Mtrace)),
            Self::Recorded(_) => Format::Record,
            Self::Valgrind(log) => {
                log.finish(tracker);
                Format::Valgrind
            }
            Self::Heaptrack(log) => log.format(),
            Self::Mbed(mut log) => {
                log.finish(tracker);
                Format::Mbed
            }
            Self::Dump(mut log) => {
                log.finish(tracker);
                Format::EspDump
            }
            Self::SystemView(mut log) => {
                log.finish(tracker);
                Format::SystemView
            }
            Self::Android => Format::Android,
            Self::Ltrace(log) => {
                log.finish(tracker);
                Format::Ltrace
            }
            Self::Rep(mut log) => {
                log.finish(tracker);
                Format::Rep
            }
            Self::Trace(trace) => trace.finish().map(|()| Format::Trace)?,
        }))
    }
}
