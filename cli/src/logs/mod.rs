//! The commands that read allocation logs.

mod explain;
mod html;
mod import;
mod input;
mod json;
mod meter;
mod output;
mod report;
mod stats;
mod text;
mod wording;

pub(crate) use explain::Explain;
pub(crate) use import::Import;
pub(crate) use stats::Stats;
