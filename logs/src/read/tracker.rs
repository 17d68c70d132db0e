//! Follows the live blocks, counts the figures and hands on the events.

use heapfuzz::__internal::{Align, BlockId, Op};

use super::addresses::AddressMap;
use super::boots::{Boot, Boots, Run};
use crate::event::{Event, narrow};
use crate::quirks::{Quirk, Quirks};
use crate::sites::{SiteId, Sites};
use crate::store::EventStore;

/// What a program asked for.
#[derive(Clone, Copy)]
pub(super) struct Request {
    pub size: u64,
    pub align: Option<Align>,
    pub zeroed: bool,
    pub site: SiteId,
}

impl Request {
    pub fn of(size: u64) -> Self {
        Self { size, align: None, zeroed: false, site: SiteId::NONE }
    }

    /// A product that overflows is a request that nothing can serve.
    pub fn zeroed(count: u64, size: u64) -> Self {
        Self { zeroed: true, ..Self::of(count.saturating_mul(size)) }
    }

    /// `memalign` rounds its alignment up to a power of two.
    pub fn aligned(size: u64, align: u64) -> Self {
        let align = narrow(align).checked_next_power_of_two().filter(|_| align > 0);
        Self { align: align.and_then(Align::new), ..Self::of(size) }
    }

    pub fn from(self, site: SiteId) -> Self {
        Self { site, ..self }
    }
}

/// One call of the C interface. A null result is a failure.
#[derive(Clone, Copy)]
pub(super) enum Call {
    Malloc(u64, Request),
    Free(u64),
    Realloc { old: u64, new: u64, request: Request },
}

/// A *key* is what the log calls a block while it lives: an address or an id.
pub(super) struct Tracker<'a> {
    /// The current boot.
    pub run: Run,
    pub quirks: Quirks,
    pub line: u64,
    /// Calls in the log, including those that change nothing.
    pub calls: u64,
    /// `None` if only the figures are wanted. Then no events are kept either.
    pub sites: Option<&'a mut Sites>,
    boots: Boots,
    calls_before_run: u64,
    blocks_by_key: AddressMap<BlockId>,
    sizes: Vec<u64>,
    unused_blocks: Vec<BlockId>,
}

impl<'a> Tracker<'a> {
    pub fn new(wanted: Boot, sites: Option<&'a mut Sites>) -> Self {
        Self {
            run: Run::new(1, sites.is_some().then(EventStore::default)),
            quirks: Quirks::default(),
            line: 0,
            calls: 0,
            sites,
            boots: Boots::new(wanted),
            calls_before_run: 0,
            blocks_by_key: AddressMap::default(),
            sizes: Vec::new(),
            unused_blocks: Vec::new(),
        }
    }

    /// The heap starts anew on this line. Several signs of one boot count once.
    pub fn reboot(&mut self) {
        if self.calls > self.calls_before_run {
            let ended = self.replace_run();
            self.boots.add(ended);
        }
    }

    /// What was read so far was other text that happened to look like records.
    pub fn forget(&mut self) {
        self.replace_run();
        self.quirks = Quirks::default();
    }

    fn replace_run(&mut self) -> Run {
        self.calls_before_run = self.calls;
        self.blocks_by_key = AddressMap::default();
        self.sizes.clear();
        self.unused_blocks.clear();
        let events = self.sites.is_some().then(EventStore::default);
        std::mem::replace(&mut self.run, Run::new(self.line, events))
    }

    pub fn finish(mut self) -> (Boots, Quirks) {
        self.boots.add(self.run);
        (self.boots, self.quirks)
    }

    pub fn note(&mut self, quirk: Quirk) {
        self.quirks.note(quirk, self.line);
    }

    /// The call site that a log spells so.
    #[inline]
    pub fn site(&mut self, caller: &[u8]) -> SiteId {
        match &mut self.sites {
            Some(sites) if !caller.is_empty() => sites.of_caller(caller),
            _ => SiteId::NONE,
        }
    }

    #[inline]
    pub fn call(&mut self, call: Call) {
        match call {
            Call::Malloc(address, request) => self.malloc(address, request),
            Call::Free(address) => self.free(address),
            Call::Realloc { old, new, request } => self.realloc(old, new, request),
        }
    }

    /// For a call that was held back since an earlier `line`.
    pub fn call_on(&mut self, line: u64, call: Call) {
        let now = std::mem::replace(&mut self.line, line);
        self.call(call);
        self.line = now;
    }

    /// An allocation that returned `address`, which is zero if it failed.
    #[inline]
    pub fn malloc(&mut self, address: u64, request: Request) {
        match address {
            0 => self.fail(None, request),
            _ => {
                self.run.note_block(address, request.size);
                self.allocate_key(address, address, request);
            }
        }
    }

    #[inline]
    pub fn free(&mut self, address: u64) {
        match address {
            0 => self.calls += 1,
            _ => self.free_key(address),
        }
    }

