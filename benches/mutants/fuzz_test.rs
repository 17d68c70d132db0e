//! The only test of the mutation run: the harness, on the allocators named in `SUBJECTS`.

use std::alloc::Layout;
use std::ops::Range;
use std::ptr::NonNull;

use heapfuzz::__internal::Progress;
use heapfuzz::{Campaign, Contract, Harness, Subject, Unsupported};

use crate::{BestFit, Buddy, Frames, HoleList, Slab, SlabHeap};

type Block = NonNull<u8>;
type Visit<'a> = &'a mut dyn FnMut(Range<usize>);

/// From the copy's trait, which has lost its `unsafe`, to the real one.
struct Bridge<A>(A);

impl<A: crate::RegionAllocator> heapfuzz::RegionAllocator for Bridge<A> {
    fn contract() -> Contract {
        A::contract()
    }
    unsafe fn from_region(start: Block, size: usize) -> Option<Self> {
        A::from_region(start, size).map(Self)
    }
    unsafe fn allocate(&mut self, layout: Layout) -> Option<Block> {
        self.0.allocate(layout)
    }
    unsafe fn deallocate(&mut self, block: Block, layout: Layout) {
        self.0.deallocate(block, layout)
    }
    unsafe fn allocate_zeroed(&mut self, layout: Layout) -> Result<Option<Block>, Unsupported> {
        self.0.allocate_zeroed(layout).or(Err(Unsupported))
    }
    unsafe fn allocate_at(
        &mut self,
        at: usize,
        layout: Layout,
    ) -> Result<Option<Block>, Unsupported> {
        self.0.allocate_at(at, layout).or(Err(Unsupported))
    }
    unsafe fn reallocate(
        &mut self,
        block: Block,
        layout: Layout,
        size: usize,
    ) -> Result<Option<Block>, Unsupported> {
        self.0.reallocate(block, layout, size).or(Err(Unsupported))
    }
    unsafe fn extend(&mut self, by: usize) -> Result<bool, Unsupported> {
        self.0.extend(by).or(Err(Unsupported))
    }
    unsafe fn add_region(&mut self, start: Block, size: usize) -> Result<bool, Unsupported> {
        self.0.add_region(start, size).or(Err(Unsupported))
    }
    unsafe fn granted_size(&self, block: Block, layout: Layout) -> Option<usize> {
        self.0.granted_size(block, layout)
    }
    unsafe fn footprint(&self, block: Block, layout: Layout) -> Option<Range<usize>> {
        self.0.footprint(block, layout)
    }
    fn free_bytes(&self) -> Option<usize> {
        self.0.free_bytes()
    }
    fn overhead_bytes(&self) -> usize {
        self.0.overhead_bytes()
    }
    fn walk_free(&self, visit: Visit<'_>) -> Result<(), Unsupported> {
        self.0.walk_free(visit).or(Err(Unsupported))
    }
    fn walk_overhead(&self, visit: Visit<'_>) -> Result<(), Unsupported> {
        self.0.walk_overhead(visit).or(Err(Unsupported))
    }
    fn self_check(&self) -> Result<(), &'static str> {
        self.0.self_check()
    }
    fn promises_fit(&self, gap: Range<usize>, layout: Layout, at: Option<usize>) -> bool {
        self.0.promises_fit(gap, layout, at)
    }
    fn promises_region(region: Range<usize>, earlier: usize) -> bool {
        A::promises_region(region, earlier)
    }
}

#[test]
fn the_harness_finds_nothing() {
    let wanted = std::env::var("SUBJECTS").expect("SUBJECTS is set");
    let subjects = [
        Subject::of::<Bridge<HoleList>>("hole-list"),
        Subject::of::<Bridge<BestFit>>("best-fit"),
        Subject::of::<Bridge<Buddy>>("buddy"),
        Subject::of::<Bridge<Slab>>("slab"),
        Subject::of::<Bridge<SlabHeap>>("slab-heap"),
        Subject::of::<Bridge<Frames>>("frames"),
    ];
    // A short round on each first, which is enough for most mutants.
    for (seed, runs) in [(1, 200), (2, 10_000)] {
        for subject in subjects.iter().filter(|all| wanted.split(',').any(|one| one == all.name()))
        {
            let mut campaign = Campaign::default();
            (campaign.seed, campaign.runs) = (seed, runs);
            let outcome = Harness::new(subject).fuzz_observed(&campaign, &mut |news| {
                if let Progress::Shrinking(kind) = news {
                    panic!("finding: {kind} in {}", subject.name());
                }
            });
            let outcome = outcome.expect("workers");
            assert_eq!(outcome.runs(), runs);
            // As in `assert_sound`.
            assert!(!outcome.is_untested());
        }
    }
}
