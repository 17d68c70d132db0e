//! Fuzz a memory allocator under a shadow model that checks that free bytes are conserved.
//!
//! Describe the allocator once as a [`Subject`]: from a [`RegionAllocator`] implementation, a
//! `GlobalAlloc`, an `allocator-api2` `Allocator` or a C library. Then each of these is one line:
//!
//! | For | Write |
//! |---|---|
//! | a test that runs seeded cases and shrinks | [`assert_sound`] |
//! | a test that replays saved crashes | [`assert_regressions`] |
//! | a cargo-fuzz target | [`fuzz_target!`] |
//! | findings as values | [`Harness`] |
//!
//! ```
//! use std::alloc::Layout;
//! use std::ptr::NonNull;
//!
//! use heapfuzz::{Campaign, Harness, Kind, RegionAllocator, Subject};
//!
//! /// A bump allocator, which never takes anything back.
//! struct Bump {
//!     next: NonNull<u8>,
//!     left: usize,
//! }
//!
//! impl RegionAllocator for Bump {
//!     unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
//!         Some(Self { next: start, left: size })
//!     }
//!
//!     unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
//!         let padding = self.next.align_offset(layout.align());
//!         self.left = self.left.checked_sub(padding)?.checked_sub(layout.size())?;
//!         // SAFETY: that many bytes were left in the region.
//!         unsafe {
//!             self.next = self.next.add(padding + layout.size());
//!             Some(self.next.sub(layout.size()))
//!         }
//!     }
//!
//!     unsafe fn deallocate(&mut self, _: NonNull<u8>, _: Layout) {}
//! }
//!
//! let outcome = Harness::new(&Subject::of::<Bump>("bump")).fuzz(&Campaign::default())?;
//! let finding = &outcome.findings()[0];
//! assert_eq!((finding.kind(), finding.trace().len()), (Kind::Leak, 1));
//! println!("{finding}");
//! # Ok::<(), heapfuzz::Error>(())
//! ```
//!
//! Features: `plugin` loads C allocators from shared libraries, and `proptest` adds a strategy.

#[cfg(not(all(unix, target_pointer_width = "64")))]
compile_error!("the heapfuzz harness needs a 64-bit Unix host");

mod arena;
mod engine;
mod error;
mod generate;
mod in_process;
mod isolate;
mod kind;
mod libfuzzer;
mod plugin;
mod probe;
mod ranges;
mod report;
mod rig;
mod run;
mod shrink;
mod subject;
mod sys;
mod testing;
mod text;
mod trace;

pub use engine::{Campaign, Finding, Harness, Outcome};
pub use error::Error;
pub use generate::BreakHeap;
#[cfg(feature = "proptest")]
pub use generate::traces;
pub use heapfuzz_allocators::{Contract, Placement, Recovers, RegionAllocator, Unsupported};
pub use kind::Kind;
pub use subject::Subject;
pub use testing::{assert_regressions, assert_sound};
pub use trace::{Trace, TraceError};

/// Shared with the other heapfuzz crates, which pin this one's exact version, and with this
/// crate's macros. Like every item hidden from the docs, it is not a stable API.
#[doc(hidden)]
pub mod __internal {
    pub use crate::engine::Progress;
    pub use crate::in_process::InProcess;
    pub use crate::isolate::isolated;
    pub use crate::libfuzzer::{Recipe, cross_inputs, mutate_input, run_input};
    pub use crate::plugin::linked_subject;
    pub use crate::probe::{
        Witness, Yield, fill, fill_exactly, header_size, largest_below, release,
    };
    pub use crate::rig::{Held, NotAsked, Rig};
    pub use crate::subject::{Limits, Origin, Skip};
    pub use crate::sys::{catch_interrupts, interrupted};
    pub use crate::testing::check_expectation;
    pub use crate::text::*;
    pub use crate::trace::*;

    /// The text of `heapfuzz.h`.
    pub const C_HEADER: &str = include_str!("../include/heapfuzz.h");
}
