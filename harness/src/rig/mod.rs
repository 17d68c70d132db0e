//! One heap of a subject in the arena. Every call into a subject goes through here, which keeps
//! the calls within its contract. What the subject answers is not checked.

mod call_tape;
mod pulse;
mod queries;

use std::alloc::Layout;
use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::arena::{Arena, Garbage};
use crate::subject::{Block, Heap, Limits, Skip};
use crate::trace::{Align, Op, Shape, Side};
use crate::{Contract, Subject, Unsupported};
use call_tape::CallTape;
pub(crate) use pulse::{Call, Cell, Pulse, TAPE_OPS};

/// Tells heaps apart, so that a block cannot be given to another heap than its own.
static HEAPS_BUILT: AtomicU64 = AtomicU64::new(1);

/// A live block. It cannot be copied, so it is freed at most once.
#[derive(Debug)]
pub struct Held {
    pointer: Block,
    size: usize,
    /// The heap's number times 256, plus the alignment's exponent.
    stamp: u64,
}

impl Held {
    /// The address that the subject returned.
    #[must_use]
    #[inline(always)]
    pub fn address(&self) -> usize {
        self.pointer.addr().get()
    }

    /// The size requested.
    #[must_use]
    #[inline(always)]
    pub fn size(&self) -> usize {
        self.size
    }

    /// The alignment requested.
    #[must_use]
    #[inline(always)]
    pub fn align(&self) -> Align {
        Align::from_log2(self.stamp as u8)
    }
}

/// Why the rig made no call.
#[derive(Debug, thiserror::Error)]
pub enum NotAsked {
    /// The contract does not allow it.
    #[error("{0}")]
    Outside(Skip),
    /// The memory could not be mapped.
    #[error("cannot map the heap: {0}")]
    Memory(#[from] io::Error),
}

/// A subject and the arena for its heap. Calls need a heap, from [`build`](Self::build).
pub struct Rig {
    subject: Subject,
    heap: Option<Box<dyn Heap>>,
    heap_number: u64,
    pub(crate) arena: Arena,
    pub(crate) pulse: Pulse,
    beat: u64,
    call_tape: Option<Box<CallTape>>,
    /// The growth that this heap has accepted.
    growth: Vec<Op>,
    shape: Shape,
    total: usize,
    /// The number and addresses of the region last built, added or extended, taken or not.
    offered: (usize, Range<usize>),
}

impl Rig {
    pub(crate) fn new(subject: &Subject, pulse: Pulse) -> io::Result<Self> {
        Ok(Self {
            subject: subject.clone(),
            heap: None,
            heap_number: 0,
            arena: Arena::new(subject.contract().addressable)?,
            pulse,
            beat: 0,
            call_tape: None,
            growth: Vec::new(),
            shape: Shape::default(),
            total: 0,
            offered: (0, 0..0),
        })
    }

    /// The subject's contract.
    #[must_use]
    #[inline(always)]
    pub fn contract(&self) -> &Contract {
        self.subject.contract()
    }

    pub(crate) fn has_heap(&self) -> bool {
        self.heap.is_some()
    }

    /// The bytes in all regions.
    #[must_use]
    #[inline(always)]
    pub fn total(&self) -> usize {
        self.total
    }

    /// The address of the heap's first byte.
    #[must_use]
    pub fn start_address(&self) -> usize {
        self.arena.base_address() + self.start_offset()
    }

    /// The same as an offset in the arena.
    pub(crate) fn start_offset(&self) -> usize {
        self.arena.origin() + self.shape.offset
    }

    /// The regions, as addresses, lowest first.
    pub fn regions(&self) -> impl Iterator<Item = Range<usize>> {
        let base = self.arena.base_address();
        self.arena.regions().iter().map(move |region| base + region.start..base + region.end)
    }

    /// The first region's shape, and the growth accepted since.
    #[must_use]
    pub fn history(&self) -> (Shape, &[Op]) {
        (self.shape, &self.growth)
    }

    pub(crate) fn calls(&self) -> u64 {
        self.beat / 256
    }

    /// Shows the parent that the worker is not stuck, during long work that makes no calls.
    pub fn keep_alive(&mut self) {
        self.pulse.add(Cell::Beat, 1 << 40);
    }

    /// Tells the parent how far the work is.
    pub fn report_progress(&mut self, done: u64, total: u64) {
        self.pulse.set(Cell::Ops, done);
        self.pulse.set(Cell::Runs, total);
        self.keep_alive();
    }

    #[inline(always)]
    fn tick(&mut self, call: Call) {
        self.beat += 256;
        self.pulse.set(Cell::Beat, self.beat | call as u64);
    }

