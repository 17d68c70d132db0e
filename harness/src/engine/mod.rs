//! Replays, shrinks and campaigns, as the parent of the workers runs them.

mod allowance;
mod basis;
mod campaign;
mod confirm;
mod harness;
mod keys;
mod known;
mod likeness;
mod minimize;
mod outcome;
mod profile;
mod shards;
mod trial;
mod unsettled;
mod way_past;

pub use basis::Reach;
pub use campaign::{Campaign, Progress};
pub(crate) use confirm::without_shortcuts;
pub use harness::Harness;
pub use outcome::Outcome;
pub use profile::Profile;
pub use trial::Trial;
