//! Replays a log on a subject's heap. Nothing is checked, and no block's content is touched.

use std::io;
use std::ops::ControlFlow;

use heapfuzz::__internal::{Align, Held, Limits, MAX_HEAP, NotAsked, Op, Rig, Shape, Skip};
use serde::{Deserialize, Serialize};

use crate::event::Event;
use crate::explain::program::Profile;
use crate::explain::report::Request;
use crate::recording::Recording;

const EVENTS_PER_REPORT: u64 = 1 << 14;

/// A request that the allocator did not serve.
#[derive(Clone)]
pub(super) struct Refusal {
    pub request: Request,
    pub align: Align,
    /// The number of the block, if the request is a realloc.
    pub resized: Option<usize>,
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
pub(super) struct Bench<'a> {
    pub rig: &'a mut Rig,
    pub log: &'a Recording,
    pub profile: &'a Profile,
    /// The alignment of requests for which the log has none.
    pub usual_align: Align,
    /// By block number.
    pub blocks: Vec<Option<Held>>,
    /// False if the subject declined the region, or its contract allows none so small.
    pub has_heap: bool,
    /// Those of the last replay.
    pub departures: Departures,
    /// A refusal among the first so many events does not end a replay.
    pub lenient_events: u64,
    /// How far into the heap the blocks of the last replay reached.
    pub high_water: usize,
    replays: u64,
}

impl<'a> Bench<'a> {
    pub fn new(rig: &'a mut Rig, log: &'a Recording, profile: &'a Profile, align: Align) -> Self {
        Self {
            rig,
            log,
            profile,
            usual_align: align,
            blocks: Vec::with_capacity(profile.block_numbers),
            has_heap: false,
            departures: Departures::default(),
            lenient_events: 0,
            high_water: 0,
            replays: 0,
        }
    }

    /// The smallest heap that the contract allows of at least `size` bytes, or else the largest.
    pub fn at_least(&self, size: usize) -> Shape {
        let offset = self.log.summary().heap.map_or(0, |heap| heap.offset);
        self.rig.contract().nearest(Shape { size: size.max(1), offset })
    }

    /// The largest heap that the contract allows within `size` bytes.
    pub fn at_most(&self, size: usize) -> Option<Shape> {
        let contract = self.rig.contract();
        let size = match contract.heap_power_of_two {
            true => 1 << size.checked_ilog2()?,
            false => size - size % contract.heap_multiple,
        };
        Some(self.at_least(size)).filter(|shape| shape.size <= size)
    }

    /// Replaces the heap with an empty one within `size` bytes, and adds `growth` to it.
    pub fn build(&mut self, size: usize, growth: &[Op]) -> io::Result<()> {
        // Some allocators insist that all is freed before they are destroyed.
        self.drain();
        self.departures = Departures::default();
        self.has_heap = match self.at_most(size) {
            Some(shape) => asked(self.rig.rebuild(shape))?,
            None => false,
        };
        growth.iter().try_for_each(|&op| self.grow(op))
    }

    fn grow(&mut self, op: Op) -> io::Result<()> {
        let accepted = self.has_heap && asked(self.rig.grow(op))?;
        self.departures.growth_declined += u64::from(!accepted);
        Ok(())
    }

