//! Where a subject's memory comes from. To add a source, write its file and list it here.

pub(crate) mod mappings;
pub(crate) mod regions;
#[cfg(feature = "plugin")]
pub(crate) mod static_array;

use std::ops::Range;
use std::sync::Arc;

use heapfuzz_allocators::Contract;

use super::{Arena, Garbage, Isolation, OnNotice, Store};
use crate::error::Error;
use crate::model::{Script, Shape};

/// Loads a library if it is not yet loaded, and gives its writable segment.
pub(crate) type Load = Arc<dyn Fn() -> Range<usize> + Send + Sync>;

/// When a subject's library is loaded.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Loading {
    /// Once, in a worker whose copies then run the heaps.
    Once,
    /// In each process that runs a heap. A copy would lack the library's threads, and would share
    /// its shared mappings.
    InEachProcess,
}

/// A slower way to provide the same memory, for a subject that a shortcut has misled.
pub(crate) struct Fallback {
    pub memory: Arc<dyn Memory>,
    /// Completes "a case failed only because heapfuzz ...".
    pub shortcut: &'static str,
}

/// A source of memory. The layers above ask it what it can do, and never which one it is.
///
/// It is shared between processes, so what it learns of one heap it keeps in that heap's [`Arena`].
pub(crate) trait Memory: Send + Sync {
    /// The least isolation that gives each heap a fresh start.
    fn isolation(&self) -> Isolation;

    /// The same memory with no shortcuts, to search on with. `None` if it takes none.
    fn fallback(&self) -> Option<Fallback>;

    /// The same memory at the addresses that the system would choose, if the harness chooses others.
    /// Runs on it do not repeat.
    fn at_system_addresses(&self) -> Option<Arc<dyn Memory>> {
        None
    }

    /// Readies this process for the source. It may be called again.
    fn attach(&self, _arena: &mut Arena, _on_notice: OnNotice) -> Result<(), Error> {
        Ok(())
    }

    /// When [`load`](Self::load) is due, if it has anything to do.
    fn loading(&self) -> Option<Loading> {
        None
    }

    /// Loads the subject's library into this process, which runs the subject's own code.
    fn load(&self, _arena: &mut Arena) {}

    /// Readies the memory for a new heap, once the last one is gone. It gives the first region, or
    /// else the addresses where most blocks will lie.
    fn reset(
        &self,
        arena: &mut Arena,
        shape: Shape,
        garbage: Garbage,
    ) -> Result<Range<usize>, Error>;

    /// Whether the harness lays out the subject's memory. Only then has it guards, can it be given
    /// more, and do a trace's shapes and addresses mean anything.
    fn takes_regions(&self) -> bool;

    /// From the lowest address that a block may be given to the highest.
    fn bounds(&self, arena: &Arena) -> Range<usize> {
        let lowest = arena.regions().first().map_or(0, |region| region.start);
        let highest = arena.regions().last().map_or(0, |region| region.end);
        lowest..highest
    }

    /// Brings the arena's regions up to date, after the subject has called its store.
    fn update_regions(&self, _arena: &mut Arena) {}

    /// Whether blocks may lie in memory outside the [`bounds`](Self::bounds).
    fn may_stray(&self) -> bool {
        false
    }

    /// Makes a region of the memory that `block` lies in, if the subject may have that. It gives
    /// that memory.
    fn adopt(&self, _arena: &mut Arena, _block: &Range<usize>) -> Option<Range<usize>> {
        None
    }

    /// The store that the subject draws on as it goes. Without one, a heap has a known size, so it
    /// can be filled and its counts can be checked. With one, a trace's heap size is a quota.
    fn store(&self) -> Option<&'static dyn Store> {
        None
    }

    /// What the memory adds to one run of `script`, in calls into the subject.
    fn cost_of_a_trial(&self, script: &Script, contract: &Contract) -> u64 {
        const MOST_FILLED: usize = 32 << 20;
        const BYTES_PER_CALL: usize = 512;
        let filled = if contract.addressable { script.heap.size.min(MOST_FILLED) } else { 0 };
        (filled / BYTES_PER_CALL) as u64
    }

    /// What reports count offsets from.
    fn origin_of_offsets(&self) -> &'static str {
        "the heap's first byte"
    }
}
