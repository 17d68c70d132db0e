//! Replays, shrinks and campaigns, as the parent of the workers runs them.

mod basis;
mod campaign;
mod harness;
mod minimize;
mod outcome;
mod profile;

pub use campaign::{Campaign, Progress};
pub use harness::Harness;
pub use outcome::Outcome;
pub use profile::Profile;
