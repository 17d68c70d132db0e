//! One heap of a subject: its memory, its live blocks, and the way in to its calls.

use std::alloc::Layout;
use std::ops::Range;
use std::ptr::NonNull;

use heapfuzz_allocators::Contract;

use super::memory::Drawn;
use super::state::{Scope, Threads};
use super::{Fault, Journal, Span, Status};
use crate::error::{Error, Resource};
use crate::memory::{Arena, Store};
use crate::model::{Align, BlockId, Call, Kind, Op, Shape};
use crate::subject::{Dialect, Heap, Subject};
use crate::sys::Shared;

/// A block that the subject has returned, with what was asked for.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub struct Block {
    pub(super) pointer: NonNull<u8>,
    pub size: usize,
    pub align: Align,
}

impl Block {
    /// Where it starts.
    #[must_use]
    #[inline]
    pub fn address(self) -> usize {
        self.pointer.expose_provenance().get()
    }

    /// The addresses of the bytes that were asked for.
    #[must_use]
    #[inline]
    pub fn bytes(self) -> Range<usize> {
        self.address()..self.address().saturating_add(self.size)
    }

    /// # Safety
    ///
    /// The block is in an instance's table, which takes only valid layouts.
    #[inline]
    pub(super) unsafe fn layout(self) -> Layout {
        // SAFETY: see above.
        unsafe { Layout::from_size_align_unchecked(self.size, self.align.bytes()) }
    }
}

/// A subject, and the one heap of it that exists at a time, as C heaps keep state in globals.
pub struct Instance {
    pub(super) subject: Subject,
    pub(super) heap: Option<Box<dyn Heap>>,
    /// By number. Each is live in `heap`.
    pub(super) blocks: Vec<Option<Block>>,
    pub(crate) arena: Arena,
    pub(crate) status: Shared<Status>,
    pub(crate) journal: Shared<Journal>,
    /// Whether operations go into the journal.
    pub(crate) recording: bool,
    pub(super) heartbeat: u64,
    /// Whether this process is ready for the subject's memory.
    pub(super) is_attached: bool,
    pub(super) store: Option<&'static dyn Store>,
    pub(super) drawn: Drawn,
    /// The address that offsets count from.
    pub(super) start: usize,
    pub(super) threads: Threads,
    pub(super) scopes: Vec<Scope>,
    /// Whether operations need more than a direct call: for a backing store, threads or scopes.
    pub(super) is_indirect: bool,
    pub(super) shape: Shape,
    /// The growth that this heap has accepted.
    pub(super) growth: Vec<Op>,
    pub(super) total: usize,
    pub(super) offer: Offer,
    /// The region that was accepted last.
    pub(super) last_region: Range<usize>,
    /// The addresses at which two regions touch, lowest first.
    pub(super) seams: Vec<usize>,
    /// Whether a region that touches another came after the first block.
    pub(super) has_late_seam: bool,
}

/// The region that was last built, added or extended, whether the subject took it or not.
#[derive(Default)]
pub(super) struct Offer {
    pub region: Range<usize>,
    pub earlier_regions: usize,
    pub touches_another: bool,
}

impl Instance {
    pub(crate) fn new(
        subject: &Subject,
        status: Shared<Status>,
        journal: Shared<Journal>,
    ) -> Result<Self, Error> {
        Ok(Self {
            subject: subject.clone(),
            heap: None,
            blocks: Vec::new(),
            arena: Arena::new(subject.contract()).map_err(Resource::Heap.lacking())?,
            status,
            journal,
            recording: false,
            heartbeat: 0,
            is_attached: false,
            store: subject.memory().store(),
            drawn: Drawn::default(),
            start: 0,
            threads: Threads::default(),
            scopes: Vec::new(),
            is_indirect: false,
            shape: Shape::default(),
            growth: Vec::new(),
            total: 0,
            offer: Offer::default(),
            last_region: 0..0,
            seams: Vec::new(),
            has_late_seam: false,
        })
    }

    /// The subject's contract.
    #[must_use]
    #[inline]
    pub fn contract(&self) -> &Contract {
        self.subject.contract()
    }

    pub(crate) fn subject(&self) -> &Subject {
        &self.subject
    }

    /// The subject that generated operations are meant for.
    pub(crate) fn target(&self) -> &Subject {
        self.subject.stands_in_for.as_deref().unwrap_or(&self.subject)
    }

    #[inline]
    pub(crate) fn dialect(&self) -> Dialect {
        self.subject.dialect
    }

    /// Whether there is a heap to make calls on.
    #[must_use]
    pub fn exists(&self) -> bool {
        self.heap.is_some()
    }

    /// The bytes in all regions.
    #[must_use]
    #[inline]
    pub fn total(&self) -> usize {
        self.total
    }

    /// The bytes that requests should be in proportion to: the quota, or else all the regions.
    pub(crate) fn scale(&self) -> usize {
        if self.store.is_some() { self.shape.size } else { self.total }
    }

