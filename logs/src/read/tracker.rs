//! Follows the live blocks, counts the figures and hands on the events.

use heapfuzz::__internal::{Align, BlockId, Op};

use super::addresses::AddressMap;
use crate::event::Event;
use crate::quirks::{Quirk, Quirks};
use crate::sites::{SiteId, Sites};
use crate::stats::Stats;
use crate::store::EventStore;

/// What a program asked for.
#[derive(Clone, Copy)]
pub(super) struct Request {
    pub size: usize,
    pub align: Option<Align>,
    pub zeroed: bool,
    pub site: SiteId,
}

impl Request {
    pub fn of(size: usize) -> Self {
        Self { size, align: None, zeroed: false, site: SiteId::NONE }
    }
}

/// Where events and call sites go when more than the figures is wanted.
#[derive(Default)]
pub(crate) struct Details {
    pub store: EventStore,
    pub sites: Sites,
}

/// A *key* is what the log calls a block while it lives: an address or an id.
#[derive(Default)]
pub(super) struct Tracker<'a> {
    pub stats: Stats,
    pub quirks: Quirks,
    pub line: u64,
    /// Calls in the log, including those that change nothing.
    pub calls: u64,
    /// Every address so far, or-ed together.
    pub address_bits: usize,
    pub details: Option<&'a mut Details>,
    blocks_by_key: AddressMap<BlockId>,
    sizes: Vec<usize>,
    unused_blocks: Vec<BlockId>,
}

impl Tracker<'_> {
    pub fn note(&mut self, quirk: Quirk) {
        self.quirks.note(quirk, self.line);
    }

    pub fn site(&mut self, name: &[u8]) -> SiteId {
        self.details.as_mut().map_or(SiteId::NONE, |details| details.sites.intern(name))
    }

    /// An allocation that returned `address`, which is zero if it failed.
    pub fn malloc(&mut self, address: usize, request: Request) {
        self.address_bits |= address;
        match address {
            0 => self.fail(None, request),
            _ => self.allocate_key(address, request),
        }
    }

    pub fn free(&mut self, address: usize) {
        match address {
            0 => self.calls += 1,
            _ => self.free_key(address),
        }
    }

    /// A realloc that returned `new`, which is zero if it failed.
    pub fn realloc(&mut self, old: usize, new: usize, request: Request) {
        if new == 0 {
            return self.fail(self.blocks_by_key.get(&old).copied(), request);
        }
        if request.size == 0 || !self.is_live(old) {
            if old != 0 {
                self.free_key(old);
            }
            return self.malloc(new, request);
        }
        self.address_bits |= new;
        self.resize_key(old, new, request);
    }

    pub fn is_live(&self, key: usize) -> bool {
        self.blocks_by_key.contains_key(&key)
    }

    pub fn allocate_key(&mut self, key: usize, request: Request) {
        self.calls += 1;
        let block = self.unused_block();
        self.bind(key, block);
        self.open(block, request);
    }

    pub fn free_key(&mut self, key: usize) {
        let block = self.unbind(key);
        self.free_block(block);
    }

    pub fn resize_key(&mut self, old: usize, new: usize, request: Request) {
        if let Some(block) = self.unbind(old) {
            self.resize_block(block, new, request);
        }
    }

    /// Releases a key and leaves its block live.
    pub fn unbind(&mut self, key: usize) -> Option<BlockId> {
        self.blocks_by_key.remove(&key)
    }

    /// For a live block that has no key.
    pub fn resize_block(&mut self, block: BlockId, key: usize, request: Request) {
        self.bind(key, block);
        self.apply(self.event(Op::Realloc { block, size: request.size }, request));
    }

    /// For a log that has no keys.
    pub fn allocate_block(&mut self, request: Request) -> BlockId {
        self.calls += 1;
        let block = self.unused_block();
        self.open(block, request);
        block
    }

    /// `None` stands for a block that is not live.
    pub fn free_block(&mut self, block: Option<BlockId>) {
        if let Some(block) = block {
            self.unused_blocks.push(block);
            self.apply(Event::new(Op::Free { block }, self.line));
        } else {
            self.calls += 1;
            self.stats.unknown_frees += 1;
            self.note(Quirk::UnknownFree);
        }
    }

    /// For an event whose block the caller has numbered, and knows to be valid.
    #[inline]
    pub fn apply(&mut self, event: Event) {
        self.calls += 1;
        match event.op {
            Op::Free { .. } => self.stats.frees += 1,
            Op::Realloc { .. } => self.stats.reallocs += 1,
            _ => {}
        }
        self.record(event);
    }

    fn fail(&mut self, resized: Option<BlockId>, request: Request) {
        self.calls += 1;
        self.stats.failed += 1;
        let op = match resized {
            Some(block) => Op::Realloc { block, size: request.size },
            None => alloc_op(0, request),
        };
        self.emit(Event { failed: true, ..self.event(op, request) });
    }

    fn unused_block(&mut self) -> BlockId {
        self.unused_blocks.pop().unwrap_or(self.sizes.len() as BlockId)
    }

    /// For a live block that has no key.
    pub fn bind(&mut self, key: usize, block: BlockId) {
        if let Some(dropped) = self.blocks_by_key.insert(key, block) {
            self.stats.superseded += 1;
            self.note(Quirk::Superseded);
            self.unused_blocks.push(dropped);
            self.record(Event::new(Op::Free { block: dropped }, self.line));
        }
    }

    fn open(&mut self, block: BlockId, request: Request) {
        self.record(self.event(alloc_op(block, request), request));
    }

    fn event(&self, op: Op, Request { site, align, .. }: Request) -> Event {
        Event { site, states_align: align.is_some(), ..Event::new(op, self.line) }
    }

    #[inline]
    fn record(&mut self, event: Event) {
        let stats = &mut self.stats;
        match event.op {
            Op::Alloc { block, size, .. } | Op::AllocAt { block, size, .. } => {
                if self.sizes.len() <= block as usize {
                    self.sizes.resize(block as usize + 1, 0);
                }
                self.sizes[block as usize] = size;
                stats.allocations += 1;
                stats.blocks_live_at_end += 1;
                stats.bytes_live_at_end += size as u128;
            }
            Op::Realloc { block, size } => {
                let old = std::mem::replace(&mut self.sizes[block as usize], size);
                stats.bytes_live_at_end = stats.bytes_live_at_end - old as u128 + size as u128;
            }
            Op::Free { block } => {
                stats.blocks_live_at_end -= 1;
                stats.bytes_live_at_end -= self.sizes[block as usize] as u128;
            }
            Op::Extend { .. } | Op::Region(..) => {}
        }
        stats.peak_live_bytes = stats.peak_live_bytes.max(stats.bytes_live_at_end);
        self.emit(event);
    }

    #[inline]
    fn emit(&mut self, event: Event) {
        if let Some(details) = &mut self.details {
            details.store.push(&event);
        }
    }
}

fn alloc_op(block: BlockId, Request { size, align, zeroed, .. }: Request) -> Op {
    Op::Alloc { block, size, align: align.unwrap_or(Align::ONE), zeroed }
}
