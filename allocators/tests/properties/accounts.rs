//! Under random use, every byte of every heap is accounted for and every promise is kept.
//!
//! The harness checks far more. This keeps the crate testable without it.

use std::alloc::Layout;
use std::ops::Range;
use std::ptr::NonNull;

use heapfuzz_allocators::*;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::memory::{Memory, layout};

const REGION_SLOT: usize = 1 << 16;

struct Live {
    block: NonNull<u8>,
    layout: Layout,
    fill: u8,
}

struct Run<A> {
    heap: A,
    rng: Xoshiro256PlusPlus,
    regions: Vec<Range<usize>>,
    live: Vec<Live>,
    memory: Memory,
}

fn coalesced(mut ranges: Vec<Range<usize>>) -> Vec<Range<usize>> {
    ranges.sort_by_key(|range| range.start);
    ranges.dedup_by(|next, run| {
        assert!(run.end <= next.start, "{run:x?} overlaps {next:x?}");
        let touches = run.end == next.start;
        if touches {
            run.end = next.end;
        }
        touches
    });
    ranges
}

/// The offset in its slot and the size of a region within the contract.
fn region_shape(contract: Contract, rng: &mut Xoshiro256PlusPlus) -> (usize, usize) {
    let most = 1usize << rng.random_range(4..16);
    let size = rng.random_range(0..most).next_multiple_of(contract.heap_multiple);
    let offset = rng.random_range(0..32usize).next_multiple_of(contract.heap_align);
    (offset, if contract.heap_power_of_two { most } else { size })
}

