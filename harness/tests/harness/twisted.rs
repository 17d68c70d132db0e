//! The sound hole list, with one fault chosen at compile time.

use std::alloc::Layout;
use std::ops::Range;
use std::ptr::NonNull;

use heapfuzz::{Contract, Placement, Recovers, RegionAllocator, Subject, Unsupported};
use heapfuzz_allocators::HoleList;

type Answer = Result<Option<NonNull<u8>>, Unsupported>;

macro_rules! twists {
    ($($name:ident),* $(,)?) => {
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Twist { $($name),* }

        const TWISTS: &[Twist] = &[$(Twist::$name),*];

        /// An `open` subject has footprints, a counter, walks and promises; others have none.
        pub fn twisted(twist: Twist, open: bool) -> Subject {
            match (twist, open) {$(
                (Twist::$name, true) => Subject::of::<Twisted<{ Twist::$name as usize }, true>>("twisted"),
                (Twist::$name, false) => Subject::of::<Twisted<{ Twist::$name as usize }, false>>("twisted"),
            )*}
        }
    };
}

twists! {
    Sound, DropsFrees, SteadyDropsFrees, RepeatsBlock, UntouchableRepeatsBlock, TouchesUntouchable,
    GrantsTooMuch, GrantsTooLittle, OffByOne, PastTheEnd, WritesBefore, WritesAfter, WritesFarAfter,
    ScribblesOnFirst, TrustsFreedContent, ReallocForgets, RefusedReallocScribbles, SkipsZeroing,
    CountsOneTooFew, CounterDrifts, CounterStandsStill, WalksLiveBlock, WalksTwice, WalkSkipsFirst,
    FailsSelfCheck, Refuses, PromisesTinyHeap, SkipsFirstHole, ClaimsBestFit, IgnoresAddress, AlwaysMoves, Panics,
    Aborts, Spins, Sleeps, IgnoresLowFrees,
}

use Twist::*;

struct Twisted<const TWIST: usize, const OPEN: bool> {
    heap: HoleList,
    start: NonNull<u8>,
    size: usize,
    first: Option<NonNull<u8>>,
    frees: usize,
}

impl<const TWIST: usize, const OPEN: bool> Twisted<TWIST, OPEN> {
    const TWIST: Twist = TWISTS[TWIST];
}

/// Requests of this size set off the twists that would otherwise hide the check under test.
const TRIGGER: usize = 33;

#[allow(unsafe_op_in_unsafe_fn, reason = "the faults are unsound on purpose")]
impl<const TWIST: usize, const OPEN: bool> RegionAllocator for Twisted<TWIST, OPEN> {
    fn contract() -> Contract {
        match Self::TWIST {
            SteadyDropsFrees => Contract::new().with_recovers(Recovers::Steady),
            UntouchableRepeatsBlock | TouchesUntouchable => Contract::new().with_addressable(false),
            ClaimsBestFit => Contract::new().with_placement(Placement::BestFit),
            _ if OPEN => HoleList::contract(),
            _ => Contract::new(),
        }
    }

