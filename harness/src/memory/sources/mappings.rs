//! Whatever the subject maps or has. Its calls to `mmap` and its kin go to the backing store.

use std::ops::Range;
use std::sync::Arc;

use heapfuzz_allocators::Contract;

use super::{Fallback, Load, Loading, Memory};
use crate::error::{Error, Resource};
use crate::memory::backing::{Backing, BackingStore};
use crate::memory::placement::{Addresses, Window};
use crate::memory::serve::serve_calls;
use crate::memory::{Arena, Garbage, Isolation, OnNotice, Store, writable_mapping_at};
use crate::model::{Script, Shape};
use crate::sys::platform;

/// Room for this many regions is made beforehand, as malloc may be the subject.
const RESERVED_REGIONS: usize = 1 << 16;
/// Each page that a block touches is a fault in a new process, up to this much of the block.
const MOST_TOUCHED: usize = 4 << 20;
const TOUCHED_PER_CALL: usize = 64;

pub(crate) struct Mappings {
    /// None if the subject is part of this program.
    load: Option<Load>,
    loading: Loading,
    addresses: Addresses,
}

impl Mappings {
    /// For a subject that is part of this program.
    pub fn new() -> Self {
        Self { load: None, loading: Loading::Once, addresses: Addresses::Repeatable }
    }

    #[cfg(feature = "plugin")]
    pub fn of_library(load: Load, loading: Loading) -> Self {
        Self { load: Some(load), loading, ..Self::new() }
    }

    fn without_shortcuts(&self, addresses: Addresses) -> Arc<dyn Memory> {
        Arc::new(Self { load: self.load.clone(), loading: Loading::InEachProcess, addresses })
    }
}

impl Memory for Mappings {
    /// Nothing else is sure to reset what it has mapped.
    fn isolation(&self) -> Isolation {
        Isolation::ProcessPerHeap
    }

    fn fallback(&self) -> Option<Fallback> {
        (self.addresses == Addresses::Repeatable).then(|| Fallback {
            memory: self.without_shortcuts(Addresses::AsHinted),
            shortcut: "ignored a hint to `mmap`, or loaded the allocator once for many cases",
        })
    }

    fn at_system_addresses(&self) -> Option<Arc<dyn Memory>> {
        Some(self.without_shortcuts(Addresses::Kernel))
    }

    fn attach(&self, arena: &mut Arena, on_notice: OnNotice) -> Result<(), Error> {
        if Backing::lock().is_some() {
            return Ok(());
        }
        arena.reserve_regions(RESERVED_REGIONS);
        Window::find(arena, self.addresses)
            .and_then(|window| Backing::install(window, on_notice))
            .and_then(|()| serve_calls())
            .map_err(Resource::BackingStore.lacking())
    }

    fn loading(&self) -> Option<Loading> {
        self.load.as_ref().map(|_| self.loading)
    }

    fn load(&self, arena: &mut Arena) {
        if let Some(load) = &self.load {
            arena.elsewhere.push(load());
        }
    }

    fn reset(&self, arena: &mut Arena, _: Shape, _: Garbage) -> Result<Range<usize>, Error> {
        self.update_regions(arena);
        Ok(self.bounds(arena))
    }

    fn takes_regions(&self) -> bool {
        false
    }

    fn bounds(&self, _: &Arena) -> Range<usize> {
        Backing::lock().map(|backing| backing.window.range.clone()).unwrap_or_default()
    }

    fn update_regions(&self, arena: &mut Arena) {
        let Some(backing) = Backing::lock() else { return };
        // SAFETY: only a call into the subject changes these, and this follows each that may have.
        unsafe { arena.set_own_regions(backing.accessible()) };
    }

    fn may_stray(&self) -> bool {
        true
    }

    fn adopt(&self, arena: &mut Arena, block: &Range<usize>) -> Option<Range<usize>> {
        let mapped = Backing::lock()?.table.bytes_in(block).total();
        if mapped == block.len() && platform::has_new_fault_handler() {
            Backing::lock()?.commits_on_fault = true;
            self.update_regions(arena);
            return arena.region_of(block).cloned();
        }
        if mapped > 0 || self.bounds(arena).contains(&block.start) {
            return None;
        }
        let found = writable_mapping_at(block.start).filter(|mapping| block.end <= mapping.end)?;
        let meets = |known: &mut Range<usize>| known.start < found.end && found.start < known.end;
        let mut mapping = found.clone();
        for known in arena.elsewhere.extract_if(.., meets) {
            mapping = mapping.start.min(known.start)..mapping.end.max(known.end);
        }
        arena.elsewhere.push(mapping.clone());
        self.update_regions(arena);
        Some(mapping)
    }

    fn store(&self) -> Option<&'static dyn Store> {
        Some(&BackingStore)
    }

    fn cost_of_a_trial(&self, script: &Script, _: &Contract) -> u64 {
        let sizes = script.ops.iter().filter_map(|op| op.bytes());
        sizes.map(|size| (size.min(MOST_TOUCHED) / TOUCHED_PER_CALL) as u64).sum()
    }

    fn origin_of_offsets(&self) -> &'static str {
        "the start of the first block's mapping"
    }
}
