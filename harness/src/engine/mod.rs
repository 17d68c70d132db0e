//! Replays, shrinks and campaigns, as the parent of the workers runs them.

mod allowance;
mod basis;
mod campaign;
mod confirm;
mod harness;
mod minimize;
mod outcome;
mod profile;
mod trial;
mod unsettled;
mod way_past;

pub use campaign::{Campaign, Progress};
pub(crate) use confirm::without_shortcuts;
pub use harness::Harness;
pub use outcome::Outcome;
pub use profile::Profile;
pub use trial::Trial;
