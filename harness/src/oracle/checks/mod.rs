//! The checks. To add one, write its file and list it here.

mod alignment;
mod backing;
mod bounds;
mod capacity;
mod conformance;
mod content;
mod counter;
pub(super) mod guards;
mod low_water;
mod over_read;
mod overlap;
mod policy;
mod self_check;
mod sizes;
mod totals;
mod walk;
mod waste;

macro_rules! joined {
    () => { () };
    ($first:ty, $($rest:ty,)*) => { ($first, joined!($($rest,)*)) };
}

/// Each hook runs in this order. Nothing may touch a block before its bounds are checked.
pub(super) type AllChecks = joined![
    guards::Guards,
    backing::BackingStore,
    bounds::Bounds,
    alignment::Alignment,
    sizes::Sizes,
    overlap::Overlap,
    over_read::OverRead,
    content::Content,
    conformance::Conformance,
    counter::Counter,
    totals::Totals,
    walk::Walk,
    self_check::SelfCheck,
    policy::Policy,
    capacity::Capacity,
    waste::Waste,
];

/// Those for the blocks that probes take.
pub(super) type ProbeChecks = joined![bounds::Bounds, overlap::Overlap,];
