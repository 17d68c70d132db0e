//! Turns the harness's own calls into a script, for a fault that only they have met.

use std::collections::HashMap;

use super::Pulse;
use crate::trace::{BlockId, Op, Shape};

pub(super) struct CallTape {
    pulse: Pulse,
    by_address: HashMap<usize, BlockId>,
    allocations: BlockId,
    /// The block of the last operation.
    current: BlockId,
}

impl CallTape {
    pub fn new(pulse: Pulse) -> Self {
        Self { pulse, by_address: HashMap::new(), allocations: 0, current: 0 }
    }

    pub fn restart(&mut self, heap: Shape) {
        *self = Self::new(self.pulse.clone());
        self.pulse.start_tape(heap);
    }

    fn record(&mut self, block: BlockId, mut op: Op) {
        self.current = block;
        op.block_mut().into_iter().for_each(|named| *named = block);
        self.pulse.record(op);
    }

    /// Records an allocation under a new number, or a growth.
    pub fn request(&mut self, op: Op) {
        self.record(self.allocations, op);
        self.allocations += BlockId::from(op.is_alloc());
    }

    /// Records an operation on the block at `address`.
    pub fn about(&mut self, address: usize, op: Op) {
        let block = match op {
            Op::Free { .. } => self.by_address.remove(&address),
            _ => self.by_address.get(&address).copied(),
        };
        block.into_iter().for_each(|block| self.record(block, op));
    }

    /// The last operation has left its block at `address`.
    pub fn granted(&mut self, address: usize) {
        self.by_address.insert(address, self.current);
    }
}
