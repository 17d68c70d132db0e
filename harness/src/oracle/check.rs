//! What a check is, what it may look at, and how checks become one observer.

use std::io;
use std::ops::Range;

use super::shadow::{Live, Shadow};
use super::walks::Walks;
use crate::exec::{Block, Evidence, Fault, Instance, Observer, Request, Step};
use crate::model::{BlockId, Kind};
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

impl Model {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            shadow: Shadow::new()?,
            walks: Walks::default(),
            gaps: Vec::new(),
            deferred: None,
            suspicion: None,
            watched: None,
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
            heap.fault(Kind::WrongStats, message)
                .seen_by(Evidence::Count("free_bytes".into(), right)),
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

/// The checks by name, each with what would switch it on if it is off.
#[derive(Clone, Debug, Default)]
pub(crate) struct Listing(pub Vec<(String, Option<String>)>);

wire!(struct Listing { 0 });

impl Listing {
    pub(crate) fn always(&mut self, name: &str) -> Step {
        self.add(name, true, "")
    }

    pub(crate) fn add(&mut self, name: &str, is_on: bool, switch: &str) -> Step {
        self.0.push((name.into(), (!is_on).then(|| switch.into())));
        Ok(())
    }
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
pub(crate) struct Checker<'a, C>(pub &'a mut Model, pub &'a mut C);

impl<C: Check> Observer for Checker<'_, C> {
    fn building(&mut self, region: Range<usize>, may_stray: bool) -> Step {
        (*self.1, self.0.deferred, self.0.suspicion) = (C::default(), None, None);
        self.0.walks.reset();
        Ok(self.0.shadow.reset(region, may_stray)?)
    }

    fn growing(&mut self, heap: &mut Instance) -> Step {
        self.1.growing(heap, self.0)
    }

    fn offered(&mut self, heap: &mut Instance, new: Option<Range<usize>>) -> Step {
        let Some(new) = new else { return self.1.declined(heap, self.0) };
        if heap.contract().owns_memory {
            let mut elsewhere = heap.regions().iter().filter(|region| !new.contains(&region.start));
            elsewhere.try_for_each(|region| self.0.shadow.cover_stray(region))?;
        } else {
            self.0.shadow.cover(&heap.arena.newest())?;
        }
        self.1.grown(heap, self.0, &new)
    }

    #[inline(always)]
    fn granted(&mut self, heap: &mut Instance, request: Request, block: Block) -> Step {
        let shadow = &mut self.0.shadow;
        let old = if request.old.is_some() { shadow.remove(request.id) } else { None };
        shadow.grants = shadow.grants.saturating_add(1);
        let live = Live { usable: block.bytes(), extent: block.bytes(), serial: shadow.grants };
        let mut new = NewBlock { request, block, live, old };
        self.1.admit(heap, self.0, &mut new).inspect_err(|_| _ = heap.forget(request.id))?;
        self.0.shadow.insert(request.id, new.live.clone());
        self.1.granted(heap, self.0, &new)
    }

    #[inline(never)]
    fn refused(&mut self, heap: &mut Instance, request: &Request) -> Step {
        self.1.refused(heap, self.0, request)
    }

    fn skipped(&mut self, heap: &mut Instance) -> Step {
        self.1.skipped(heap, self.0)
    }

    fn resizing(&mut self, heap: &mut Instance, id: BlockId, size: usize) -> Step {
        let Some(live) = self.0.shadow.get(id).cloned() else { return Ok(()) };
        self.1.resizing(heap, self.0, id, &live, size)
    }

    #[inline(always)]
    fn freeing(&mut self, heap: &mut Instance, id: BlockId) -> Step {
        let Some(live) = self.0.shadow.remove(id) else { return Ok(()) };
        self.1.freeing(heap, self.0, id, &live)
    }
}
