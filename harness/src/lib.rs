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

mod engine;
mod error;
mod exec;
mod finding;
mod format;
mod frontend;
mod memory;
mod model;
mod oracle;
mod ranges;
mod search;
mod subject;
mod sys;
mod text;
mod wire;
mod worker;

pub use engine::{Campaign, Harness, Outcome, Profile};
pub use error::Error;
pub use finding::Finding;
pub use format::{TraceError, contract_with};
#[cfg(feature = "proptest")]
pub use frontend::traces;
pub use frontend::{assert_regressions, assert_sound};
pub use heapfuzz_allocators::{
    Contract, Fit, Placement, Reallocs, Recovers, RegionAllocator, Unsupported,
};
pub use model::{Kind, Trace};
pub use search::BreakHeap;
pub use subject::{ChildAllocator, OffsetAllocator, Offsets, Parent, Subject};

/// What the other heapfuzz crates, which pin this one's exact version, and this crate's macros
/// need. Like every item hidden from the docs, it is not a stable API.
#[doc(hidden)]
pub mod __internal {
    // For the macros.
    pub use crate::frontend::{TargetSpec, cross_inputs, mutate_input, run_input};
    pub use crate::subject::linked_subject;

    // For the tests that earlier releases exported.
    pub use crate::subject::Child;

    // For the commands, the catalog and the benchmarks.
    pub use crate::engine::{Progress, Reach, Trial};
    pub use crate::error::{Cause, LoadProblem};
    pub use crate::finding::{CGlue, ContractLine};
    pub use crate::format::contract_text;
    pub use crate::format::{list_traces, parse_number, read_raw, trace_files};
    pub use crate::frontend::{InProcess, check_expectation};
    pub use crate::model::ignored_kinds;
    pub use crate::oracle::{Answers, ListedCheck};
    pub use crate::subject::{Origin, linked_malloc};
    pub use crate::sys::coverage::{COVERAGE_HOOKS, Site};
    pub use crate::sys::{catch_interrupts, exit_on_abort, interrupted, may_execute};
    pub use crate::text::{counted, printable, quoted, shell_word};
    #[cfg(feature = "plugin")]
    pub use crate::worker::{
        LIBRARY_DATA_ROLE, malloc_subject, settle_recovery, undefined_symbols,
    };

    // For reading logs.
    pub use crate::format::{HEADER, Line, LineError, LineReader};
    pub use crate::format::{Statement, TraceParser, starts_as_trace};
    pub use crate::model::{Align, BlockId, Expect, Op, Shape, Side, default_name};
    pub use crate::model::{Limits, MAX_EVENTS, MAX_HEAP, Skip};

    // For replaying them.
    pub use crate::exec::{Block, Effect, Instance};
    pub use crate::oracle::leaks::{Dry, Excuse, Obtained, Probe, Witness, largest_below};
    pub use crate::worker::isolated;

    /// The text of `heapfuzz.h`.
    pub const C_HEADER: &str = include_str!("../include/heapfuzz.h");
}