    /// The address of the heap's first byte.
    #[must_use]
    pub fn start(&self) -> usize {
        self.start
    }

    /// The regions, lowest first. Those that touch count as one.
    #[must_use]
    pub fn regions(&self) -> &[Range<usize>] {
        self.arena.regions()
    }

    /// The addresses at which two regions touch. A heap may merge across them, but need not.
    pub(crate) fn seams(&self) -> &[usize] {
        &self.seams
    }

    /// Whether two regions met while the heap was in use. It may then have left them apart where a
    /// new heap merges them.
    pub(crate) fn has_late_seam(&self) -> bool {
        self.has_late_seam
    }

    /// The first region's shape, and the growth accepted since.
    #[must_use]
    pub fn history(&self) -> (Shape, &[Op]) {
        (self.shape, &self.growth)
    }

    /// The live blocks by number. Its length is a number that no block has.
    #[must_use]
    pub fn blocks(&self) -> &[Option<Block>] {
        &self.blocks
    }

    /// The block of this number, if it is live.
    #[must_use]
    #[inline]
    pub fn block(&self, id: BlockId) -> Option<Block> {
        *self.blocks.get(id as usize)?
    }

    /// Gives two live blocks each other's number.
    pub fn swap_numbers(&mut self, one: BlockId, other: BlockId) {
        self.blocks.swap(one as usize, other as usize);
    }

    /// Drops the numbers from `first` on. A block that has one is never freed.
    pub fn forget_from(&mut self, first: BlockId) {
        self.blocks.truncate(first as usize);
    }

    /// Drops a block that must not be given back to the subject.
    #[inline]
    pub(crate) fn forget(&mut self, id: BlockId) -> Option<Block> {
        self.blocks.get_mut(id as usize)?.take()
    }

    /// Takes over the count of a child that has run a heap.
    pub(crate) fn catch_up(&mut self) {
        self.heartbeat = self.status.heartbeat.get() & !0xff;
    }

    /// Whether a race is being put together, so that the subject has not seen all operations yet.
    pub(crate) fn is_racing(&self) -> bool {
        self.threads.queue.is_some()
    }

    /// Whether this heap has had a race, after which the order of its operations is not known.
    pub(crate) fn has_raced(&self) -> bool {
        self.threads.races > 0
    }

    pub(crate) fn calls(&self) -> u64 {
        self.heartbeat / 256
    }

    /// Keeps the parent from taking a wait of the harness's own for a stall.
    pub(crate) fn show_progress(&mut self) {
        self.watched(Call::Count, |_| {});
    }

    /// Shows the parent which call begins, and gives the heartbeat for when it has returned.
    #[inline(always)]
    fn begin_call(&mut self, call: Call) -> u64 {
        self.heartbeat += 256;
        self.status.heartbeat.set(self.heartbeat | call as u64);
        self.heartbeat | call as u64 | Status::RETURNED
    }

    /// Runs the subject's own code.
    pub(super) fn watched<T>(&mut self, call: Call, run: impl FnOnce(&mut Self) -> T) -> T {
        let returned = self.begin_call(call);
        let result = run(self);
        self.status.heartbeat.set(returned);
        result
    }

    #[inline(always)]
    pub(super) fn call<T>(&mut self, call: Call, run: impl FnOnce(&mut dyn Heap) -> T) -> T {
        let returned = self.begin_call(call);
        let result = run(self.heap.as_deref_mut().expect("there is a heap"));
        self.status.heartbeat.set(returned);
        result
    }

    /// Destroys the heap, if there is one.
    pub fn destroy(&mut self) {
        self.blocks.clear();
        self.scopes.clear();
        self.watched(Call::Thread, |this| this.threads = Threads::default());
        self.watched(Call::Destroy, |this| this.heap = None);
    }

    /// Lets go of a heap that is too damaged to run its destructor.
    pub(crate) fn abandon(&mut self) {
        self.blocks.clear();
        self.scopes.clear();
        std::mem::forget((self.heap.take(), std::mem::take(&mut self.threads)));
    }

    #[cold]
    pub(crate) fn fault(&self, kind: Kind, message: impl Into<String>) -> Box<Fault> {
        Fault::new(kind, self.status.stage(), message)
    }

    /// From addresses to offsets from the heap's first byte.
    pub(crate) fn span(&self, range: &Range<usize>) -> Span {
        let in_heap = |address: usize| (address as i64).wrapping_sub(self.start() as i64);
        in_heap(range.start)..in_heap(range.end)
    }

    /// Where `range` is, in words that do not depend on where the heap was mapped.
    pub(crate) fn place(&self, range: &Range<usize>) -> String {
        let span = self.span(range);
        match span.start.unsigned_abs() < 1 << 36 && span.start <= span.end {
            true => format!("{span:?}"),
            false => "an address far from the heap".into(),
        }
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        self.destroy();
    }
}
