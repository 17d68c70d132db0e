//! What a check is, what it may look at, and how checks become one observer.

use std::ops::Range;

use super::listing::Listing;
use super::shadow::{Live, Shadow};
use super::walks::Walks;
use crate::error::{Error, Resource};
use crate::exec::{Block, ByteCount, Evidence, Fault, Instance, Observer, Request, Step};
use crate::model::{Align, BlockId, Kind};
use crate::wire::wire;

/// What is known of the heap. Checks share nothing else.
pub(crate) struct Model {
    pub shadow: Shadow,
    pub walks: Walks,
    /// A buffer for the gaps between blocks, kept so that a run allocates nothing.
    pub gaps: Vec<Range<usize>>,
    /// A wrong figure. The run goes on, and this is the finding only if nothing worse follows.
    pub deferred: Option<Box<Fault>>,
    /// What only another run can settle, and in that run the same again.
    pub suspicion: Option<Suspicion>,
    pub watched: Option<Suspicion>,
    pub waste: Option<WasteSuspect>,
    /// Whether a block is taken to hold only what was requested.
    pub ignores_usable_sizes: bool,
}

/// The operation at `index` may have written to the bytes at `offset` of the heap.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Suspicion {
    pub index: usize,
    pub offset: usize,
}

wire!(struct Suspicion { index, offset });

/// The request at index `refusal` may have been refused because `block` takes far too much.
#[derive(Clone, Copy)]
pub(crate) struct WasteSuspect {
    pub block: BlockId,
    pub refusal: usize,
}

wire!(struct WasteSuspect { block, refusal });

impl WasteSuspect {
    /// A block is wasteful only if it takes this many times what it needs. No rounding comes near.
    pub const FACTOR: usize = 16;

    pub fn is_small(size: usize, align: Align, taken: usize) -> bool {
        size.saturating_add(align.bytes()) <= taken / Self::FACTOR
    }

    /// Whether even a buddy system would serve the request from `room`.
    pub fn fits_with_ease(size: usize, align: Align, room: usize) -> bool {
        size.saturating_add(align.bytes()) <= room / 4
    }
}

/// What a run has left for other runs to settle.
#[derive(Clone, Copy, Default)]
pub(crate) struct Suspicions {
    pub over_read: Option<Suspicion>,
    pub waste: Option<WasteSuspect>,
}

wire!(struct Suspicions { over_read, waste });

impl Model {
    pub fn new() -> Result<Self, Error> {
        Ok(Self {
            shadow: Shadow::new().map_err(Resource::Records.lacking())?,
            walks: Walks::default(),
            gaps: Vec::new(),
            deferred: None,
            suspicion: None,
            watched: None,
            waste: None,
            ignores_usable_sizes: false,
        })
    }

    /// The walks must account for every byte, and the count of free bytes must be their sum.
    pub fn check_walks(&mut self, heap: &mut Instance) -> Step {
        if let Some(free) = self.walks.check_cover(heap, &self.shadow)?
            && let Some(count) = heap.free_bytes().filter(|&count| count != free)
        {
            self.miscounted(heap, count, free..free + 1);
        }
        Ok(())
    }

    #[cold]
    pub fn miscounted(&mut self, heap: &Instance, free: usize, right: Range<usize>) {
        let expected = match right.len() {
            1 => right.start.to_string(),
            _ if free < right.start => format!("at least {}", right.start),
            _ => format!("at most {}", right.end.wrapping_sub(1)),
        };
        let message = format!("the allocator counts {free} free bytes where there are {expected}");
        self.deferred.get_or_insert(
            heap.fault(Kind::WrongStats, message).seen_by(Evidence::Count(ByteCount::Free, right)),
        );
    }
}

/// A block that the subject has just returned.
#[derive(Clone)]
pub(crate) struct NewBlock {
    pub request: Request,
    pub block: Block,
    pub live: Live,
    /// What a realloc has replaced.
    pub old: Option<Live>,
}

/// How much an audit may cost. Each level includes those before it.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(crate) enum Audit {
    Periodic,
    /// On the drained heap.
    Final,
    /// While looking for the operation that did some damage.
    Thorough,
}

