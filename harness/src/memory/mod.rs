//! Where a subject's bytes come from, and what they are filled with.

mod arena;
pub(crate) mod pattern;
mod vector;

pub(crate) use arena::{Arena, GAP_BELOW, Garbage, REGION_SPACING};
pub(crate) use vector::{accelerated, prefetch};
