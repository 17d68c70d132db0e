//! Judging a subject: the shadow model, one file for each check, and the probes for leaks.

mod check;
mod checked;
mod checks;
pub(crate) mod leaks;
mod marks;
mod runner;
mod shadow;
mod snapshot;
mod walks;

pub(crate) use checked::{Checked, Tally};
pub(crate) use runner::Runner;
pub(crate) use snapshot::{Depth, Note, Snapshot};
