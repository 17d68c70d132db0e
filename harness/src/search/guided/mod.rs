//! The built-in engine's search, where the subject reports its coverage.

mod changes;
mod corpus;
mod goal;
mod guide;
mod knobs;
mod solver;

pub(crate) use corpus::Corpus;
pub(crate) use guide::Guide;
