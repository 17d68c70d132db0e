//! The parent's side: it gives jobs to workers, and turns their faults into findings.

mod campaign;
mod diagnose;
mod harness;
mod jobs;
mod outcome;
mod remote;

pub use campaign::{Campaign, Progress};
pub(crate) use diagnose::Diagnosis;
pub use harness::Harness;
pub use outcome::{Finding, Outcome};