    #[inline(always)]
    fn enter(&mut self, call: Call) -> &mut dyn Heap {
        self.tick(call);
        self.heap.as_deref_mut().expect("the rig has a heap")
    }

    #[inline(always)]
    fn tape(&mut self, note: impl FnOnce(&mut CallTape)) {
        if let Some(tape) = &mut self.call_tape {
            std::hint::cold_path();
            note(tape);
        }
    }

    /// Whether every call since the last build is to be recorded on the pulse's tape.
    pub(crate) fn tape_calls(&mut self, wanted: bool) {
        self.call_tape = wanted.then(|| Box::new(CallTape::new(self.pulse.clone())));
    }

    #[inline(always)]
    fn layout_of(&self, held: &Held) -> Layout {
        assert!(held.stamp >> 8 == self.heap_number, "the block belongs to another heap");
        // SAFETY: a `Held` is only made from a valid layout.
        unsafe { Layout::from_size_align_unchecked(held.size, held.align().bytes()) }
    }

    #[inline(always)]
    fn hold(&mut self, pointer: Option<Block>, size: usize, align: Align) -> Option<Held> {
        let held = Held {
            pointer: pointer?,
            size,
            stamp: self.heap_number << 8 | u64::from(align.log2()),
        };
        self.tape(|tape| tape.granted(held.address()));
        Some(held)
    }

    /// Destroys the heap, if there is one.
    pub fn destroy(&mut self) {
        self.tick(Call::Destroy);
        (self.heap, self.heap_number) = (None, 0);
    }

    /// Lets go of a heap that is too damaged to run its destructor.
    pub(crate) fn abandon(&mut self) {
        std::mem::forget(self.heap.take());
    }

    /// Replaces the heap with a new one over fresh garbage. False if the subject declines.
    pub fn build(&mut self, shape: Shape) -> Result<bool, NotAsked> {
        self.build_over(shape, Garbage::Everywhere)
    }

    /// As [`build`](Self::build), but quick for a large heap, whose middle keeps its old bytes.
    pub fn rebuild(&mut self, shape: Shape) -> Result<bool, NotAsked> {
        self.build_over(shape, Garbage::AtEnds)
    }

    fn build_over(&mut self, shape: Shape, garbage: Garbage) -> Result<bool, NotAsked> {
        self.destroy();
        if !self.contract().allows_region(shape, 0) {
            return Err(NotAsked::Outside(Skip::Heap));
        }
        self.arena.clear()?;
        let region = self.arena.push(shape, Side::Above, 1, garbage)?;
        (self.shape, self.total) = (shape, shape.size);
        self.heap_number = HEAPS_BUILT.fetch_add(1, Ordering::Relaxed);
        self.growth.clear();
        self.offer();
        self.tape(|tape| tape.restart(shape));
        self.tick(Call::Build);
        // SAFETY: the contract allows the region, and the arena keeps it for this heap alone until
        // the next build, which destroys this heap first.
        self.heap = unsafe { self.subject.build(self.arena.pointer(region.start), shape.size) };
        Ok(self.heap.is_some())
    }

    /// Notes the newest region, which the subject is about to be offered.
    fn offer(&mut self) {
        let (base, newest) = (self.arena.base_address(), self.arena.newest());
        self.offered = (self.arena.regions().len() - 1, base + newest.start..base + newest.end);
        self.publish_bounds();
    }

    /// The size of the region last offered, if the subject promises to take it.
    pub(crate) fn promised_offer(&self) -> Option<usize> {
        let (earlier, region) = self.offered.clone();
        Some(region.len()).filter(|_| (self.subject.promises_region)(region, earlier))
    }

    fn publish_bounds(&self) {
        self.pulse.set(Cell::HeapStart, self.start_address() as u64);
        self.pulse.set(Cell::HeapBottom, self.regions().next().map_or(0, |low| low.start as u64));
        self.pulse.set(Cell::HeapEnd, self.regions().last().map_or(0, |last| last.end as u64));
    }

    /// `None` is a refusal.
    #[inline(always)]
    pub fn allocate(&mut self, size: usize, align: Align) -> Result<Option<Held>, Skip> {
        let layout = self.contract().layout(size, align)?;
        self.tape(|tape| tape.request(Op::alloc(0, size, align)));
        // SAFETY: the contract allows the layout.
        let pointer = unsafe { self.enter(Call::Allocate).allocate(layout) };
        Ok(self.hold(pointer, size, align))
    }

