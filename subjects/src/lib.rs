//! The allocators that the `heapfuzz` command knows by name: the built-in ones, published crates,
//! and specimens that are faulty on purpose.

mod published;
#[doc(hidden)]
pub mod specimens;

use heapfuzz::{Placement, RegionAllocator, Subject};
use heapfuzz_allocators::{BestFit, Buddy, Frames, HoleList, Slab, SlabHeap};
use heapfuzz_allocators::{GeneralPurpose, SpinLocked};

/// The allocators of `heapfuzz-allocators`.
#[must_use]
pub fn built_in() -> Vec<Subject> {
    vec![
        Subject::of::<HoleList>("hole-list").described("first fit over a list of holes"),
        Subject::of::<BestFit>("best-fit").described("the smallest free block that fits"),
        Subject::of::<Buddy>("buddy").described("power-of-two blocks"),
        Subject::of::<Slab>("slab")
            .described("blocks of one size: 64 bytes, or another if the heap has an offset")
            .special_purpose(),
        Subject::of::<SlabHeap>("slab-heap").described("size classes over a hole list"),
        Subject::of::<Frames>("frames").described("4 KiB frames that are never touched"),
    ]
}

fn locked_subject<A: GeneralPurpose + RegionAllocator + Send + 'static>(name: &str) -> Subject {
    // Through `GlobalAlloc` there are no footprints to judge a placement by.
    let contract = A::contract().with_placement(Placement::Any).with_realloc_in_place(false);
    let subject = Subject::sync_global_alloc(name, contract, |start, size| {
        // SAFETY: the region is within the contract, and the heap's alone.
        Some(Box::new(SpinLocked::new(unsafe { A::from_region(start, size) }?)))
    });
    let inner = std::any::type_name::<A>().rsplit("::").next().unwrap_or_default();
    let build = "heapfuzz_allocators::RegionAllocator::from_region(start, size)\
                 .map(|heap| Box::new(heapfuzz_allocators::SpinLocked::new(heap)))";
    let subject = subject
        .built_by(&format!("heapfuzz_allocators::SpinLocked<heapfuzz_allocators::{inner}>"), build);
    subject.described("behind a spin lock, under threads").special_purpose()
}

/// The general-purpose ones as global allocators.
fn locked() -> Vec<Subject> {
    vec![
        locked_subject::<HoleList>("locked-hole-list"),
        locked_subject::<BestFit>("locked-best-fit"),
        locked_subject::<Buddy>("locked-buddy"),
        locked_subject::<SlabHeap>("locked-slab-heap"),
    ]
}

/// Every subject, the built-in ones first.
#[must_use]
pub fn catalog() -> Vec<Subject> {
    [built_in(), locked(), published::all(), specimens::all()].concat()
}

/// The subject of this name, in which `-` and `_` count as the same.
#[must_use]
pub fn find(name: &str) -> Option<Subject> {
    catalog().into_iter().find(|subject| subject.is_called(name))
}
