//! A log that has been read and can be replayed.

use std::io::{self, Read};
use std::ops::ControlFlow;

use heapfuzz::__internal::{Align, MAX_EVENTS, Op};

use crate::error::LogError;
use crate::event::{Event, narrow};
use crate::read::{Boot, Summary, read};
use crate::sites::{SiteId, Sites, Symbols};
use crate::store::EventStore;

/// One run of a log, with all its events and call sites.
pub struct Recording {
    summary: Summary,
    events: EventStore,
    sites: Sites,
    /// What is taken off each size.
    removed_header: usize,
}

impl Recording {
    /// Reads the last run of a log. `progress` is told the events so far.
    pub fn read(source: impl Read, progress: &mut dyn FnMut(u64)) -> Result<Self, LogError> {
        Self::read_boot(source, Boot::Last, Symbols::default(), progress)
    }

    /// Reads any run of a log, and names its call sites from `symbols`.
    pub fn read_boot(
        mut source: impl Read,
        boot: Boot,
        symbols: Symbols,
        progress: &mut dyn FnMut(u64),
    ) -> Result<Self, LogError> {
        let mut sites = Sites::new(symbols);
        let (mut summary, events) =
            read(&mut source, boot, Some(&mut sites), progress, MAX_EVENTS)?;
        summary.warnings.extend(sites.finish());
        let mut events = events.unwrap_or_default();
        events.check().map_err(|error| {
            LogError::new(format!(
                "cannot keep the events in a temporary file (see TMPDIR): {error}"
            ))
        })?;
        Ok(Self { summary, events, sites, removed_header: 0 })
    }

    /// From now on, sizes are what the program asked for: `header` bytes less than the log says.
    pub fn remove_header(&mut self, header: u64) {
        self.removed_header = narrow(header);
    }

    /// Whether a process with virtual memory made the log, as opposed to a device.
    pub(crate) fn is_of_process(&self) -> bool {
        self.summary.is_of_process
    }

    pub(crate) fn removed_header(&self) -> usize {
        self.removed_header
    }

    /// The figures and warnings.
    #[must_use]
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    pub(crate) fn site_name(&self, site: SiteId) -> Option<String> {
        self.sites.name(site)
    }

    /// Visits the events until `visit` breaks. `usual` is the alignment where the log has none.
    #[inline]
    pub(crate) fn try_each<B>(
        &self,
        usual: Align,
        mut visit: impl FnMut(&Event) -> ControlFlow<B>,
    ) -> io::Result<Option<B>> {
        self.events.try_each(usual, |event| {
            if let Op::Alloc { size, .. } | Op::Realloc { size, .. } = &mut event.op {
                *size = size.saturating_sub(self.removed_header);
            }
            visit(event)
        })
    }

    /// Visits every event, for work that ignores the assumed alignment.
    #[inline]
    pub(crate) fn each(&self, mut visit: impl FnMut(&Event)) -> io::Result<()> {
        let visit = |event: &Event| {
            visit(event);
            ControlFlow::<()>::Continue(())
        };
        self.try_each(Align::ONE, visit).map(drop)
    }
}
