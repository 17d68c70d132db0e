//! Replays a log on a subject's heap. Nothing is checked, and no block's content is touched.

use std::io;
use std::ops::ControlFlow;

use heapfuzz::__internal::{Align, BlockId, Effect, Instance, Limits, MAX_HEAP, Op, Shape, Skip};
use serde::{Deserialize, Serialize};

use super::budget::Budget;
use crate::event::Event;
use crate::explain::program::{Piles, Profile, WithoutPiles};
use crate::explain::report::Request;
use crate::recording::Recording;

const EVENTS_PER_REPORT: u64 = 1 << 12;

/// A request that the allocator did not serve.
#[derive(Clone)]
pub(super) struct Refusal {
    pub request: Request,
    pub align: Align,
    /// The number of the block, if the request is a realloc.
    pub resized: Option<BlockId>,
}

/// Where a replay departs from its log.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(in crate::explain) struct Departures {
    pub probes_skipped: u64,
    pub failures_served: u64,
    pub growth_declined: u64,
    pub addresses_ignored: u64,
    pub reallocs_emulated: u64,
    /// The number of events before each.
    pub refusals_passed: Vec<u64>,
}

/// A subject's heap and the log's blocks on it.
pub(super) struct Replayer<'a> {
    pub heap: &'a mut Instance,
    /// Is told the events done, and the replay's number.
    report: &'a dyn Fn(u64, u64),
    pub log: &'a Recording,
    pub profile: &'a Profile,
    /// The alignment of requests for which the log has none.
    pub usual_align: Align,
    /// Those of the last replay.
    pub departures: Departures,
    /// A refusal among the first so many events does not end a replay.
    pub lenient_events: u64,
    /// How far into the heap the blocks of the last replay reached.
    pub high_water: usize,
    pub budget: Budget,
    /// Replays leave out these blocks.
    pub left_out: Option<&'a Piles>,
    /// The failed request whose size the log lacks, with the least that it can have been.
    pub assumed: Option<&'a Request>,
    replays: u64,
}

impl<'a> Replayer<'a> {
    pub fn new(
        heap: &'a mut Instance,
        report: &'a dyn Fn(u64, u64),
        log: &'a Recording,
        profile: &'a Profile,
        align: Align,
    ) -> Self {
        Self {
            heap,
            report,
            log,
            profile,
            usual_align: align,
            departures: Departures::default(),
            lenient_events: 0,
            high_water: 0,
            budget: Budget::new(profile.events),
            left_out: None,
            assumed: None,
            replays: 0,
        }
    }

    /// The one size of a subject whose heap is a static array.
    pub fn own_array(&self) -> Option<usize> {
        (!self.heap.takes_regions()).then(|| self.at_least(0).size)
    }

    /// The smallest heap that the contract allows of at least `size` bytes, or else the largest.
    pub fn at_least(&self, size: usize) -> Shape {
        let offset = self.log.summary().heap.map_or(0, |heap| heap.offset);
        self.heap.contract().nearest(Shape { size: size.max(1), offset })
    }

    /// The largest heap that the contract allows within `size` bytes.
    pub fn at_most(&self, size: usize) -> Option<Shape> {
        let contract = self.heap.contract();
        let size = match contract.heap_power_of_two {
            true => 1 << size.checked_ilog2()?,
            false => size - size % contract.heap_multiple,
        };
        Some(self.at_least(size)).filter(|shape| shape.size <= size)
    }

    /// Replaces the heap with an empty one within `size` bytes, and adds `growth` to it.
    pub fn build(&mut self, size: usize, growth: &[Op]) -> io::Result<()> {
        // Some allocators insist that all is freed before they are destroyed.
        self.drain()?;
        self.departures = Departures::default();
        match self.at_most(size) {
            Some(shape) => _ = self.heap.build_unobserved(shape)?,
            None => self.heap.destroy(),
        }
        growth.iter().try_for_each(|&op| self.grow(op))
    }

    fn grow(&mut self, op: Op) -> io::Result<()> {
        let accepted = self.heap.exists() && self.heap.apply_unobserved(op)? == Effect::Done;
        self.departures.growth_declined += u64::from(!accepted);
        Ok(())
    }

    /// Frees every block, lowest first, so that an address-ordered list merges at its head.
    pub fn drain(&mut self) -> io::Result<()> {
        for block in self.by_address() {
            self.heap.apply_unobserved(Op::Free { block })?;
        }
        self.heap.forget_from(0);
        Ok(())
    }

    /// The numbers of the live blocks, by address.
    pub fn by_address(&self) -> Vec<BlockId> {
        let numbers = 0..self.heap.blocks().len() as BlockId;
        let mut order: Vec<BlockId> = numbers.filter(|&id| self.heap.block(id).is_some()).collect();
        order.sort_unstable_by_key(|&id| self.heap.block(id).map(|block| block.address()));
        order
    }

    /// Replays the first `events` on a new heap, up to the first refusal.
    pub fn replay(&mut self, size: usize, events: u64) -> io::Result<Option<Refusal>> {
        self.build(size, &[])?;
        self.play(events, true, |_, _| {})
    }