    /// `None` is a refusal.
    pub fn allocate_zeroed(&mut self, size: usize, align: Align) -> Result<Option<Held>, Skip> {
        let layout = self.contract().layout(size, align)?;
        self.tape(|tape| tape.request(Op::Alloc { block: 0, size, align, zeroed: true }));
        // SAFETY: the contract allows the layout.
        let answer = unsafe { self.enter(Call::Allocate).allocate_zeroed(layout) };
        Ok(self.hold(answer.map_err(|Unsupported| Skip::NoZeroed)?, size, align))
    }

    /// `at` counts from the heap's first byte. `None` is a refusal.
    pub fn allocate_at(
        &mut self,
        at: usize,
        size: usize,
        align: Align,
    ) -> Result<Option<Held>, Skip> {
        let layout = self.contract().layout(size, align)?;
        // Larger alignments would depend on where the arena is.
        if align.bytes() > self.arena.span() {
            return Err(Skip::Align);
        }
        let address = self.start_address().wrapping_add(at);
        if !address.is_multiple_of(align.bytes()) {
            return Err(Skip::MisalignedAddress);
        }
        self.tape(|tape| tape.request(Op::AllocAt { block: 0, size, align, zeroed: false, at }));
        // SAFETY: the contract allows the layout.
        let answer = unsafe { self.enter(Call::Allocate).allocate_at(address, layout) };
        Ok(self.hold(answer.map_err(|Unsupported| Skip::NoAllocateAt)?, size, align))
    }

    /// Frees a block of this heap.
    #[inline(always)]
    pub fn free(&mut self, held: Held) {
        let layout = self.layout_of(&held);
        self.tape(|tape| tape.about(held.address(), Op::Free { block: 0 }));
        // SAFETY: owning the `Held` shows that the block is live in this heap, with this layout.
        unsafe { self.enter(Call::Free).deallocate(held.pointer, layout) }
    }

    /// Resizes a block of this heap. False is a refusal.
    pub fn reallocate(&mut self, held: &mut Held, size: usize) -> Result<bool, Skip> {
        // C lets a realloc to zero bytes free the block or not, so no trace may ask for it.
        if size == 0 {
            return Err(Skip::ZeroSize);
        }
        self.contract().layout(size, held.align())?;
        let layout = self.layout_of(held);
        self.tape(|tape| tape.about(held.address(), Op::Realloc { block: 0, size }));
        // SAFETY: the block is live in this heap with this layout, and the new size is allowed.
        let answer = unsafe { self.enter(Call::Realloc).reallocate(held.pointer, layout, size) };
        let Some(pointer) = answer.map_err(|Unsupported| Skip::NoRealloc)? else {
            return Ok(false);
        };
        (held.pointer, held.size) = (pointer, size);
        self.tape(|tape| tape.granted(held.address()));
        Ok(true)
    }

    /// Runs an `Extend` or a `Region`. False if the subject declines.
    pub fn grow(&mut self, op: Op) -> Result<bool, NotAsked> {
        let last = self.arena.newest();
        let answer = match op {
            Op::Extend { by } if by > self.arena.room_to_extend() => Err(Skip::NoRoom),
            Op::Extend { by } if self.contract().allows_extension(by, last.len(), self.total) => {
                self.arena.set_end(last.end + by)?;
                self.announce(op);
                // SAFETY: the contract allows it, the arena has just made the bytes this heap's,
                // and the region's pointer is valid for the whole arena.
                let answer = unsafe { self.enter(Call::Extend).extend(by) };
                if answer != Ok(true) {
                    self.arena.set_end(last.end)?;
                }
                answer.map_err(|Unsupported| Skip::NoExtend)
            }
            Op::Region(shape, side) if self.contract().allows_region(shape, self.total) => {
                let region = self.arena.push(
                    shape,
                    side,
                    self.contract().heap_align,
                    Garbage::Everywhere,
                )?;
                let start = self.arena.pointer(region.start);
                self.announce(op);
                // SAFETY: the contract allows it, and the arena has just made it this heap's.
                let answer = unsafe { self.enter(Call::AddRegion).add_region(start, shape.size) };
                if answer != Ok(true) {
                    self.arena.pop()?;
                }
                answer.map_err(|Unsupported| Skip::NoAddRegion)
            }
            _ => Err(Skip::Growth),
        };
        self.publish_bounds();
        if answer == Ok(true) {
            self.total += op.size().unwrap_or(0);
            self.growth.push(op);
        }
        answer.map_err(NotAsked::Outside)
    }

    fn announce(&mut self, growth: Op) {
        self.offer();
        self.tape(|tape| tape.request(growth));
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        self.destroy();
    }
}