    unsafe fn from_region(start: NonNull<u8>, size: usize) -> Option<Self> {
        let memory = match Self::TWIST {
            UntouchableRepeatsBlock => NonNull::from(vec![0u128; 64].leak()).cast(),
            _ => start,
        };
        Some(Self {
            heap: HoleList::from_region(memory, size)?,
            start,
            size,
            first: None,
            frees: 0,
        })
    }

    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let at = |offset: isize| NonNull::new(self.start.as_ptr().wrapping_offset(offset));
        let (size, triggered) = (self.size as isize, layout.size() == TRIGGER);
        match Self::TWIST {
            UntouchableRepeatsBlock => return at(0),
            _ if !triggered => {}
            RepeatsBlock => return self.first,
            OffByOne => return at(1),
            PastTheEnd => return at(size - 32),
            WritesBefore => at(-1)?.write(0),
            WritesAfter => at(size)?.write(0),
            WritesFarAfter => at(size + 70_000)?.write_volatile(0),
            ScribblesOnFirst => self.first?.add(5).write(0),
            Refuses => return None,
            SkipsFirstHole => {
                let skipped = self.heap.allocate(layout).ok()?;
                let block = self.heap.allocate(layout).ok();
                self.heap.deallocate(skipped, layout);
                return block;
            }
            Panics => panic!("the trigger"),
            Aborts => std::process::abort(),
            Spins => loop {
                std::hint::spin_loop();
            },
            Sleeps => std::thread::sleep(std::time::Duration::MAX),
            _ => {}
        }
        let block = self.heap.allocate(layout).ok()?;
        self.first.get_or_insert(block);
        Some(block)
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        self.frees += 1;
        match Self::TWIST {
            DropsFrees | SteadyDropsFrees if layout.size() == TRIGGER => {}
            IgnoresLowFrees if block < self.start => {}
            TrustsFreedContent if block.read() == block.add(1).read() => panic!("overwritten"),
            _ => self.heap.deallocate(block, layout),
        }
    }

    unsafe fn allocate_zeroed(&mut self, layout: Layout) -> Answer {
        let zeroed = layout.size() - usize::from(Self::TWIST == SkipsZeroing);
        Ok(self.allocate(layout).inspect(|block| block.write_bytes(0, zeroed)))
    }

    unsafe fn allocate_at(&mut self, _: usize, layout: Layout) -> Answer {
        if Self::TWIST == IgnoresAddress { Ok(self.allocate(layout)) } else { Err(Unsupported) }
    }

    unsafe fn reallocate(&mut self, block: NonNull<u8>, layout: Layout, size: usize) -> Answer {
        if Self::TWIST == RefusedReallocScribbles {
            block.write(0);
            return Ok(None);
        } else if !matches!(Self::TWIST, ReallocForgets | AlwaysMoves) {
            return RegionAllocator::reallocate(&mut self.heap, block, layout, size);
        }
        let kept = size.min(layout.size()) - usize::from(Self::TWIST == ReallocForgets);
        Ok(self.allocate(Layout::from_size_align_unchecked(size, layout.align())).inspect(
            |moved| {
                moved.copy_from(block, kept);
                self.deallocate(block, layout);
            },
        ))
    }

    unsafe fn add_region(&mut self, start: NonNull<u8>, size: usize) -> Result<bool, Unsupported> {
        match Self::TWIST {
            Sound | IgnoresLowFrees => RegionAllocator::add_region(&mut self.heap, start, size),
            _ => Err(Unsupported),
        }
    }

    unsafe fn granted_size(&self, _: NonNull<u8>, layout: Layout) -> Option<usize> {
        match Self::TWIST {
            GrantsTooMuch => Some(layout.size() + 1),
            GrantsTooLittle => Some(layout.size() - 1),
            _ => None,
        }
    }

    unsafe fn footprint(&self, block: NonNull<u8>, layout: Layout) -> Option<Range<usize>> {
        self.heap.footprint(block, layout).filter(|_| OPEN)
    }

    fn free_bytes(&self) -> Option<usize> {
        let free = self.heap.free_bytes()?;
        match Self::TWIST {
            CountsOneTooFew if free < self.size => Some(free - 1),
            CounterDrifts => Some(free.saturating_sub(self.frees)),
            CounterStandsStill => Some(self.size),
            _ => OPEN.then_some(free),
        }
    }

    fn walk_free(&self, visit: &mut dyn FnMut(Range<usize>)) -> Result<(), Unsupported> {
        let mut holes = Vec::new();
        self.heap.walk_free(&mut |hole| holes.push(hole))?;
        match Self::TWIST {
            WalksLiveBlock => {
                holes.extend(self.first.map(|first| first.addr().get()..first.addr().get() + 1))
            }
            WalksTwice => holes.extend(holes.clone()),
            WalkSkipsFirst if holes.len() > 1 => drop(holes.remove(0)),
            _ if !OPEN => return Err(Unsupported),
            _ => {}
        }
        for hole in holes {
            visit(hole);
        }
        Ok(())
    }

    fn self_check(&self) -> Result<(), &'static str> {
        if Self::TWIST == FailsSelfCheck && self.frees > 0 { Err("a broken link") } else { Ok(()) }
    }

    fn promises_fit(&self, gap: Range<usize>, layout: Layout, at: Option<usize>) -> bool {
        OPEN && self.heap.promises_fit(gap, layout, at)
    }

    fn promises_region(region: Range<usize>, _: usize) -> bool {
        Self::TWIST == PromisesTinyHeap && region.len() > 1
    }
}
