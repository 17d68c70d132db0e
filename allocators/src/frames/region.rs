//! The frame allocator behind the shared trait.

use alloc::boxed::Box;
use alloc::vec;
use alloc::vec::Vec;
use core::alloc::Layout;
use core::num::NonZero;
use core::ops::Range;
use core::ptr::NonNull;

use super::table::Table;
use super::{Frame, RegionKind, bitmap_words};
use crate::promise::Need;
use crate::raw::{addresses, region_end};
use crate::{Contract, Placement, RegionAllocator, Unsupported};

const MOST_REGIONS: usize = 128;

/// 1 TiB. It keeps a bitmap to 32 MiB, because failing to allocate one would abort.
const MOST_FRAMES_IN_REGION: usize = 1 << 28;

/// The [frame allocator](super::FrameAllocator) as a [`RegionAllocator`], with its metadata on the
/// global heap. Needs the `alloc` feature.
///
/// Sizes round up to whole frames and every alignment is honoured. It takes up to 128 general
/// regions of up to 1 TiB each. The pointers that it returns are bare addresses, with no provenance.
#[derive(Debug)]
pub struct Frames {
    table: Box<Table<Vec<usize>, MOST_REGIONS>>,
}

impl Frames {
    fn add(&mut self, start: NonNull<u8>, size: usize) -> bool {
        let (first, count) = (start.addr().get() / Frame::SIZE, size / Frame::SIZE);
        if region_end(start, size).is_err() || count > MOST_FRAMES_IN_REGION {
            return false;
        }
        let bitmap = vec![0; bitmap_words(count)];
        self.table.add(first..first + count, RegionKind::General, bitmap).is_ok()
    }
}

fn count(layout: Layout) -> usize {
    layout.size().div_ceil(Frame::SIZE).max(1)
}

fn pointer_to(frames: Range<usize>) -> Option<NonNull<u8>> {
    NonZero::new(frames.start * Frame::SIZE).map(NonNull::without_provenance)
}

impl RegionAllocator for Frames {
    fn contract() -> Contract {
        Contract::new()
            .with_addressable(false)
            .with_heap_align(Frame::SIZE)
            .with_heap_multiple(Frame::SIZE)
            .with_zero_size(true)
            .with_placement(Placement::FirstFit)
    }

    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        let mut frames = Self { table: Box::new(Table::new()) };
        frames.add(start, size).then_some(frames)
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let align = layout.align().div_ceil(Frame::SIZE);
        pointer_to(self.table.take_first(count(layout), align)?)
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        let first = block.addr().get() / Frame::SIZE;
        self.table.release(first..first + count(layout));
    }

    unsafe fn allocate_at(
        &mut self,
        address: usize,
        layout: Layout,
    ) -> Result<Option<NonNull<u8>>, Unsupported> {
        if !address.is_multiple_of(Frame::SIZE) {
            return Ok(None);
        }
        let frames = self.table.take_at(address / Frame::SIZE, count(layout));
        Ok(frames.and_then(pointer_to))
    }

    unsafe fn add_region(&mut self, start: NonNull<u8>, size: usize) -> Result<bool, Unsupported> {
        Ok(self.add(start, size))
    }

    unsafe fn granted_size(&self, _: NonNull<u8>, layout: Layout) -> Option<usize> {
        Some(count(layout) * Frame::SIZE)
    }

    unsafe fn footprint(&self, block: NonNull<u8>, layout: Layout) -> Option<Range<usize>> {
        Some(addresses(block, Need::in_units(Frame::SIZE, layout).size))
    }

    fn free_bytes(&self) -> Option<usize> {
        Some(self.table.free() * Frame::SIZE)
    }

    fn walk_free(&self, visit: &mut dyn FnMut(Range<usize>)) -> Result<(), Unsupported> {
        self.table.walk_free(|run| visit(run.start * Frame::SIZE..run.end * Frame::SIZE));
        Ok(())
    }

    fn walk_overhead(&self, _: &mut dyn FnMut(Range<usize>)) -> Result<(), Unsupported> {
        Ok(())
    }

    fn self_check(&self) -> Result<(), &'static str> {
        let mut free = 0;
        self.table.walk_free(|run| free += run.len());
        if free != self.table.free() {
            return Err("the bitmaps do not add up to the free frames");
        }
        Ok(())
    }

    fn promises_fit(&self, gap: Range<usize>, layout: Layout, at: Option<usize>) -> bool {
        Need::in_units(Frame::SIZE, layout).fits(gap, at)
    }

    fn promises_region(region: Range<usize>, earlier: usize) -> bool {
        earlier < MOST_REGIONS
            && (1..=MOST_FRAMES_IN_REGION).contains(&(region.len() / Frame::SIZE))
    }
}
