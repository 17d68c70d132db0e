//! Turns a [`Flaw`] into an allocator. All access to memory is here.

use std::alloc::Layout;
use std::num::NonZero;
use std::ops::Range;
use std::ptr::NonNull;

use heapfuzz::{Contract, RegionAllocator, Unsupported};

use super::gaps::{Gaps, WORD, place, rounded};

/// The places where a specimen may differ from a sound allocator. Every default is sound.
pub trait Flaw: Default + sealed::Sealed {
    /// Whether it offers footprints, a counter, a walk and a promise of what fits.
    const OPEN: bool = false;
    /// Whether it grants reallocs.
    const REALLOCS: bool = true;
    /// Its promises.
    const CONTRACT: Contract = Contract::new();

    /// The address of a new block.
    fn allocate(&mut self, gaps: &mut Gaps, layout: Layout) -> Option<usize> {
        gaps.take(layout)
    }

    /// `block` is the request, rounded to words.
    fn free(&mut self, gaps: &mut Gaps, block: Range<usize>, _layout: Layout) {
        gaps.give(block);
    }

    /// The bytes that a block really takes.
    fn footprint(&self, block: Range<usize>) -> Range<usize> {
        block
    }

    /// Whether a zeroed block that was just allocated needs zeroing.
    fn must_zero(&self) -> bool {
        true
    }

    /// How many bytes a realloc to `new_size` copies, of which `kept` are the block's.
    fn copied(&self, kept: usize, _new_size: usize) -> usize {
        kept
    }

    /// Where a node is written when `range` becomes free, by a free or by an extension.
    fn node_for(&self, _gaps: &Gaps, _range: &Range<usize>, _extending: bool) -> Option<usize> {
        None
    }

    /// Hears of a realloc that it has refused.
    fn refused_realloc(&mut self, _gaps: &mut Gaps) {}

    /// How many bytes it loses from the start of an extension, or else of a further region.
    fn lost_of_growth(&self, _gaps: &Gaps, _extending: bool) -> usize {
        0
    }

    /// The least count of free bytes ever, if it keeps that.
    fn least_free(&self) -> Option<usize> {
        None
    }

    /// Hears of an added region.
    fn added(&mut self, _size: usize) {}

    /// The count of free bytes.
    fn count(&self, gaps: &Gaps) -> usize {
        gaps.free()
    }
}

pub(super) mod sealed {
    /// Keeps other crates from steering [`Flawed`](super::Flawed)'s writes.
    pub trait Sealed {}
}

/// A first-fit allocator with one flaw.
pub struct Flawed<F> {
    flaw: F,
    gaps: Gaps,
    start: NonNull<u8>,
    end: usize,
}

fn addresses(block: NonNull<u8>, layout: Layout) -> Range<usize> {
    block.addr().get()..block.addr().get() + rounded(layout)
}

impl<F: Flaw> Flawed<F> {
    fn add(&mut self, range: Range<usize>, extending: bool) {
        let lost = self.flaw.lost_of_growth(&self.gaps, extending);
        self.end = range.end;
        self.gaps.total += range.len();
        self.gaps.give(range.start + if lost < range.len() { lost } else { 0 }..range.end);
    }

    /// # Safety
    ///
    /// None that can be met: the write is a specimen's fault, and the process is there to suffer it.
    unsafe fn write_node(&self, range: &Range<usize>, extending: bool) {
        if let Some(address) = self.flaw.node_for(&self.gaps, range, extending) {
            // SAFETY: see above.
            unsafe {
                self.start.as_ptr().with_addr(address).cast::<[u64; 2]>().write_volatile([0; 2])
            }
        }
    }
}

impl<F: Flaw> RegionAllocator for Flawed<F> {
    fn contract() -> Contract {
        F::CONTRACT.with_heap_align(WORD).with_heap_multiple(WORD)
    }

    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        let mut heap = Self { flaw: F::default(), gaps: Gaps::default(), start, end: 0 };
        heap.add(start.addr().get()..start.addr().get() + size, false);
        Some(heap)
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        Some(self.start.with_addr(NonZero::new(self.flaw.allocate(&mut self.gaps, layout)?)?))
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: it writes nothing unless that is the flaw.
        unsafe { self.write_node(&addresses(block, layout), false) };
        self.flaw.free(&mut self.gaps, addresses(block, layout), layout);
    }

    unsafe fn allocate_zeroed(
        &mut self,
        layout: Layout,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        // SAFETY: the block is new, and this large unless that is the flaw.
        unsafe {
            let block = self.allocate(layout);
            if let Some(block) =
                block.filter(|_| self.flaw.must_zero() && layout.size() <= self.gaps.total)
            {
                block.write_bytes(0, layout.size());
            }
            Ok(block)
        }
    }

    unsafe fn reallocate(
        &mut self,
        block: NonNull<u8>,
        layout: Layout,
        new_size: usize,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        if !F::REALLOCS {
            return Ok(None);
        }
        // SAFETY: the new layout is valid, and both blocks hold the bytes that are kept.
        unsafe {
            let moved = self.allocate(Layout::from_size_align_unchecked(new_size, layout.align()));
            if let Some(moved) = moved {
                let kept = if new_size > self.gaps.total { 0 } else { new_size.min(layout.size()) };
                moved.copy_from(
                    block,
                    self.flaw
                        .copied(kept, new_size.min(self.end.saturating_sub(block.addr().get()))),
                );
                self.deallocate(block, layout);
            } else {
                self.flaw.refused_realloc(&mut self.gaps);
            }
            Ok(moved)
        }
    }

    unsafe fn extend(&mut self, by: usize) -> Result<bool, Unsupported> {
        // SAFETY: it writes nothing unless that is the flaw.
        unsafe { self.write_node(&(self.end..self.end + by), true) };
        self.add(self.end..self.end + by, true);
        Ok(true)
    }

    unsafe fn add_region(&mut self, start: NonNull<u8>, size: usize) -> Result<bool, Unsupported> {
        self.flaw.added(size);
        self.add(start.addr().get()..start.addr().get() + size, false);
        Ok(true)
    }

    unsafe fn footprint(&self, block: NonNull<u8>, layout: Layout) -> Option<Range<usize>> {
        F::OPEN.then(|| self.flaw.footprint(addresses(block, layout)))
    }

    fn free_bytes(&self) -> Option<usize> {
        F::OPEN.then(|| self.flaw.count(&self.gaps))
    }

    fn min_free_bytes(&self) -> Option<usize> {
        self.flaw.least_free()
    }

    fn walk_free(&self, visit: &mut dyn FnMut(Range<usize>)) -> Result<(), Unsupported> {
        F::OPEN.then(|| self.gaps.list.iter().cloned().for_each(visit)).ok_or(Unsupported)
    }

    fn promises_fit(&self, gap: Range<usize>, layout: Layout, at: Option<usize>) -> bool {
        F::OPEN && at.is_none() && place(&gap, layout).is_some()
    }
}
