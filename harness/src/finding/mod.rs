//! From a fault to the operation that caused it, a report and a stand-alone test.

mod diagnose;
mod diagnosis;
mod export;
mod map;
mod record;
mod report;

pub(crate) use diagnose::diagnose;
pub use record::Finding;
