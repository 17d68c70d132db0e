//! Finding lost bytes by allocating, which needs no help from the allocator.

mod probe;
mod recovery;
mod steady;
mod unbounded;
mod witness;
mod workload;

pub use probe::{Obtained, Probe, largest_below};
pub(super) use recovery::{Recovery, confirm_walked_leak};
pub(super) use steady::Steady;
pub(super) use unbounded::check_unbounded;
pub use witness::Witness;
