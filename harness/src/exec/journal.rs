//! The operations of the current heap, in shared memory, so that they outlive a crash.

use crate::model::{Op, Script, Shape};
use crate::sys::{AllWords, Word};

pub(crate) struct Journal {
    length: Word,
    heap: [Word; 2],
    ops: [[Word; 3]; Self::CAPACITY],
}

// SAFETY: it holds only words.
unsafe impl AllWords for Journal {}

impl Journal {
    /// The most operations that a generated run may have.
    pub const CAPACITY: usize = 1 << 22;

    pub fn restart(&self, heap: Shape) {
        self.length.set(0);
        self.heap[0].set(heap.size as u64);
        self.heap[1].set(heap.offset as u64);
    }

    /// A full journal drops the operation.
    #[inline(never)]
    pub fn record(&self, op: Op) {
        if let Some(slot) = self.ops.get(self.length.get() as usize) {
            slot.iter().zip(op.to_words()).for_each(|(word, value)| word.set(value));
            self.length.add(1);
        }
    }

    pub fn script(&self) -> Script {
        let [size, offset] = self.heap.each_ref().map(|word| word.get() as usize);
        let recorded = self.ops.iter().take(self.length.get() as usize);
        let ops = recorded.map(|slot| Op::from_words(slot.each_ref().map(Word::get))).collect();
        Script { heap: Shape { size, offset }, nearest: false, ops }
    }
}