    /// Frees every block, lowest first, so that an address-ordered list merges at its head.
    pub fn drain(&mut self) {
        self.blocks.retain(Option::is_some);
        self.blocks.sort_unstable_by_key(|block| block.as_ref().map(Held::address));
        self.blocks.drain(..).flatten().for_each(|block| self.rig.free(block));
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
        self.blocks.resize_with(self.profile.block_numbers, || None);
        (self.replays, self.high_water) = (self.replays + 1, 0);
        let (log, mut done) = (self.log, 0);
        let stop = log.try_each(self.usual_align, |event| {
            if done == events {
                return ControlFlow::Break(Ok(None));
            }
            if done % EVENTS_PER_REPORT == 0 {
                self.rig.report_progress(done, self.replays);
            }
            match event.op {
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
            && let Some(Some(held)) = self.blocks.get(block as usize)
        {
            let offset = held.address().saturating_sub(self.rig.start_address());
            self.high_water = self.high_water.max(offset.saturating_add(held.size())).min(MAX_HEAP);
        }
    }

    #[inline]
    fn serve(&mut self, event: &Event, before: u64) -> bool {
        let (block, held) = match event.op {
            _ if event.failed => return self.serve_failed(event, before),
            Op::Alloc { block, size, align, .. } => (block, self.allocate(size, align)),
            Op::AllocAt { block, size, align, at, .. } => {
                (block, self.allocate_at(at, size, align))
            }
            Op::Realloc { block, size } => return self.resize(block as usize, size),
            Op::Free { block } => {
                if let Some(held) = self.blocks[block as usize].take() {
                    self.rig.free(held);
                }
                return true;
            }
            Op::Extend { .. } | Op::Region(..) => return true,
        };
        self.blocks[block as usize] = held;
        self.blocks[block as usize].is_some()
    }

    /// The program wanted this memory, so it is asked for. The rest of the log knows nothing of
    /// it, so it is given back at once.
    #[cold]
    fn serve_failed(&mut self, event: &Event, before: u64) -> bool {
        if self.profile.is_probe(event, before) {
            self.departures.probes_skipped += 1;
            return true;
        }
        let served = match event.op {
            Op::Alloc { size, align, .. } => {
                self.allocate(size, align).map(|held| self.rig.free(held)).is_some()
            }
            Op::Realloc { block, size } => {
                let old = self.blocks[block as usize].as_ref().map_or(0, Held::size);
                let served = self.resize(block as usize, size);
                if served {
                    self.resize(block as usize, old);
                }
                served
            }
            _ => true,
        };
        self.departures.failures_served += u64::from(served);
        served
    }

    /// Zero bytes are asked for as one, as a `malloc` over the allocator would. A request outside
    /// the contract counts as refused.
    #[inline]
    pub fn allocate(&mut self, size: usize, align: Align) -> Option<Held> {
        self.has_heap.then(|| self.rig.allocate(size.max(1), align).ok()?)?
    }

    fn allocate_at(&mut self, at: usize, size: usize, align: Align) -> Option<Held> {
        let placed = self.has_heap.then(|| self.rig.allocate_at(at, size.max(1), align).ok()?);
        placed.flatten().or_else(|| {
            self.departures.addresses_ignored += 1;
            self.allocate(size, align)
        })
    }

    pub fn resize(&mut self, block: usize, size: usize) -> bool {
        // A block whose allocation was refused and passed over is skipped.
        let Some(held) = &mut self.blocks[block] else { return true };
        match self.rig.reallocate(held, size.max(1)) {
            Err(Skip::NoRealloc) => {
                self.departures.reallocs_emulated += 1;
                let Ok(Some(new)) = self.rig.allocate(size.max(1), held.align()) else {
                    return false;
                };
                self.rig.free(std::mem::replace(held, new));
                true
            }
            answer => answer.unwrap_or(false),
        }
    }

    #[cold]
    fn refusal(&self, event: &Event, before: u64) -> Refusal {
        let (resized, align) = match event.op {
            Op::Alloc { align, .. } | Op::AllocAt { align, .. } => (None, Some(align)),
            op => (op.block().map(|block| block as usize), None),
        };
        let old = resized.and_then(|block| self.blocks[block].as_ref());
        let align = align.or(old.map(Held::align)).unwrap_or(Align::ONE);
        let request = Request {
            event: before,
            line: event.line,
            size: event.requested().unwrap_or(0),
            align: align.bytes(),
            resized_from: old.map(Held::size),
            site: self.log.site_name(event.site),
            failed_in_log: event.failed,
        };
        Refusal { request, align, resized }
    }
}

/// What the contract rules out counts as declined.
pub(super) fn asked<T: Default>(answer: Result<T, NotAsked>) -> io::Result<T> {
    match answer {
        Err(NotAsked::Outside(_)) => Ok(T::default()),
        answer => answer.map_err(io::Error::other),
    }
}
