//! What a report shows beyond the fault.

use heapfuzz_allocators::Contract;

use crate::exec::{Evidence, Fault, Span, Stage};
use crate::model::{Op, Script};
use crate::oracle::{Note, Snapshot};

/// The bytes that one operation loses.
#[derive(Clone, Copy)]
pub(crate) struct Loss {
    /// Indexes the operations of the diagnosis.
    pub op: usize,
    pub bytes: usize,
}

#[derive(Clone, Default)]
pub(crate) struct Diagnosis {
    /// The trace with its drain, or the workload that ran a heap dry.
    pub script: Script,
    /// Indexes `script.ops`.
    pub guilty: Option<usize>,
    /// Whether building the heap did the damage.
    pub guilty_heap: bool,
    /// The bytes concerned. An empty span is a seam between free neighbours.
    pub bytes: Vec<Span>,
    /// Those of them that the guilty operation is about, if not the first.
    pub focus: Option<Span>,
    /// For a leak, each operation that loses bytes, in order.
    pub losses: Vec<Loss>,
    /// Whether a second heap in one process behaves differently from the first.
    pub keeps_state: bool,
    /// The bytes that a subject with a backing store may map.
    pub quota: Option<usize>,
    /// Whether the fault is gone if only the requested bytes of each block are used.
    pub needs_usable_sizes: bool,
    pub notes: Vec<Note>,
    pub before: Option<Snapshot>,
    pub after: Option<Snapshot>,
    /// The free-byte count of the drained heap, for a leak.
    pub counted_at_end: Option<usize>,
}

impl Diagnosis {
    pub fn focus(&self) -> Option<&Span> {
        self.focus.as_ref().or(self.bytes.first())
    }

    pub(super) fn charge(&mut self, loss: Loss) {
        match self.losses.binary_search_by_key(&loss.op, |earlier| earlier.op) {
            Ok(index) => self.losses[index].bytes += loss.bytes,
            Err(index) => self.losses.insert(index, loss),
        }
    }

    /// What can be said without running anything.
    pub(super) fn bare(script: &Script, fault: &Fault, contract: &Contract) -> Self {
        let (script, guilty) = match &fault.evidence {
            Evidence::Dry { workload, guilty, .. } => (workload.clone(), *guilty),
            Evidence::Dropped { guilty } => (script.clone().drained(contract), *guilty),
            evidence => {
                let script = script.clone().drained(contract);
                let index = position(&script, fault.stage).filter(|_| *evidence != Evidence::Audit);
                (script, index)
            }
        };
        let (guilty_heap, bytes) = (fault.stage == Stage::Build, fault.bytes.clone());
        Self { script, guilty, guilty_heap, bytes, ..Self::default() }
    }
}

/// The index of the operation at `stage`.
pub(super) fn position(drained: &Script, stage: Stage) -> Option<usize> {
    match stage {
        Stage::Op(index) => Some(index).filter(|&index| index < drained.ops.len()),
        Stage::Drain(block) => drained.ops.iter().rposition(|&op| op == Op::Free { block }),
        _ => None,
    }
}
