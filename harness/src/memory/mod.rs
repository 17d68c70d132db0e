//! Where a subject's bytes come from, and what they are filled with.

mod arena;
#[cfg(target_arch = "x86_64")]
mod avx2;
mod backing;
mod isolation;
mod own_mappings;
mod page_table;
pub(crate) mod pattern;
mod placement;
#[cfg(feature = "plugin")]
mod segment;
mod serve;
pub(crate) mod sources;
mod store;
mod vector;

pub(crate) use arena::{Arena, GAP_BELOW, Garbage, REGION_SPACING};
#[cfg(feature = "plugin")]
pub(crate) use backing::Backing;
pub(crate) use isolation::Isolation;
pub(crate) use own_mappings::writable_mapping_at;
#[cfg(feature = "plugin")]
pub(crate) use segment::Segment;
pub(crate) use sources::{Loading, Memory};
pub(crate) use store::{Allowance, Caller, Notice, OnNotice, Refusals, Store, Unserved, Usage};
pub(crate) use vector::{accelerated, prefetch};