macro_rules! hooks {
    ($($(#[$doc:meta])* fn $name:ident($($argument:ident: $type:ty),*);)*) => {
        /// A check starts from `Default` on each heap, and implements the hooks that it needs.
        #[allow(unused_variables)]
        pub(crate) trait Check: Default {$(
            $(#[$doc])*
            #[inline]
            fn $name(&mut self, heap: &mut Instance, model: &mut Model, $($argument: $type),*) -> Step {
                Ok(())
            }
        )*}

        impl Check for () {}

        /// Checks are joined at compile time, so a hook that none implements costs nothing.
        impl<A: Check, B: Check> Check for (A, B) {$(
            #[inline(always)]
            fn $name(&mut self, heap: &mut Instance, model: &mut Model, $($argument: $type),*) -> Step {
                self.0.$name(heap, model, $($argument),*)?;
                self.1.$name(heap, model, $($argument),*)
            }
        )*}
    };
}

hooks! {
    /// The heap is about to be offered more bytes.
    fn growing();
    /// The subject has taken its first region, or more bytes.
    fn grown(new: &Range<usize>);
    /// It has declined them.
    fn declined();
    /// A block was returned, and is not in the model yet.
    fn admit(new: &mut NewBlock);
    /// The block has passed, and is in the model.
    fn granted(new: &NewBlock);
    fn refused(request: &Request);
    /// The subject has answered a request with an alignment that C does not allow.
    fn answered_bad_align();
    /// A request was outside the contract after all.
    fn skipped();
    /// A realloc is about to be asked for.
    fn resizing(id: BlockId, live: &Live, size: usize);
    /// The block has left the model, and is about to be freed.
    fn freeing(id: BlockId, live: &Live);
    /// An operation has reached the subject.
    fn after_op();
    /// Time for what costs as much as the heap is large.
    fn audit(level: Audit);
    /// Says whether the check is on for this subject. One block has been granted.
    fn describe(listing: &mut Listing);
}

/// Keeps the model up to date, and runs the checks.
pub(crate) struct Checker<'a, C> {
    model: &'a mut Model,
    checks: &'a mut C,
}

impl<'a, C> Checker<'a, C> {
    #[inline(always)]
    pub fn new(model: &'a mut Model, checks: &'a mut C) -> Self {
        Self { model, checks }
    }
}

impl<C: Check> Observer for Checker<'_, C> {
    fn building(&mut self, region: Range<usize>, may_stray: bool) -> Step {
        *self.checks = C::default();
        self.model.deferred = None;
        self.model.suspicion = None;
        self.model.waste = None;
        self.model.walks.reset();
        Ok(self.model.shadow.reset(region, may_stray).map_err(Resource::Records.lacking())?)
    }

    fn growing(&mut self, heap: &mut Instance) -> Step {
        self.checks.growing(heap, self.model)
    }

    fn offered(&mut self, heap: &mut Instance, new: Option<Range<usize>>) -> Step {
        let Some(new) = new else { return self.checks.declined(heap, self.model) };
        if heap.takes_regions() {
            self.model.shadow.cover(&heap.arena.newest()).map_err(Resource::Records.lacking())?;
        } else {
            for region in heap.regions().iter().filter(|region| !new.contains(&region.start)) {
                self.model.shadow.cover_stray(region, None).map_err(Resource::Records.lacking())?;
            }
        }
        self.checks.grown(heap, self.model, &new)
    }

    #[inline(always)]
    fn granted(&mut self, heap: &mut Instance, request: Request, block: Block) -> Step {
        let shadow = &mut self.model.shadow;
        let old = if request.old.is_some() { shadow.remove(request.id) } else { None };
        shadow.grants = shadow.grants.saturating_add(1);
        let live = Live { usable: block.bytes(), extent: block.bytes(), serial: shadow.grants };
        let mut new = NewBlock { request, block, live, old };
        self.checks
            .admit(heap, self.model, &mut new)
            .inspect_err(|_| _ = heap.forget(request.id))?;
        self.model.shadow.insert(request.id, new.live.clone());
        self.checks.granted(heap, self.model, &new)
    }

    #[inline(never)]
    fn refused(&mut self, heap: &mut Instance, request: &Request) -> Step {
        self.checks.refused(heap, self.model, request)
    }

    fn answered_bad_align(&mut self, heap: &mut Instance) -> Step {
        self.checks.answered_bad_align(heap, self.model)
    }

    fn skipped(&mut self, heap: &mut Instance) -> Step {
        self.checks.skipped(heap, self.model)
    }

    fn resizing(&mut self, heap: &mut Instance, id: BlockId, size: usize) -> Step {
        let Some(live) = self.model.shadow.get(id).cloned() else { return Ok(()) };
        self.checks.resizing(heap, self.model, id, &live, size)
    }

    #[inline(always)]
    fn freeing(&mut self, heap: &mut Instance, id: BlockId) -> Step {
        let Some(live) = self.model.shadow.remove(id) else { return Ok(()) };
        self.checks.freeing(heap, self.model, id, &live)
    }
}
