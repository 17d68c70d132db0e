//! Where a subject's bytes come from, and what they are filled with.

mod arena;
#[cfg(target_arch = "x86_64")]
mod avx2;
mod backing;
mod own_mappings;
mod page_table;
pub(crate) mod pattern;
#[cfg(feature = "plugin")]
mod segment;
mod serve;
mod vector;

pub(crate) use arena::{Arena, GAP_BELOW, Garbage, REGION_SPACING};
pub(crate) use backing::{Backing, Caller};
pub(crate) use own_mappings::writable_mapping_at;
#[cfg(feature = "plugin")]
pub(crate) use segment::Segment;
pub(crate) use serve::serve_calls;
pub(crate) use vector::{accelerated, prefetch};
