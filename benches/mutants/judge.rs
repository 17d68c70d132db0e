//! The program of the mutation run, with the mutant that `MUTANT` names switched on. It aborts in the
//! functions of the mutants that `FORBIDDEN` names.
//!
//! `profile NAME` prints the contract of an allocator that shows only the three required methods.
//! `hooks NAME...` and `bare NAME CONTRACT...` fuzz, and panic at a finding.

use std::alloc::Layout;
use std::ops::Range;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU8, Ordering};
use std::time::Duration;

use heapfuzz::__internal::Progress;
use heapfuzz::{Campaign, Contract, Harness, Placement, Subject, Unsupported, contract_with};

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

/// The three required methods, and the limits that callers must keep.
struct Bare<A>(A);

impl<A: crate::RegionAllocator> heapfuzz::RegionAllocator for Bare<A> {
    fn contract() -> Contract {
        A::contract().with_placement(Placement::Any).with_realloc_in_place(false)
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
}

const PLANTED: u8 = 1;
/// For a function that is said to be out of reach.
const FORBIDDEN: u8 = 2;
static SWITCHES: [AtomicU8; 4096] = [const { AtomicU8::new(0) }; _];

/// Asked at the start of the mutant's function.
#[inline(always)]
pub fn is_mutant(number: usize) -> bool {
    match SWITCHES[number].load(Ordering::Relaxed) {
        0 => false,
        PLANTED => true,
        _ => std::process::abort(),
    }
}

/// With all hooks, and bare.
fn subjects(name: &str) -> [Subject; 2] {
    fn both<A: crate::RegionAllocator + 'static>(name: &str) -> [Subject; 2] {
        [Subject::of::<Bridge<A>>(name), Subject::of::<Bare<A>>(name)]
    }
    match name {
        "hole-list" => both::<HoleList>(name),
        "best-fit" => both::<BestFit>(name),
        "buddy" => both::<Buddy>(name),
        "slab" => both::<Slab>(name),
        "slab-heap" => both::<SlabHeap>(name),
        "frames" => both::<Frames>(name),
        _ => panic!("no allocator is called {name}"),
    }
}

fn fuzz(subjects: &[Subject]) {
    // A short round on each first, which is enough for most mutants.
    for (seed, runs) in [(1, 200), (2, 2800)] {
        for subject in subjects {
            let mut campaign = Campaign::default();
            (campaign.seed, campaign.runs) = (seed, runs);
            let mut harness = Harness::new(subject).with_timeout(Duration::from_millis(300));
            let outcome = harness.fuzz_observed(&campaign, &mut |news| {
                if let Progress::Shrinking(kind) = news {
                    panic!("caught: {kind} in {}", subject.name());
                }
            });
            // As in `assert_sound`.
            assert!(!outcome.expect("workers").is_untested(), "caught: untested");
        }
    }
}

pub fn main() {
    for (variable, state) in [("MUTANT", PLANTED), ("FORBIDDEN", FORBIDDEN)] {
        for number in std::env::var(variable).unwrap_or_default().split_whitespace() {
            SWITCHES[number.parse::<usize>().expect("a number")].store(state, Ordering::Relaxed);
        }
    }
    let words: Vec<String> = std::env::args().skip(1).collect();
    let profiled = |pair: &[String]| {
        let [_, bare] = subjects(&pair[0]);
        let contract = contract_with(*bare.contract(), &pair[1]).expect("a contract");
        // SAFETY: it runs only in workers.
        unsafe { bare.with_contract(contract) }
    };
    match words[0].as_str() {
        "profile" => {
            let profile = Harness::new(&subjects(&words[1])[1]).profile(0).expect("workers");
            println!("{}", profile.contract_text().expect("the allocator is sound"));
        }
        "hooks" => {
            fuzz(&words[1..].iter().map(|name| subjects(name)[0].clone()).collect::<Vec<_>>());
        }
        _ => fuzz(&words[1..].chunks(2).map(profiled).collect::<Vec<_>>()),
    }
}
