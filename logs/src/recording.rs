//! A log that has been read and can be replayed.

use std::io::{self, Read};
use std::ops::ControlFlow;

use heapfuzz::__internal::{Align, MAX_EVENTS};

use crate::error::LogError;
use crate::event::Event;
use crate::read::{Details, Summary, read};
use crate::sites::SiteId;

/// A log with all its events and call sites.
pub struct Recording {
    summary: Summary,
    details: Details,
}

impl Recording {
    /// Reads a log. `progress` is told the events so far.
    pub fn read(mut source: impl Read, progress: &mut dyn FnMut(u64)) -> Result<Self, LogError> {
        let mut details = Details::default();
        let summary = read(&mut source, Some(&mut details), progress, MAX_EVENTS)?;
        details.store.check().map_err(|error| {
            LogError::new(format!(
                "cannot keep the events in a temporary file (see TMPDIR): {error}"
            ))
        })?;
        Ok(Self { summary, details })
    }

    /// The figures and warnings.
    #[must_use]
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    pub(crate) fn site_name(&self, site: SiteId) -> Option<String> {
        self.details.sites.name(site)
    }

    /// Visits the events until `visit` breaks. `usual` is the alignment where the log has none.
    #[inline]
    pub(crate) fn try_each<B>(
        &self,
        usual: Align,
        visit: impl FnMut(&Event) -> ControlFlow<B>,
    ) -> io::Result<Option<B>> {
        self.details.store.try_each(usual, visit)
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