impl<A: RegionAllocator> Run<A> {
    fn new(seed: u64) -> Option<Self> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let memory = Memory::new(3 * REGION_SLOT);
        let (offset, size) = region_shape(A::contract(), &mut rng);
        let region = memory.address(offset)..memory.address(offset + size);
        Some(Self {
            // SAFETY: the region is within the contract, and is dropped after the heap.
            heap: unsafe { A::from_region(memory.at(offset), size)? },
            rng,
            regions: vec![region],
            live: Vec::new(),
            memory,
        })
    }

    fn footprint(&self, live: &Live) -> Range<usize> {
        // SAFETY: the block is live.
        unsafe { self.heap.footprint(live.block, live.layout) }.unwrap()
    }

    /// Checks that the walks and footprints cover the regions exactly, and returns the gaps.
    fn audit(&self) -> Vec<Range<usize>> {
        self.heap.self_check().unwrap();
        let mut free = Vec::new();
        self.heap.walk_free(&mut |range| free.push(range)).unwrap();
        assert_eq!(self.heap.free_bytes(), Some(free.iter().map(Range::len).sum()));
        let mut all = free.clone();
        self.heap.walk_overhead(&mut |range| all.push(range)).unwrap();
        all.extend(self.live.iter().map(|live| self.footprint(live)));
        assert_eq!(coalesced(all), self.regions);
        coalesced(free)
    }

    fn random_layout(&mut self) -> Layout {
        let most_size = 1usize << self.rng.random_range(1..14);
        let most_align_bits = if self.rng.random_ratio(1, 8) { 15 } else { 5 };
        let align = 1 << self.rng.random_range(0..most_align_bits);
        layout(self.rng.random_range(0..most_size), align)
    }

    fn adopt(&mut self, block: NonNull<u8>, layout: Layout) {
        assert!(block.addr().get().is_multiple_of(layout.align()));
        let fill = self.rng.random();
        if A::contract().addressable {
            // SAFETY: the block is live, and all of its granted size is ours.
            unsafe { block.write_bytes(fill, self.heap.granted_size(block, layout).unwrap()) };
        }
        self.live.push(Live { block, layout, fill });
    }

    fn check_content(block: NonNull<u8>, size: usize, fill: u8) {
        if A::contract().addressable {
            // SAFETY: callers name live bytes that have been written.
            let content = unsafe { NonNull::slice_from_raw_parts(block, size).as_ref() };
            assert!(content.iter().all(|&byte| byte == fill));
        }
    }

    fn allocate(&mut self, mut gaps: Vec<Range<usize>>) {
        let layout = self.random_layout();
        gaps.retain(|gap| self.heap.promises_fit(gap.clone(), layout, None));
        // SAFETY: no contract limits the layout.
        let block = unsafe { self.heap.allocate(layout) };
        assert_eq!(block.is_some(), !gaps.is_empty(), "the promise for {layout:?} is not exact");
        let Some(block) = block else { return };
        let chosen = match A::contract().placement {
            Placement::FirstFit => gaps.first(),
            Placement::BestFit => gaps.iter().min_by_key(|gap| gap.len()),
            _ => None,
        };
        assert!(chosen.is_none_or(|gap| gap.contains(&block.addr().get())));
        self.adopt(block, layout);
    }

    fn allocate_at(&mut self, gaps: &[Range<usize>]) {
        let layout = self.random_layout();
        let address = self.rng.random_range(self.regions[0].clone()) & !7;
        let address = address.next_multiple_of(layout.align());
        let promised =
            |gap: &Range<usize>| self.heap.promises_fit(gap.clone(), layout, Some(address));
        let promised = gaps.iter().any(promised);
        // SAFETY: no contract limits the layout.
        if let Ok(block) = unsafe { self.heap.allocate_at(address, layout) } {
            assert_eq!(block.map(|block| block.addr().get()), promised.then_some(address));
            if let Some(block) = block {
                self.adopt(block, layout);
            }
        }
    }

    fn reallocate(&mut self, index: usize, mut gaps: Vec<Range<usize>>) {
        let old = self.live.swap_remove(index);
        let new = layout(self.random_layout().size() + 1, old.layout.align());
        let promises = |gaps: &[Range<usize>], at| {
            gaps.iter().any(|gap| self.heap.promises_fit(gap.clone(), new, at))
        };
        let elsewhere = promises(&gaps, None);
        gaps.push(self.footprint(&old));
        let in_place = promises(&coalesced(gaps), Some(old.block.addr().get()));
        // SAFETY: the block is live, and the new size is not zero.
        let result = unsafe { self.heap.reallocate(old.block, old.layout, new.size()) };
        assert!(result.ok().is_none_or(|block| block.is_some() == (in_place || elsewhere)));
        let Ok(Some(block)) = result else {
            return self.live.push(old);
        };
        assert!(block == old.block || !(in_place && A::contract().realloc_in_place));
        Self::check_content(block, old.layout.size().min(new.size()), old.fill);
        self.adopt(block, new);
    }

    fn free(&mut self, index: usize) {
        let Live { block, layout, fill } = self.live.swap_remove(index);
        Self::check_content(block, layout.size(), fill);
        // SAFETY: the block is live.
        unsafe { self.heap.deallocate(block, layout) };
    }

    fn grow(&mut self) {
        let by = self.rng.random_range(0..50usize).next_multiple_of(A::contract().heap_multiple);
        // SAFETY: a slot has room for far more extensions than a run makes.
        if unsafe { self.heap.extend(by) } == Ok(true) {
            self.regions.last_mut().unwrap().end += by;
        }
        let (offset, size) = region_shape(A::contract(), &mut self.rng);
        let offset = offset + self.regions.len() * REGION_SLOT;
        if self.regions.len() < 3
            // SAFETY: the region is within the contract, in a slot of its own.
            && unsafe { self.heap.add_region(self.memory.at(offset), size) } == Ok(true)
        {
            self.regions.push(self.memory.address(offset)..self.memory.address(offset + size));
        }
    }

    fn step(&mut self) {
        let gaps = self.audit();
        let index = self.rng.random_range(0..self.live.len().max(1));
        match self.rng.random_range(0..40) {
            0 => self.grow(),
            1..4 => self.allocate_at(&gaps),
            4..10 if !self.live.is_empty() => self.reallocate(index, gaps),
            10..22 if !self.live.is_empty() => self.free(index),
            _ => self.allocate(gaps),
        }
    }
}

fn keeps_exact_accounts<A: RegionAllocator>() {
    let mut runs = 0;
    for mut run in (0..200).filter_map(Run::<A>::new) {
        (0..300).for_each(|_| run.step());
        while !run.live.is_empty() {
            run.free(0);
        }
        run.audit();
        runs += 1;
    }
    assert!(runs > 100, "most regions were declined");
}

#[test]
fn hole_list_keeps_exact_accounts() {
    keeps_exact_accounts::<HoleList>();
}

#[test]
fn best_fit_keeps_exact_accounts() {
    keeps_exact_accounts::<BestFit>();
}

#[test]
fn buddy_keeps_exact_accounts() {
    keeps_exact_accounts::<Buddy>();
}

#[test]
fn slab_keeps_exact_accounts() {
    keeps_exact_accounts::<Slab>();
}

#[test]
fn slab_heap_keeps_exact_accounts() {
    keeps_exact_accounts::<SlabHeap>();
}

#[cfg(feature = "alloc")]
#[test]
fn frames_keep_exact_accounts() {
    keeps_exact_accounts::<Frames>();
}
