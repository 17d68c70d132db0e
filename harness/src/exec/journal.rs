//! The operations of the current heap, in shared memory, so that they outlive a crash.

use crate::model::{Action, Align, Fields, Op, Script, Shape};
use crate::sys::{AllWords, Word};

pub(crate) struct Journal {
    length: Word,
    heap: [Word; 2],
    ops: [[Word; 3]; Self::CAPACITY],
}

// SAFETY: it holds only words.
unsafe impl AllWords for Journal {}

/// In the first word of an operation: the contract ruled it out.
const SKIPPED: u64 = 1 << 24;

pub(crate) fn op_to_words(op: Op) -> [u64; 3] {
    let Fields { action, block, align, flag, size, extra } = op.fields();
    let head = u32::from_le_bytes([action as u8, flag, align.log2(), 0]);
    [u64::from(head) | u64::from(block) << 32, size, extra]
}

/// Any words give some operation, as a faulty subject may have overwritten them.
pub(crate) fn op_from_words([head, size, extra]: [u64; 3]) -> Op {
    let ([action, flag, align, ..], block) = (head.to_le_bytes(), (head >> 32) as u32);
    let (action, align) =
        (Action::ALL[usize::from(action) % Action::ALL.len()].0, Align::from_log2(align));
    Op::from_fields(Fields { action, block, align, flag, size, extra })
}

impl Journal {
    /// The most operations that a generated run may have.
    pub const CAPACITY: usize = if usize::BITS < 64 { 1 << 21 } else { 1 << 22 };

    pub fn restart(&self, heap: Shape) {
        self.length.set(0);
        self.heap[0].set(heap.size as u64);
        self.heap[1].set(heap.offset as u64);
    }

    /// A full journal drops the operation.
    #[inline(never)]
    pub fn record(&self, op: Op) {
        if let Some(slot) = self.ops.get(self.length.get() as usize) {
            for (word, value) in slot.iter().zip(op_to_words(op)) {
                word.set(value);
            }
            self.length.add(1);
        }
    }

    pub fn mark_last_as_skipped(&self) {
        if let Some([head, ..]) = self.len().checked_sub(1).and_then(|last| self.ops.get(last)) {
            head.set(head.get() | SKIPPED);
        }
    }

    /// The script without the operations that the contract ruled out.
    pub fn script_as_run(&self) -> Script {
        let script = self.script();
        let mut ops = Vec::with_capacity(script.ops.len());
        for (&op, [head, ..]) in script.ops.iter().zip(&self.ops) {
            if head.get() & SKIPPED == 0 {
                ops.push(op);
            }
        }
        script.with_ops(ops)
    }

    pub fn len(&self) -> usize {
        self.length.get() as usize
    }

    pub fn script(&self) -> Script {
        let [size, offset] = self.heap.each_ref().map(|word| word.get() as usize);
        let recorded = self.ops.iter().take(self.length.get() as usize);
        let ops = recorded.map(|slot| op_from_words(slot.each_ref().map(Word::get))).collect();
        Script { heap: Shape { size, offset }, nearest: false, ops }
    }
}
