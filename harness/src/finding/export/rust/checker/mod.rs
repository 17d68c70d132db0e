//! Checks each block that the allocator grants. Blocks go by number; a refused one is passed over.

mod blocks;
mod pattern;
mod regions;
mod settings;

// #if HAS_BACKING
mod backing;

// #endif
// #if CALLS_extend || CALLS_add_region || CALLS_add_touching
mod growth;

// #endif
// #if CALLS_expect_all || CALLS_repeat || CALLS_repeat_within
mod leaks;

// #endif
// #if CALLS_race
pub mod race;

// #endif
// #if CALLS_resize || CALLS_watch
mod resize;

// #endif
// #if HAS_THREADS
mod threads;

// #endif
// #if CALLS_time_limit
pub mod time;

// #endif
// #if CALLS_walked || CALLS_check_walk
mod walk;

// #endif
use std::alloc::Layout;
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::NonNull;

use super::heap_trait::Heap;
use super::{Tested, build};
use blocks::{Live, Released};
use regions::Region;
use settings::PANICS_ON_OOM;

type Block = NonNull<u8>;

pub struct Checked {
    // #if HAS_THREADS
    threads: BTreeMap<usize, std::rc::Rc<threads::Thread>>,
    // #endif
    heap: Box<Tested>,
    blocks: BTreeMap<usize, Live>,
    released: BTreeMap<usize, Released>,
    /// Where the first region started.
    start: usize,
    /// Empty if the allocator gets its own memory. Those that touch count as one.
    regions: Vec<Region>,
    // #if HAS_BACKING
    backing: backing::Backing,
    // #endif
    // #if CALLS_resize || CALLS_watch
    watched: Option<resize::Watched>,
    // #endif
    refusals: usize,
}

fn layout_of(size: usize, align: usize) -> Layout {
    Layout::from_size_align(size, align).unwrap()
}

impl Checked {
    /// `None` if the allocator declines the heap.
    ///
    /// # Safety
    ///
    /// The heap is within the allocator's contract, and no other exists. The checker uses the blocks
    /// that it is granted, so a faulty allocator may crash the process.
    pub unsafe fn new(size: usize, offset: usize) -> Option<Self> {
        let regions = vec![
            // #if HAS_REGIONS
            // SAFETY: no other heap exists.
            unsafe { Region::first(size, offset) },
            // #endif
        ];
        let start = regions.first().map_or(Block::dangling(), |region: &Region| region.start);
        // SAFETY: the region is prepared, or the allocator takes none.
        let mut heap = Box::new(unsafe { build(start, size) }?);
        Some(Self {
            // #if HAS_THREADS
            threads: BTreeMap::new(),
            // #endif
            // #if HAS_BACKING
            // SAFETY: such an allocator may be asked for one byte.
            backing: unsafe { backing::Backing::new(&mut heap, size) },
            // #endif
            // #if CALLS_resize || CALLS_watch
            watched: None,
            // #endif
            heap,
            blocks: BTreeMap::new(),
            released: BTreeMap::new(),
            start: regions.first().map_or(0, |region| region.addresses().start),
            regions,
            refusals: 0,
        })
    }

    /// # Safety
    ///
    /// No live block is ended through it.
    pub unsafe fn heap(&mut self) -> &mut Tested {
        &mut self.heap
    }

    /// The address of the first region.
    pub fn start(&self) -> usize {
        self.start
    }

    pub fn check_memory(&self) {
        for (&number, block) in &self.blocks {
            block.check(number);
        }
        for region in &self.regions {
            region.check_guards();
        }
    }

    fn is_inside(&self, start: usize, size: usize) -> bool {
        self.regions.is_empty() || self.regions.iter().any(|region| region.holds(start, size))
    }

    /// Asks the allocator for `size` bytes.
    fn request(
        &mut self,
        size: usize,
        call: impl FnOnce(&mut Tested) -> Option<Block>,
    ) -> Option<Block> {
        // #if HAS_BACKING
        self.backing.limit(size);
        // #endif
        let answer = catch_unwind(AssertUnwindSafe(|| call(&mut self.heap)));
        // #if HAS_BACKING
        if self.backing.lift_limit(matches!(answer, Ok(None))) {
            // It may give up for lack of memory, and a refusal means nothing.
            return answer.unwrap_or_else(|_| std::process::exit(0));
        }
        // #endif
        let block = match answer {
            Ok(block) => block,
            Err(_) if PANICS_ON_OOM => None,
            Err(panic) => resume_unwind(panic),
        };
        if block.is_none() {
            self.refusals += 1;
        }
        block
    }
}