    /// Replays on the heap as it is, which holds no blocks. `after` sees each event once it is
    /// done. Lines that grow the heap are run only if `grows`.
    pub fn play(
        &mut self,
        events: u64,
        grows: bool,
        mut after: impl FnMut(&mut Self, &Event),
    ) -> io::Result<Option<Refusal>> {
        (self.replays, self.high_water) = (self.replays + 1, 0);
        let (log, mut done) = (self.log, 0);
        let mut without = self.left_out.map(WithoutPiles::new);
        let stop = log.try_each(self.usual_align, |event| {
            if done == events {
                return ControlFlow::Break(Ok(None));
            }
            if done % EVENTS_PER_REPORT == 0 {
                (self.report)(done, self.replays);
                if let Err(error) = self.budget.check(done, event.line) {
                    return ControlFlow::Break(Err(error));
                }
            }
            match event.op {
                _ if without.as_mut().is_some_and(|without| without.drops(event)) => {}
                Op::Extend { .. } | Op::Region(..) if !grows => {}
                op @ (Op::Extend { .. } | Op::Region(..)) => {
                    if let Err(error) = self.grow(op) {
                        return ControlFlow::Break(Err(error));
                    }
                }
                _ if self.serve(event, done) => self.mark_high_water(event),
                _ if done < self.lenient_events => self.departures.refusals_passed.push(done),
                _ => return ControlFlow::Break(Ok(Some(self.refusal(event, done)))),
            }
            done += 1;
            after(self, event);
            ControlFlow::Continue(())
        })?;
        stop.unwrap_or(Ok(None))
    }

    #[inline]
    fn mark_high_water(&mut self, event: &Event) {
        if let Op::Alloc { block, .. } | Op::Realloc { block, .. } = event.op
            && let Some(block) = self.heap.block(block)
        {
            let offset = block.address().saturating_sub(self.heap.start());
            self.high_water = self.high_water.max(offset.saturating_add(block.size)).min(MAX_HEAP);
        }
    }

    /// Runs an operation on a block. With no observer, only growth can go wrong.
    #[inline]
    fn apply(&mut self, op: Op) -> Option<Effect> {
        self.heap.exists().then(|| self.heap.apply_unobserved(op).ok())?
    }

    /// A number that the log does not use.
    fn spare(&self) -> BlockId {
        self.profile.block_numbers as BlockId
    }

    #[inline]
    fn serve(&mut self, event: &Event, before: u64) -> bool {
        match event.op {
            _ if event.failed => self.serve_failed(event, before),
            Op::Alloc { block, size, align, .. } => self.allocate(block, size, align),
            Op::AllocAt { block, size, align, at, .. } => {
                let placed = Op::AllocAt { block, size: size.max(1), align, zeroed: false, at };
                self.apply(placed) == Some(Effect::Done) || {
                    self.departures.addresses_ignored += 1;
                    self.allocate(block, size, align)
                }
            }
            Op::Realloc { block, size } => self.resize(block, size),
            other => {
                self.apply(other);
                true
            }
        }
    }

    /// The program wanted this memory, so it is asked for. The rest of the log knows nothing of
    /// it, so it is given back at once.
    #[cold]
    fn serve_failed(&mut self, event: &Event, before: u64) -> bool {
        if self.profile.is_probe(event, before) {
            self.departures.probes_skipped += 1;
            return true;
        }
        let size = self.assumed_size(before).or(event.requested()).unwrap_or(0);
        let served = match event.op {
            Op::Alloc { align, .. } => self.serves(size, align),
            Op::Realloc { block, .. } => {
                let old = self.heap.block(block).map_or(0, |old| old.size);
                let served = self.resize(block, size);
                if served {
                    self.resize(block, old);
                }
                served
            }
            _ => true,
        };
        self.departures.failures_served += u64::from(served);
        served
    }

    fn assumed_size(&self, before: u64) -> Option<usize> {
        self.assumed.filter(|request| request.event == before).map(|request| request.size)
    }

    /// Zero bytes are asked for as one, as a `malloc` over the allocator would. A request outside
    /// the contract counts as refused.
    #[inline]
    pub fn allocate(&mut self, block: BlockId, size: usize, align: Align) -> bool {
        self.apply(Op::alloc(block, size.max(1), align)) == Some(Effect::Done)
    }

    /// Whether the request is granted. The block is freed at once.
    pub fn serves(&mut self, size: usize, align: Align) -> bool {
        let block = self.spare();
        self.allocate(block, size, align) && self.apply(Op::Free { block }).is_some()
    }

    pub fn resize(&mut self, block: BlockId, size: usize) -> bool {
        // A block whose allocation was refused and passed over is skipped.
        let Some(old) = self.heap.block(block) else { return true };
        match self.apply(Op::Realloc { block, size: size.max(1) }) {
            Some(Effect::Skipped(Skip::Unsupported(_))) => {
                self.departures.reallocs_emulated += 1;
                let spare = self.spare();
                self.allocate(spare, size, old.align) && {
                    self.heap.swap_numbers(block, spare);
                    self.apply(Op::Free { block: spare }).is_some()
                }
            }
            effect => effect == Some(Effect::Done),
        }
    }

    #[cold]
    fn refusal(&self, event: &Event, before: u64) -> Refusal {
        let (resized, align) = match event.op {
            Op::Alloc { align, .. } | Op::AllocAt { align, .. } => (None, Some(align)),
            op => (op.block(), None),
        };
        let old = resized.and_then(|block| self.heap.block(block));
        let align = align.or(old.map(|old| old.align)).unwrap_or(Align::ONE);
        let request = Request {
            event: before,
            line: event.line,
            size: self.assumed_size(before).or(event.requested()).unwrap_or(0),
            align: align.bytes(),
            resized_from: old.map(|old| old.size),
            site: self.log.site_name(event.site),
            failed_in_log: event.failed,
            size_is_assumed: self.assumed_size(before).is_some(),
        };
        Refusal { request, align, resized }
    }
}
