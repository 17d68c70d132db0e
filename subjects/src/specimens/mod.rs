//! Allocators that are faulty on purpose, each with one fault of a sort seen in published ones.
//!
//! The types are public only so that a generated stand-alone test can name them. Never allocate
//! from one.

pub mod capacity;
pub mod flawed;
pub mod flaws;
mod gaps;
pub mod hidden;
pub mod leaky_hole_list;
pub mod null_success;

use heapfuzz::__internal::Origin;
use heapfuzz::{Kind, RegionAllocator, Subject};

use capacity::*;
use flawed::{Flaw, Flawed};
use flaws::*;
use hidden::*;

fn specimen<A: RegionAllocator + 'static>(name: &str, kind: Kind, about: &str) -> Subject {
    Subject::of::<A>(name).described(about).with_origin(Origin::Specimen(kind))
}

fn flawed<F: Flaw + 'static>(name: &str, kind: Kind, about: &str) -> Subject {
    specimen::<Flawed<F>>(name, kind, about)
}

#[rustfmt::skip]
pub(crate) fn all() -> Vec<Subject> {
    use Kind::*;
    vec![
        specimen::<leaky_hole_list::LeakyHoleList>("leaky-hole-list", Leak, "forgets back padding too small for a node"),
        flawed::<StaleHead>("stale-head", Leak, "a block freed before the first hole does not merge with it"),
        flawed::<ShrinkingFree>("shrinking-free", Leak, "frees the caller's size, not the block's; has a walk"),
        flawed::<FullTable>("full-table", Leak, "drops a freed block once it has 512 holes"),
        flawed::<NarrowSize>("narrow-size", Leak, "keeps a freed block's size in 20 bits"),
        flawed::<LeakyCache>("leaky-cache", Leak, "a cache that forgets the block it evicts"),
        flawed::<EverySecondFree>("every-second-free", Leak, "drops every second free, but starts anew once it is empty"),
        flawed::<RefusedRealloc>("refused-realloc", Leak, "a steady heap that loses a block on a refused realloc"),
        flawed::<LargeShare>("large-share", Leak, "a steady heap that loses blocks over 1/16 of its largest size"),
        flawed::<Megabyte>("megabyte", Leak, "a steady heap that loses blocks of 1 MiB and more"),
        flawed::<LeakyGrowth<true>>("leaky-extend", Leak, "loses 128 bytes of an extension while a block is live"),
        flawed::<LeakyGrowth<false>>("leaky-region", Leak, "loses 128 bytes of a further region while a block is live"),
        flawed::<ExactFitTwice>("exact-fit-twice", Overlap, "leaves an exact fit linked"),
        flawed::<AlignSixteen>("align-sixteen", Misaligned, "ignores alignment over 16"),
        flawed::<TinyExtend>("tiny-extend", OutOfBounds, "writes a whole node into a smaller extension"),
        flawed::<TruncatedSize>("truncated-size", OutOfBounds, "keeps only the low half of a size's bits"),
        flawed::<WordCopy>("word-copy", Clobbered, "realloc copies whole words only"),
        flawed::<CopiesNewSize>("copies-new-size", OverRead, "a realloc that grows copies the new size"),
        flawed::<TrustingZero>("trusting-zero", NotZeroed, "takes memory that was never used for zero"),
        flawed::<CountedTwice>("counted-twice", WrongStats, "counts an added region twice"),
        flawed::<StaleLowWater>("stale-low-water", WrongStats, "gives its count at the last request as its least ever"),
        flawed::<PickyPadding>("picky-padding", FalseOom, "refuses a hole over 8 bytes of front padding"),
        flawed::<WordAlignedOnly>("word-aligned-only", FalseOom, "refuses every alignment over 8"),
        flawed::<NoRealloc>("no-realloc", FalseOom, "refuses every realloc"),
        flawed::<NeverSplits>("never-splits", FalseOom, "gives each request a whole hole"),
        flawed::<FirstHoleOnly>("first-hole-only", FalseOom, "looks at no hole but the first"),
        flawed::<NoExactFit>("no-exact-fit", FalseOom, "wants a hole that is larger than the block"),
        flawed::<HalfRegion>("half-region", FalseOom, "uses half of its region"),
        flawed::<LazyBestFit>("lazy-best-fit", BrokenPolicy, "promises best fit and takes the first"),
        null_success::subject("null-success").described("posix_memalign reports success with no block").with_origin(Origin::Specimen(Nonconforming)),
        flawed::<StrictFree>("strict-free", Panic, "its size check rejects a valid free"),
        flawed::<NullLink>("null-link", Crash, "follows a null link when freeing into a full heap"),
        flawed::<AbortOnOom>("abort-on-oom", Crash, "aborts where it should refuse"),
        flawed::<DeepMerge>("deep-merge", Crash, "recurses without end when the whole heap merges"),
        flawed::<EndlessSearch>("endless-search", Hang, "searches for ever when there is room but no fit"),
    ]
}
