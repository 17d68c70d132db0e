//! Where a subject's bytes come from, and what they are filled with.

mod arena;
#[cfg(target_arch = "x86_64")]
mod avx2;
mod backing;
mod own_mappings;
mod page_table;
pub(crate) mod pattern;
#[cfg(all(feature = "plugin", target_os = "linux"))]
mod segment;
#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86")))]
mod serve;
mod vector;

pub(crate) use arena::{Arena, GAP_BELOW, Garbage, REGION_SPACING};
pub(crate) use backing::{Backing, Caller};
pub(crate) use own_mappings::writable_mapping_at;
#[cfg(all(feature = "plugin", target_os = "linux"))]
pub(crate) use segment::Segment;
#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86")))]
pub(crate) use serve::serve_calls;
pub(crate) use vector::{accelerated, prefetch};

#[cfg(not(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86"))))]
pub(crate) fn serve_calls() -> std::io::Result<()> {
    Err(std::io::Error::other("an allocator that maps its own memory needs Linux on x86 or x86-64"))
}
