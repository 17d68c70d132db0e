//! Judging a subject: the shadow model, one file for each check, and the probes for leaks.

mod check;
mod checked;
mod checks;
mod fresh_process;
mod inspect;
pub(crate) mod leaks;
mod listing;
mod marks;
mod options;
mod runner;
mod shadow;
mod snapshot;
mod tally;
mod walks;
mod waste;

pub(crate) use checked::Checked;
pub use listing::ListedCheck;
pub(crate) use listing::{Listing, PROMISED_FITS};
pub(crate) use options::{Budget, LeakProof, Probes, RaceRuns, RunOptions};
pub(crate) use runner::Runner;
pub(crate) use snapshot::{Depth, Note, Snapshot};
pub use tally::Answers;
pub(crate) use tally::{Counts, Tally};
