//! Allocators with only the three required functions, each with one trait that explain must see.

use std::alloc::Layout;
use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::ptr::NonNull;

use heapfuzz::{Contract, Recovers, RegionAllocator, Subject};

pub trait Habits: 'static {
    const CONTRACT: Contract = Contract::new();
    const HEADER: usize = 0;
    /// A remainder below this size is forgotten.
    const FORGETS_BELOW: usize = 0;
    /// A hole that would leave a remainder below this size is passed over.
    const AVOIDS_BELOW: usize = 0;
    const MERGES: bool = true;
    /// Freed blocks of up to this size are kept for requests of their own size.
    const CACHES_UP_TO: usize = 0;
    /// Freed blocks of this size are forgotten.
    const DROPS: usize = 0;
    /// A larger alignment is refused, though the contract allows it.
    const SERVES_ALIGN: usize = usize::MAX;
    const ABORTS_AT: usize = 0;
    const MAX_BLOCKS: usize = usize::MAX;
}

pub struct Sound;
impl Habits for Sound {}

pub struct Headers;
impl Habits for Headers {
    const HEADER: usize = 16;
}

pub struct ForgetsPadding;
impl Habits for ForgetsPadding {
    const FORGETS_BELOW: usize = 16;
}

pub struct AvoidsSlivers;
impl Habits for AvoidsSlivers {
    const AVOIDS_BELOW: usize = 16;
}

pub struct NeverMerges;
impl Habits for NeverMerges {
    const MERGES: bool = false;
}

pub struct DropsBlocks;
impl Habits for DropsBlocks {
    const HEADER: usize = 16;
    const DROPS: usize = 48;
}

pub struct Caches;
impl Habits for Caches {
    const CONTRACT: Contract = Contract::new().with_recovers(Recovers::Steady);
    const HEADER: usize = 16;
    const CACHES_UP_TO: usize = 256;
}

pub struct CachesAndDrops;
impl Habits for CachesAndDrops {
    const CONTRACT: Contract = Caches::CONTRACT;
    const CACHES_UP_TO: usize = 256;
    const DROPS: usize = 48;
}

pub struct CutsUp;
impl Habits for CutsUp {
    const CONTRACT: Contract = Caches::CONTRACT;
    const HEADER: usize = 16;
    const MERGES: bool = false;
}

pub struct Limited;
impl Habits for Limited {
    const CONTRACT: Contract =
        Contract::new().with_max_size(1000).with_min_heap(4096).with_heap_multiple(4096);
    const SERVES_ALIGN: usize = 8;
}

pub struct FewBlocks;
impl Habits for FewBlocks {
    const MAX_BLOCKS: usize = 2;
}

pub struct Aborts;
impl Habits for Aborts {
    const ABORTS_AT: usize = 13;
}

pub fn subject<H: Habits>() -> Subject {
    Subject::of::<FirstFit<H>>("first-fit")
}

/// Its books are outside the heap, and its sizes are multiples of 8.
struct FirstFit<H> {
    start: NonNull<u8>,
    /// Lengths by offset.
    holes: BTreeMap<usize, usize>,
    cached: BTreeMap<usize, Vec<usize>>,
    blocks: usize,
    habits: PhantomData<H>,
}

impl<H: Habits> FirstFit<H> {
    fn take(&mut self, length: usize, align: usize) -> Option<usize> {
        if let Some(offset) = self.cached.get_mut(&length).and_then(Vec::pop) {
            return Some(offset);
        }
        let (start, end, offset) = self.holes.iter().find_map(|(&start, &hole)| {
            let offset = (start + H::HEADER).next_multiple_of(align) - H::HEADER;
            let rest = (start + hole).checked_sub(offset + length)?;
            (rest == 0 || rest >= H::AVOIDS_BELOW).then_some((start, start + hole, offset))
        })?;
        self.holes.remove(&start);
        for rest in [start..offset, offset + length..end] {
            if rest.len() >= H::FORGETS_BELOW.max(1) {
                self.holes.insert(rest.start, rest.len());
            }
        }
        Some(offset)
    }

    fn give_back(&mut self, mut offset: usize, mut length: usize) {
        if H::MERGES {
            length += self.holes.remove(&(offset + length)).unwrap_or(0);
            if let Some((&before, &hole)) = self.holes.range(..offset).next_back()
                && before + hole == offset
            {
                (offset, length) = (before, hole + length);
            }
        }
        self.holes.insert(offset, length);
    }
}

impl<H: Habits> RegionAllocator for FirstFit<H> {
    fn contract() -> Contract {
        H::CONTRACT.with_heap_align(4096)
    }

    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        let holes = BTreeMap::from([(0, size)]);
        Some(Self { start, holes, cached: BTreeMap::new(), blocks: 0, habits: PhantomData })
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        if layout.size() == H::ABORTS_AT {
            std::process::abort();
        }
        (layout.align() <= H::SERVES_ALIGN && self.blocks < H::MAX_BLOCKS).then_some(())?;
        let offset = self.take(H::HEADER + layout.size().next_multiple_of(8), layout.align())?;
        self.blocks += 1;
        NonNull::new(self.start.as_ptr().wrapping_add(offset + H::HEADER))
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        let offset = block.addr().get() - self.start.addr().get() - H::HEADER;
        let length = H::HEADER + layout.size().next_multiple_of(8);
        self.blocks -= 1;
        match layout.size() {
            size if size == H::DROPS => {}
            size if size <= H::CACHES_UP_TO => self.cached.entry(length).or_default().push(offset),
            _ => self.give_back(offset, length),
        }
    }
}
