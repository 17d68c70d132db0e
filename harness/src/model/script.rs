//! A heap and the operations to run on it, without names.

use heapfuzz_allocators::Contract;

use super::{BlockId, Limits, Op, Shape, THREADS};
use crate::wire::wire;

/// The part of a trace that is run. Every block is allocated before it is used, and is not
/// allocated again before it is freed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Script {
    pub heap: Shape,
    /// Whether regions and extensions move to the nearest shape within the subject's contract.
    pub nearest: bool,
    pub ops: Vec<Op>,
}

wire!(struct Script { heap, nearest, ops });

impl Script {
    /// Makes any list of operations valid: drops those whose block is not live, and numbers the
    /// blocks afresh, each with a number of its own.
    pub fn with_ops(&self, ops: impl IntoIterator<Item = Op>) -> Self {
        let mut live: Vec<Option<BlockId>> = Vec::new();
        let mut next: BlockId = 0;
        let renumber = |mut op: Op| {
            let (allocates, frees) = (op.is_alloc(), matches!(op, Op::Free { .. }));
            if op == Op::Reset {
                live.clear();
            }
            match op.block_mut() {
                Some(block) if allocates => {
                    live.resize(live.len().max(*block as usize + 1), None);
                    live[*block as usize] = Some(next);
                    *block = next;
                    next += 1;
                }
                Some(block) if frees => *block = live.get_mut(*block as usize)?.take()?,
                Some(block) => *block = (*live.get(*block as usize)?)?,
                None => {}
            }
            Some(op)
        };
        Self { ops: ops.into_iter().filter_map(renumber).collect(), ..*self }
    }

    /// With the shapes that `nearest` asks for under `contract`.
    pub fn fitted(mut self, contract: &Contract) -> Self {
        if std::mem::take(&mut self.nearest) {
            self.heap = contract.nearest(self.heap);
            for op in &mut self.ops {
                match op {
                    Op::Extend { by } => *by -= *by % contract.heap_multiple,
                    Op::Region(shape, _) => *shape = contract.nearest(*shape),
                    Op::Touching { size, .. } => {
                        *size = contract.nearest(Shape { size: *size, offset: 0 }).size;
                    }
                    _ => {}
                }
            }
        }
        self
    }

    /// With the frees, and for an arena the reset, that the runner would add at the end.
    pub fn drained(mut self, contract: &Contract) -> Self {
        let mut live = vec![false; self.unused_block() as usize];
        for op in &self.ops {
            if let Some(block) = op.block() {
                live[block as usize] = !matches!(op, Op::Free { .. });
            } else if *op == Op::Reset {
                live.fill(false);
            }
        }
        let ending = self.ending();
        let left = (0..).zip(live).filter(|&(_, live)| live);
        let (before, after) =
            ending.split_at(ending.partition_point(|op| !matches!(op, Op::Exit(_))));
        self.ops.extend(
            before
                .iter()
                .copied()
                .chain(left.map(|(block, _)| Op::Free { block }))
                .chain(after.iter().copied()),
        );
        self.ops.extend((!contract.frees).then_some(Op::Reset));
        self
    }

    /// What closes all that the operations leave open: a race, scopes, and lastly threads.
    fn ending(&self) -> Vec<Op> {
        let mut is_racing = false;
        let mut scopes = 0usize;
        let mut current = 0;
        let mut running = [false; THREADS as usize];
        for &op in &self.ops {
            match op {
                Op::Race | Op::Join => is_racing = op == Op::Race,
                Op::Enter => scopes += 1,
                Op::Leave => scopes = scopes.saturating_sub(1),
                Op::Thread(thread) => {
                    current = thread;
                    running[usize::from(thread)] = true;
                }
                Op::Exit(thread) => {
                    if current == thread {
                        current = 0;
                    }
                    running[usize::from(thread)] = false;
                }
                _ => {}
            }
        }
        let exits = (1..THREADS).filter(|&thread| running[usize::from(thread)]).map(Op::Exit);
        let first = [is_racing.then_some(Op::Join), (current != 0).then_some(Op::Thread(0))];
        first
            .into_iter()
            .flatten()
            .chain(std::iter::repeat_n(Op::Leave, scopes))
            .chain(exits)
            .collect()
    }

    /// The bytes of the heap and of all that is added to it.
    pub fn total_bytes(&self) -> usize {
        let added = self.ops.iter().filter(|op| op.grows_heap()).filter_map(|op| op.size());
        added.fold(self.heap.size, usize::saturating_add)
    }

    /// Whether one run of it may differ from the next.
    pub fn races(&self) -> bool {
        self.ops.contains(&Op::Race)
    }

    /// The oldest version of the formats that has all its operations.
    pub fn version(&self) -> u8 {
        self.ops.iter().map(|op| op.fields().action.version()).max().unwrap_or(1)
    }

    /// A number above that of every block.
    pub fn unused_block(&self) -> BlockId {
        self.ops.iter().filter_map(|op| op.block()).max().map_or(0, |highest| highest + 1)
    }
}
