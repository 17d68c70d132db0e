//! Replays, shrinks and campaigns, as the parent of the workers runs them.

mod basis;
mod campaign;
mod harness;
mod outcome;

pub use campaign::{Campaign, Progress};
pub use harness::Harness;
pub use outcome::Outcome;
