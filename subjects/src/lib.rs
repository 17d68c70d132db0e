//! The allocators that the `heapfuzz` command knows by name: the built-in ones, published crates,
//! and specimens that are faulty on purpose.

mod published;
#[doc(hidden)]
pub mod specimens;

use heapfuzz::Subject;
use heapfuzz_allocators::{BestFit, Buddy, Frames, HoleList, Slab, SlabHeap};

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

/// Every subject, the built-in ones first.
#[must_use]
pub fn catalog() -> Vec<Subject> {
    [built_in(), published::all(), specimens::all()].concat()
}

/// The subject of this name, in which `-` and `_` count as the same.
#[must_use]
pub fn find(name: &str) -> Option<Subject> {
    catalog().into_iter().find(|subject| subject.is_called(name))
}
