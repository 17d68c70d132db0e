//! What a worker leaves in shared memory, so that its parent can tell what it was doing when it
//! crashed or stopped moving.

use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use serde::{Deserialize, Serialize};

use crate::run::Stage;
use crate::sys::SharedWords;
use crate::trace::{Align, BlockId, Op, Script, Shape, Side};

/// The most operations that a generated or adaptive run may have.
pub(crate) const TAPE_OPS: usize = 1 << 22;
const WORDS_PER_OP: usize = 3;
const TAPE_START: usize = 16;

#[derive(Clone, Copy)]
pub(crate) enum Cell {
    /// The first three are the fatal signal handler's.
    FaultAddress,
    FaultWasWrite,
    WantsStack,
    /// Changes with every call into the subject; the low byte is the [`Call`].
    Beat,
    Stage,
    /// The addresses of the first region's start, the lowest one's, and the highest one's end.
    HeapStart,
    HeapBottom,
    HeapEnd,
    Case,
    /// Set by the parent: the first case not to run.
    CaseLimit,
    Runs,
    Ops,
    Granted,
    TapeLength,
    TapeHeapSize,
    TapeHeapOffset,
}

/// What the subject was asked to do.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Call {
    Build,
    Allocate,
    Free,
    Realloc,
    Extend,
    AddRegion,
    Measure,
    Count,
    Walk,
    SelfCheck,
    Destroy,
}

const CALLS: [(Call, &str); 11] = [
    (Call::Build, "building the heap"),
    (Call::Allocate, "allocating"),
    (Call::Free, "freeing"),
    (Call::Realloc, "reallocating"),
    (Call::Extend, "extending the heap"),
    (Call::AddRegion, "adding a region"),
    (Call::Measure, "telling a size"),
    (Call::Count, "counting its free bytes"),
    (Call::Walk, "walking the heap"),
    (Call::SelfCheck, "checking itself"),
    (Call::Destroy, "destroying the heap"),
];

impl std::fmt::Display for Call {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(CALLS[*self as usize].1)
    }
}

#[derive(Clone)]
pub(crate) struct Pulse(SharedWords<{ TAPE_START + TAPE_OPS * WORDS_PER_OP }>);

impl Pulse {
    pub fn new() -> io::Result<Self> {
        SharedWords::new().map(Self)
    }

    #[inline(always)]
    pub fn get(&self, cell: Cell) -> u64 {
        self.0[cell as usize].load(Relaxed)
    }

    #[inline(always)]
    pub fn set(&self, cell: Cell, value: u64) {
        self.0[cell as usize].store(value, Relaxed);
    }

    /// Only one process at a time writes, so this needs no atomic addition.
    #[inline(always)]
    pub fn add(&self, cell: Cell, amount: u64) {
        self.set(cell, self.get(cell).wrapping_add(amount));
    }

    pub fn last_call(&self) -> Call {
        CALLS[usize::from(self.get(Cell::Beat) as u8) % CALLS.len()].0
    }

    #[inline(always)]
    pub fn set_stage(&self, stage: Stage) {
        let (tag, index) = match stage {
            Stage::Op(index) => (0, index as u64),
            Stage::Drain(block) => (1, block.into()),
            Stage::Build => (2, 0),
            Stage::End => (3, 0),
            Stage::Probe => (4, 0),
        };
        self.set(Cell::Stage, index << 3 | tag);
    }

    pub fn stage(&self) -> Stage {
        let word = self.get(Cell::Stage);
        match word & 7 {
            0 => Stage::Op((word >> 3) as usize),
            1 => Stage::Drain((word >> 3) as BlockId),
            2 => Stage::Build,
            3 => Stage::End,
            _ => Stage::Probe,
        }
    }

    /// Keeps the memory for the rest of the process.
    pub fn last_words(&self) -> &'static [AtomicU64; 3] {
        Box::leak(Box::new(self.clone())).0.first_chunk().expect("the pulse is longer than this")
    }

    pub fn start_tape(&self, heap: Shape) {
        self.set(Cell::TapeLength, 0);
        self.set(Cell::TapeHeapSize, heap.size as u64);
        self.set(Cell::TapeHeapOffset, heap.offset as u64);
    }

    /// A full tape drops the operation.
    #[inline(always)]
    pub fn record(&self, op: Op) {
        let head = |tag: u64, block: BlockId, align: Align, zeroed: bool| {
            tag | u64::from(zeroed) << 8 | u64::from(align.log2()) << 16 | u64::from(block) << 32
        };
        let (head, size, extra) = match op {
            Op::Alloc { block, size, align, zeroed } => (head(0, block, align, zeroed), size, 0),
            Op::AllocAt { block, size, align, zeroed, at } => {
                (head(1, block, align, zeroed), size, at)
            }
            Op::Free { block } => (head(2, block, Align::ONE, false), 0, 0),
            Op::Realloc { block, size } => (head(3, block, Align::ONE, false), size, 0),
            Op::Extend { by } => (4, by, 0),
            Op::Region(shape, Side::Above) => (5, shape.size, shape.offset),
            Op::Region(shape, Side::Below) => (6, shape.size, shape.offset),
        };
        let start = TAPE_START + self.get(Cell::TapeLength) as usize * WORDS_PER_OP;
        if let Some([first, second, third]) = self.0.get(start..start + WORDS_PER_OP) {
            first.store(head, Relaxed);
            second.store(size as u64, Relaxed);
            third.store(extra as u64, Relaxed);
            self.add(Cell::TapeLength, 1);
        }
    }

    pub fn tape(&self) -> Script {
        let read = |words: &[AtomicU64]| {
            let [head, size, extra] = [0, 1, 2].map(|index| words[index].load(Relaxed) as usize);
            let (block, zeroed) = ((head >> 32) as BlockId, head >> 8 & 1 == 1);
            let align = Align::from_log2((head >> 16) as u8);
            match head as u8 {
                0 => Op::Alloc { block, size, align, zeroed },
                1 => Op::AllocAt { block, size, align, zeroed, at: extra },
                2 => Op::Free { block },
                3 => Op::Realloc { block, size },
                4 => Op::Extend { by: size },
                5 => Op::Region(Shape { size, offset: extra }, Side::Above),
                _ => Op::Region(Shape { size, offset: extra }, Side::Below),
            }
        };
        let [length, size, offset] = [Cell::TapeLength, Cell::TapeHeapSize, Cell::TapeHeapOffset]
            .map(|cell| self.get(cell) as usize);
        let ops = self.0[TAPE_START..].chunks_exact(WORDS_PER_OP).take(length).map(read).collect();
        Script { heap: Shape { size, offset }, nearest: false, ops }
    }
}
