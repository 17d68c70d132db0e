//! The capacity of a heap in which nothing has been freed yet.

use heapfuzz_allocators::Contract;

use super::requests::{is_covered, is_plain};
use crate::exec::{Instance, Request};
use crate::model::{Broken, Promises, Unusual};

/// With more kinds of block, what is left depends too much on the design.
const MOST_KINDS: usize = 2;

/// Allocations of one size in a row are of one kind. A realloc or an aligned request is a kind of
/// its own.
#[derive(Clone, Copy, Default)]
pub(super) struct Fresh {
    kinds: usize,
    /// The size of the last kind, if more blocks can join it.
    size: Option<usize>,
    /// The cost of all blocks so far.
    used: usize,
    unusual: Option<Unusual>,
}

impl Fresh {
    pub fn end(&mut self) {
        self.kinds = MOST_KINDS + 1;
    }

    /// With the kind of `request`, but not its cost.
    fn joined_by(self, request: &Request) -> Self {
        let size = is_plain(request).then_some(request.size);
        let unusual = match request.align.bytes() {
            1 if request.old.is_some() => Some(Unusual::Realloc),
            1 => request.zeroed.then_some(Unusual::Zeroed),
            align => Some(Unusual::Aligned(align)),
        };
        let kinds = self.kinds + usize::from(size.is_none() || size != self.size);
        Self { kinds, size, used: self.used, unusual: unusual.or(self.unusual) }
    }

    pub fn granted(&mut self, contract: &Contract, request: &Request) {
        if self.kinds > MOST_KINDS || !is_covered(contract, request) {
            return self.end();
        }
        *self = self.joined_by(request);
        self.used = self.used.saturating_add(contract.cost(request.size, request.align));
    }

    /// Why `request` must be granted, if it must. There has to be room for two such blocks, as a
    /// heap may round a search up, or align a block to its size.
    pub fn promise(self, heap: &Instance, request: &Request) -> Option<(String, Broken)> {
        let (contract, size) = (heap.contract(), request.size);
        let Self { kinds, used, unusual, .. } = self.joined_by(request);
        let capacity = contract.capacity(heap.total(), kinds);
        let needed = contract.cost(size, request.align).saturating_mul(2);
        (kinds <= MOST_KINDS && used.saturating_add(needed) <= capacity).then(|| {
            let key = if contract.capacity_percent > 0 { "percent" } else { "bytes" };
            let reason = format!(
                "the heap has handed out only {used} of the {capacity} bytes that it promises \
                 (capacity_{key})"
            );
            (reason, Broken::Capacity { size, used, kinds, unusual })
        })
    }
}
