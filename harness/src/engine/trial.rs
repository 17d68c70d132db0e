//! One run of a trace, for a caller who only wants to know how it ends.

use super::Harness;
use crate::error::Error;
use crate::exec::Evidence;
use crate::model::{Call, Kind, Trace};
use crate::oracle::RunOptions;

/// How a trial ended.
#[derive(Clone, Debug, PartialEq)]
pub enum Trial {
    /// All was well, and a block was granted.
    Granted,
    /// All was well, but the region or every request was refused.
    Refused,
    /// A check failed, or the subject died.
    Failed {
        /// The kind of finding that this would be.
        kind: Kind,
        /// What went wrong.
        message: String,
        /// Whether the subject died in a free.
        died_freeing: bool,
    },
}

impl Harness {
    /// Runs a trace with every check, and looks for no cause if it fails.
    #[doc(hidden)]
    pub fn trial(&mut self, trace: &Trace) -> Result<Trial, Error> {
        let script = self.subject.fit(trace.script.clone());
        let done = self.run(&script, RunOptions::WHOLE)?;
        Ok(match done.fault {
            Some(fault) => Trial::Failed {
                kind: fault.kind,
                died_freeing: matches!(fault.evidence, Evidence::Died { call: Call::Free, .. }),
                message: fault.message,
            },
            None if done.tally.counts.granted() > 0 => Trial::Granted,
            None => Trial::Refused,
        })
    }
}
