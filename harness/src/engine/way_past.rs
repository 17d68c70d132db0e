//! The line of a contract that rules a finding out, found by running the trace within that line.

use super::Harness;
use crate::error::Error;
use crate::finding::{ContractLine, Finding};
use crate::model::{Align, Kind, Limits, Op, Script, Shape};
use crate::oracle::RunOptions;
use crate::worker::{Job, SHORT_TIMEOUT};

/// No size up to what a signed number of 16 bits holds is extreme, however small the heap.
const USUAL_SIZE: usize = i16::MAX as usize;
/// Nor is one that a heap of this size could grant, if the contract allows such a heap.
const USUAL_HEAP: usize = (16 << 20) - 1;
/// No alignment up to that of a common page is extreme.
const USUAL_ALIGN: usize = 4096;

/// Blocks of every size up to this show which alignment a heap keeps by itself.
const SAMPLED_SIZES: u32 = 64;
const SAMPLE_HEAP: usize = 64 << 10;

fn requests(script: &Script) -> impl Iterator<Item = Op> {
    script.ops.iter().copied().filter(|op| op.block().is_some())
}

/// The round limits that the trace goes beyond, from the loosest to the tightest. None is less than
/// `room`, so a bug that any refusal shows gets no line.
fn size_limits(script: &Script, room: usize) -> Vec<ContractLine> {
    let largest = requests(script).filter_map(Op::bytes).max().unwrap_or(0);
    let limits = (1..usize::BITS).map(|bits| usize::MAX >> bits);
    let wanted = room.max(USUAL_SIZE)..largest;
    limits.filter(|limit| wanted.contains(limit)).map(ContractLine::MaxSize).collect()
}

fn align_limits(script: &Script) -> Vec<ContractLine> {
    let largest = requests(script).map(|op| op.fields().align.bytes()).max().unwrap_or(1);
    let limits = (0..usize::BITS).rev().map(|bits| 1 << bits);
    let wanted = USUAL_ALIGN..largest;
    limits.filter(|limit| wanted.contains(limit)).map(ContractLine::MaxAlign).collect()
}

/// The nearest request that `line` allows.
fn lowered(mut op: Op, line: ContractLine) -> Op {
    match line {
        ContractLine::MaxSize(limit) if op.block().is_some() && op.bytes() > Some(limit) => {
            if let Op::Calloc { count, .. } = &mut op {
                *count = 1;
            }
            // Some functions take only whole multiples of the alignment.
            let align = op.fields().align.bytes();
            if let Some(size) = op.size_mut() {
                *size = limit - limit % align;
            }
        }
        ContractLine::MaxAlign(limit) => {
            if let Some(align) = op.align_mut() {
                *align = Align::from_log2(limit.ilog2() as u8).min(*align);
            }
        }
        _ => {}
    }
    op
}

impl Harness {
    pub(super) fn line_that_rules_out(
        &mut self,
        finding: &Finding,
    ) -> Result<Option<ContractLine>, Error> {
        let script = &finding.trace.script;
        if finding.fault.unmerged {
            return Ok(Some(ContractLine::RecoversSteady));
        }
        // One clean run of a race shows nothing.
        if script.races() {
            return Ok(None);
        }
        let room = finding.room().max(self.subject.contract().max_heap.min(USUAL_HEAP));
        for limits in [size_limits(script, room), align_limits(script)] {
            if let Some(limit) = self.loosest_that_passes(&limits, finding)? {
                return Ok(Some(limit));
            }
        }
        match finding.kind() {
            Kind::Misaligned => self.alignment_that_holds(script),
            _ => Ok(None),
        }
    }

    fn loosest_that_passes(
        &mut self,
        limits: &[ContractLine],
        finding: &Finding,
    ) -> Result<Option<ContractLine>, Error> {
        let Some(&tightest) = limits.last() else { return Ok(None) };
        if !self.passes_within(tightest, finding)? {
            return Ok(None);
        }
        for &limit in limits {
            if limit == tightest || self.passes_within(limit, finding)? {
                return Ok(Some(limit));
            }
        }
        Ok(None)
    }

    /// Whether the trace is clean with its requests lowered to `limit`.
    fn passes_within(&mut self, limit: ContractLine, finding: &Finding) -> Result<bool, Error> {
        let original = &finding.trace.script;
        let script = original.with_ops(original.ops.iter().map(|&op| lowered(op, limit)));
        let timeout = match finding.kind() {
            Kind::Hang => self.timeout_for(&script).min(5 * SHORT_TIMEOUT),
            _ => self.timeout_for(&script),
        };
        let remote = self.remote()?;
        remote.end_worker();
        let fault = remote.run(&Job::Replay(script, RunOptions::WHOLE), timeout)?.fault;
        Ok(fault.is_none_or(|fault| {
            fault.kind != finding.kind() && (fault.unmerged || self.ignored.contains(&fault.kind))
        }))
    }

    /// The largest `min_align` under which no block is misaligned, neither in `script` nor among
    /// blocks of many sizes. There is none if a block misses the alignment that it asked for.
    fn alignment_that_holds(&mut self, script: &Script) -> Result<Option<ContractLine>, Error> {
        let contract = *self.subject.contract();
        let sample = Script {
            heap: contract.nearest(Shape { size: SAMPLE_HEAP, offset: 0 }),
            nearest: false,
            ops: (0..SAMPLED_SIZES).map(|id| Op::alloc(id, id as usize + 1, Align::ONE)).collect(),
        };
        let deadline = self.remote()?.deadline;
        for bits in (0..contract.min_align.ilog2()).rev() {
            let line = ContractLine::MinAlign(1 << bits);
            let holds = self.beneath(&[line]).until(deadline, |harness| {
                Ok(harness.is_aligned(script)? && harness.is_aligned(&sample)?)
            })?;
            if holds {
                return Ok(Some(line));
            }
        }
        Ok(None)
    }

    fn is_aligned(&mut self, script: &Script) -> Result<bool, Error> {
        let fault = self.run(script, RunOptions::CHEAP_SIGNATURE)?.fault;
        Ok(fault.is_none_or(|fault| fault.kind != Kind::Misaligned))
    }
}
