//! Allocators through their own APIs, with no checks. All unsafe code of the benchmark is here.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::RefCell;
use std::hint::black_box;
use std::ptr::NonNull;

use heapfuzz_allocators::{Buddy, HoleList, Slab};

use crate::workload::{Step, Workload};

type Block = NonNull<u8>;

pub trait Bare {
    /// # Safety
    ///
    /// The region is valid, aligned to its size, and this heap's alone.
    unsafe fn new(start: Block, size: usize) -> Self;

    fn allocate(&mut self, layout: Layout) -> Option<Block>;

    /// # Safety
    ///
    /// The block is live in this heap, with this layout.
    unsafe fn free(&mut self, block: Block, layout: Layout);
}

macro_rules! bare {
    ($($type:ty: |$start:ident, $size:ident| $new:expr, $allocate:expr, $free:expr;)*) => {$(
        impl Bare for $type {
            unsafe fn new($start: Block, $size: usize) -> Self {
                // SAFETY: the caller vouches for the region.
                unsafe { $new }
            }

            #[inline]
            fn allocate(&mut self, layout: Layout) -> Option<Block> {
                $allocate(self, layout).ok().map(NonNull::cast)
            }

            #[inline]
            unsafe fn free(&mut self, block: Block, layout: Layout) {
                // SAFETY: the caller vouches for the block.
                unsafe { $free(self, block, layout) }
            }
        }
    )*};
}

pub type PublishedBuddy = buddy_system_allocator::Heap<32>;
pub type PublishedSlab = acid_alloc::Slab<acid_alloc::Raw>;

/// A slab of blocks of `SIZE` bytes.
pub struct OurSlab<const SIZE: usize>(Slab);

bare! {
    HoleList: |start, size| Self::new(start, size).expect("a valid region"), Self::allocate, Self::deallocate;
    linked_list_allocator::Heap: |start, size| Self::new(start.as_ptr(), size), Self::allocate_first_fit, Self::deallocate;
    Buddy: |start, size| Self::new(start, size, (size / 8).ilog2() as _).expect("a valid region"), Self::allocate, Self::deallocate;
    PublishedBuddy: |start, size| {
        let mut heap = Self::new();
        heap.init(start.as_ptr() as usize, size);
        heap
    }, Self::alloc, Self::dealloc;
    PublishedSlab: |start, size| Self::new_raw(start, 256, size / 256).expect("a valid region"),
        Self::allocate, |slab: &mut Self, block, _| slab.deallocate(block);
}

impl<const SIZE: usize> Bare for OurSlab<SIZE> {
    unsafe fn new(start: Block, size: usize) -> Self {
        let region = NonNull::slice_from_raw_parts(start, size);
        // SAFETY: the caller vouches for the region.
        Self(unsafe { Slab::new_raw(region, SIZE, size / SIZE) }.expect("a valid region"))
    }

    #[inline]
    fn allocate(&mut self, layout: Layout) -> Option<Block> {
        self.0.allocate(layout).ok()
    }

    #[inline]
    unsafe fn free(&mut self, block: Block, _: Layout) {
        // SAFETY: the caller vouches for the block.
        unsafe { self.0.deallocate(block) }
    }
}

/// Memory for one heap at a time.
pub struct Memory {
    start: Block,
    size: usize,
    live: Vec<(Block, Layout)>,
}

impl Memory {
    /// It is never given back.
    pub fn new(size: usize) -> Self {
        let layout =
            Layout::from_size_align(size.max(1), size.next_power_of_two()).expect("it is small");
        // SAFETY: the size is not zero.
        let start = NonNull::new(unsafe { std::alloc::alloc(layout) }).expect("enough memory");
        Self { start, size, live: Vec::new() }
    }

    /// Runs each workload on a new heap, and frees what it leaves.
    #[inline(never)]
    pub fn run<H: Bare>(&mut self, workloads: &[Workload]) {
        for workload in workloads {
            // SAFETY: the memory is ours and holds one heap at a time; `live` holds its blocks.
            unsafe {
                let mut heap = H::new(self.start, self.size);
                let heap = black_box(&mut heap);
                for step in &workload.0 {
                    match *step {
                        Step::Alloc(layout) => {
                            self.live.push((heap.allocate(layout).expect("room"), layout))
                        }
                        Step::Free(index) => {
                            let (block, layout) = self.live.swap_remove(index);
                            heap.free(block, layout);
                        }
                    }
                }
                for (block, layout) in self.live.drain(..) {
                    heap.free(block, layout);
                }
            }
        }
    }

    /// Runs each list of operations under `globalalloc-model`, on a new heap with no lock.
    pub fn run_model<H: Bare>(&mut self, workloads: &[Vec<globalalloc_model::Op>]) {
        for ops in workloads {
            // SAFETY: the memory is ours and holds one heap at a time.
            let heap = Unlocked(RefCell::new(unsafe { H::new(self.start, self.size) }));
            globalalloc_model::drive(&heap, globalalloc_model::Config::default(), ops);
        }
    }
}

struct Unlocked<H>(RefCell<H>);

// SAFETY: each call goes to a sound allocator, and the `RefCell` keeps this to one thread.
unsafe impl<H: Bare> GlobalAlloc for Unlocked<H> {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.0.borrow_mut().allocate(layout).map_or(std::ptr::null_mut(), NonNull::as_ptr)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller vouches for the block.
        unsafe { self.0.borrow_mut().free(NonNull::new_unchecked(block), layout) }
    }
}