    /// A realloc that returned `new`, which is zero if it failed or only freed.
    pub fn realloc(&mut self, old: u64, new: u64, request: Request) {
        match (new, request.size) {
            (0, 0) => self.free(old),
            (0, _) => self.fail(self.blocks_by_key.get(&old).copied(), request),
            (_, 1..) if self.is_live(old) => self.resize_key(old, new, new, request),
            _ => {
                if old != 0 {
                    self.free_key(old);
                }
                self.malloc(new, request);
            }
        }
    }

    pub fn is_live(&self, key: u64) -> bool {
        self.blocks_by_key.contains_key(&key)
    }

    /// `address` is 0 if the key is none.
    #[inline]
    pub fn allocate_key(&mut self, key: u64, address: u64, request: Request) {
        self.calls += 1;
        let block = self.unused_block();
        self.bind(key, block);
        self.record(self.event(alloc_op(block, request), address, request), request.size);
    }

    pub fn free_key(&mut self, key: u64) {
        let block = self.unbind(key);
        self.free_block(block);
    }

    pub fn resize_key(&mut self, old: u64, new: u64, address: u64, request: Request) {
        if let Some(block) = self.unbind(old) {
            self.bind(new, block);
            self.resize_block(block, address, request);
        }
    }

    /// Releases a key and leaves its block live.
    pub fn unbind(&mut self, key: u64) -> Option<BlockId> {
        self.blocks_by_key.remove(&key)
    }

    pub fn resize_block(&mut self, block: BlockId, address: u64, request: Request) {
        self.calls += 1;
        self.run.stats.reallocs += 1;
        self.run.address_bits |= address;
        let op = Op::Realloc { block, size: narrow(request.size) };
        self.record(self.event(op, address, request), request.size);
    }

    /// For a block that needs no key. `address` is 0 if the log has none.
    pub fn allocate_block(&mut self, address: u64, request: Request) -> BlockId {
        self.calls += 1;
        let block = self.unused_block();
        self.record(self.event(alloc_op(block, request), address, request), request.size);
        block
    }

    /// `None` stands for a block that is not live.
    pub fn free_block(&mut self, block: Option<BlockId>) {
        if let Some(block) = block {
            self.unused_blocks.push(block);
            self.apply(Event::new(Op::Free { block }, self.line));
        } else {
            self.calls += 1;
            self.run.stats.unknown_frees += 1;
            self.note(Quirk::UnknownFree);
        }
    }

    /// For an event whose block the caller has numbered, and knows to be valid.
    #[inline]
    pub fn apply(&mut self, event: Event) {
        self.calls += 1;
        match event.op {
            Op::Free { .. } => self.run.stats.frees += 1,
            Op::Realloc { .. } => self.run.stats.reallocs += 1,
            _ => {}
        }
        self.record(event, event.requested().unwrap_or(0) as u64);
    }

    fn fail(&mut self, resized: Option<BlockId>, request: Request) {
        self.calls += 1;
        self.run.stats.failed += 1;
        let op = match resized {
            Some(block) => Op::Realloc { block, size: narrow(request.size) },
            None => alloc_op(0, request),
        };
        self.emit(Event { failed: true, ..self.event(op, 0, request) });
    }

    fn unused_block(&mut self) -> BlockId {
        self.unused_blocks.pop().unwrap_or(self.sizes.len() as BlockId)
    }

    /// For a live block that has no key.
    pub fn bind(&mut self, key: u64, block: BlockId) {
        if let Some(dropped) = self.blocks_by_key.insert(key, block) {
            self.run.stats.superseded += 1;
            self.note(Quirk::Superseded);
            self.unused_blocks.push(dropped);
            self.record(Event::new(Op::Free { block: dropped }, self.line), 0);
        }
    }

    fn event(&self, op: Op, address: u64, Request { site, align, .. }: Request) -> Event {
        Event { site, address, states_align: align.is_some(), ..Event::new(op, self.line) }
    }

    #[inline]
    fn record(&mut self, event: Event, size: u64) {
        let stats = &mut self.run.stats;
        match event.op {
            Op::Alloc { block, .. } | Op::AllocAt { block, .. } => {
                if self.sizes.len() <= block as usize {
                    self.sizes.resize(block as usize + 1, 0);
                }
                self.sizes[block as usize] = size;
                stats.allocations += 1;
                stats.blocks_live_at_end += 1;
                stats.bytes_live_at_end += size as u128;
            }
            Op::Realloc { block, .. } => {
                let old = std::mem::replace(&mut self.sizes[block as usize], size);
                stats.bytes_live_at_end = stats.bytes_live_at_end - old as u128 + size as u128;
            }
            Op::Free { block } => {
                stats.blocks_live_at_end -= 1;
                stats.bytes_live_at_end -= self.sizes[block as usize] as u128;
            }
            _ => {}
        }
        stats.peak_live_bytes = stats.peak_live_bytes.max(stats.bytes_live_at_end);
        self.emit(event);
    }

    #[inline]
    fn emit(&mut self, event: Event) {
        if let Some(events) = &mut self.run.events {
            events.push(&event);
        }
    }
}

fn alloc_op(block: BlockId, Request { size, align, zeroed, .. }: Request) -> Op {
    Op::Alloc { block, size: narrow(size), align: align.unwrap_or(Align::ONE), zeroed }
}
