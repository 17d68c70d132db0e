//! What an exported test does, in no particular language.

use std::ops::Range;

use heapfuzz_allocators::Contract;

use super::steps::{Expect, Step, Steps};
use super::subject::conventions;
use crate::error::Error;
use crate::exec::{Effect, Evidence, Stage};
use crate::finding::Finding;
use crate::format::{Conventions, HeapSetup};
use crate::memory::{GAP_BELOW, REGION_SPACING};
use crate::model::{Call, Kind, Op, Script, Side};
use crate::subject::Subject;

/// A test with a race passes only after so many runs. A shrunk race fails about once in 25 at the
/// least, and the rounds of a leak repeat it by themselves.
const RACE_ATTEMPTS: usize = 3000;
/// For a fault that came only as the trace was repeated: how often it is, and how much it may map.
const ROUNDS: usize = 20_000;
const ROUNDS_GROWTH: usize = 1 << 30;
/// A test has no room for a heap that could meet a larger alignment.
const MOST_ALIGN: usize = if usize::BITS < 64 { 1 << 27 } else { 1 << 30 };

/// What shows the fault once the steps have run.
pub(super) enum Ending {
    Nothing,
    /// Sizes with their counts, which must all be granted.
    Witness(Vec<(usize, usize)>),
    /// These steps, repeated, must not run the heap dry, nor map more than `growth` bytes.
    Rounds {
        steps: Vec<Step>,
        count: usize,
        growth: Option<usize>,
    },
    /// The count from this method must be in the range.
    Count(String, Range<usize>),
    /// Each count is asked for.
    AskCounts,
    /// The self-check and the walk must be right, and the byte at this offset free.
    Audit(Option<i64>),
    /// The walk must show as much as it did on the new heap.
    WalkAsAtFirst,
}

pub(super) struct Plan {
    pub script: Script,
    pub contract: Contract,
    pub conventions: Conventions,
    pub steps: Vec<Step>,
    pub ending: Ending,
    /// Whether declining the heap is itself a fault.
    pub needs_heap: bool,
    /// How often it is all run, each time on a new heap.
    pub attempts: usize,
    pub may_hang: bool,
}

/// How many operations it takes to get to the fault.
fn needed_ops(finding: &Finding) -> usize {
    let Finding { fault, diagnosis, .. } = finding;
    let all = diagnosis.script.ops.len();
    let is_of_one_call =
        !matches!(fault.evidence, Evidence::Direct | Evidence::Died { .. } | Evidence::Audit);
    match fault.stage {
        // One race can end in many ways, and some show only later.
        _ if diagnosis.script.races() && !is_of_one_call => all,
        Stage::Op(index) if fault.kind != Kind::Leak || fault.evidence == Evidence::Refusal => {
            all.min(index + 1)
        }
        Stage::Drain(block) if fault.kind != Kind::Leak => {
            let free = diagnosis.script.ops.iter().rposition(|&op| op == Op::Free { block });
            free.map_or(all, |index| index + 1)
        }
        Stage::Build => 0,
        _ => all,
    }
}

fn ending(finding: &Finding) -> Ending {
    let fault = &finding.fault;
    let first_byte = fault.bytes.first().map(|bytes| bytes.start);
    match (&fault.evidence, fault.kind) {
        (Evidence::Witness { requests }, _) => Ending::Witness(requests.clone()),
        (Evidence::Count(count, right), _) => Ending::Count(count.method().into(), right.clone()),
        (Evidence::Died { call: Call::Count, .. }, _) => Ending::AskCounts,
        (Evidence::Audit, Kind::Leak) => Ending::Audit(first_byte),
        (Evidence::Audit, Kind::WrongStats) => {
            Ending::Audit(first_byte.filter(|_| fault.is_left_out_of_walk))
        }
        (Evidence::Died { call: Call::Walk | Call::SelfCheck, .. }, _) => Ending::Audit(None),
        (Evidence::Direct, Kind::WrongStats) if fault.stage == Stage::End => Ending::WalkAsAtFirst,
        _ if finding.diagnosis.script.races() => Ending::Audit(None),
        _ => Ending::Nothing,
    }
}

/// Why no test of the trace alone would fail.
fn obstacle(finding: &Finding, setup: HeapSetup) -> Option<&'static str> {
    let needs_quota = setup == HeapSetup::Mapped && finding.fault.stage != Stage::Build;
    if needs_quota && finding.diagnosis.quota.is_none() {
        Some("its report is incomplete, and lacks the heap's quota")
    } else if matches!(finding.fault.evidence, Evidence::Dropped { .. }) {
        Some(
            "it takes a search to show that no request gets the block back. Report the trace itself",
        )
    } else if finding.diagnosis.keeps_state {
        Some(
            "the allocator's init does not reset its globals, and a test builds only one heap. Mend that first",
        )
    } else if finding.fault.stage == Stage::Probe && setup != HeapSetup::Mapped {
        Some(
            "it shows only in the requests that heapfuzz makes to measure the heap, which are in no trace. Report the trace itself",
        )
    } else if setup != HeapSetup::Regions
        && matches!(finding.fault.evidence, Evidence::Placement(_))
    {
        Some(
            "it is about an offset in the library's data, which a test lays out otherwise. Report the trace itself",
        )
    } else {
        None
    }
}

/// What the last operation must do for the fault to be gone.
fn last_expectation(evidence: &Evidence) -> Expect {
    match *evidence {
        Evidence::Refusal => Expect::Granted,
        Evidence::Breach => Expect::Conforming,
        Evidence::Placement(offset) => Expect::NotAt(offset),
        Evidence::Copied { offset } => Expect::NotCopied(offset),
        _ => Expect::Nothing,
    }
}

/// The steps that run once, and what follows them. `script` is the finding's, with its new numbers.
fn steps_and_ending(finding: &Finding, script: &Script, setup: HeapSetup) -> (Vec<Step>, Ending) {
    let fault = &finding.fault;
    let count = needed_ops(finding).min(script.ops.len());
    let mut builder = Steps::new(finding.contract());
    let mut steps_of = |indexes: Range<usize>| {
        for index in indexes {
            let op = script.ops[index];
            let effect = finding.diagnosis.notes.get(index).map(|note| note.effect);
            match effect {
                Some(Effect::Skipped(_)) if op == Op::Reset => builder.free_all(),
                Some(Effect::Skipped(_)) => {}
                _ if index + 1 == count => builder.add(op, last_expectation(&fault.evidence)),
                _ => builder.add(op, Expect::Nothing),
            }
        }
        builder.take()
    };
    match fault.evidence {
        Evidence::Dry { kept, rounds, .. } => {
            // Twice the rounds and half the growth, as the test's process is not quite the same.
            let growth = fault.lost.filter(|_| setup == HeapSetup::Mapped).map(|lost| lost / 2);
            let once = steps_of(0..kept);
            (once, Ending::Rounds { steps: steps_of(kept..count), count: 2 * rounds, growth })
        }
        _ if fault.stage == Stage::Probe => {
            let growth = Some(ROUNDS_GROWTH);
            let rounds = if script.races() { RACE_ATTEMPTS } else { ROUNDS };
            (Vec::new(), Ending::Rounds { steps: steps_of(0..count), count: rounds, growth })
        }
        _ => (steps_of(0..count), ending(finding)),
    }
}

impl Plan {
    /// The plan in which every operation of `script` must succeed.
    pub fn granting(script: &Script, subject: &Subject) -> Self {
        let contract = subject.contract();
        let mut steps = Steps::new(contract);
        for &op in &script.ops {
            steps.add(op, if op.size().is_some() { Expect::Granted } else { Expect::Nothing });
        }
        Self {
            script: script.clone(),
            contract: *contract,
            conventions: conventions(subject),
            steps: steps.take(),
            ending: Ending::Nothing,
            needs_heap: true,
            attempts: 1,
            may_hang: false,
        }
    }

    pub fn showing(finding: &Finding) -> Result<Self, Error> {
        let conventions = conventions(&finding.subject);
        if let Some(obstacle) = obstacle(finding, conventions.setup) {
            return Err(Error::unsupported(format!(
                "this {} cannot be exported: {obstacle}",
                finding.kind()
            )));
        }
        let fault = &finding.fault;
        let diagnosis = &finding.diagnosis;
        // Each block gets a number of its own.
        let mut script = diagnosis.script.with_ops(diagnosis.script.ops.iter().copied());
        script.heap.size = diagnosis.quota.unwrap_or(script.heap.size);
        let (steps, ending) = steps_and_ending(finding, &script, conventions.setup);
        let is_repeated = script.races() && !matches!(ending, Ending::Rounds { .. });
        Ok(Self {
            needs_heap: fault.evidence == Evidence::Refusal,
            attempts: if is_repeated { RACE_ATTEMPTS } else { 1 },
            may_hang: fault.kind == Kind::Hang || script.races(),
            script,
            contract: *finding.contract(),
            conventions,
            steps,
            ending,
        })
    }

    /// A power of two that holds every region, and is as aligned as any request that can be met.
    pub fn span(&self) -> usize {
        let Script { heap, ops, .. } = &self.script;
        let gap = 4 * REGION_SPACING + self.contract.heap_align;
        let mut bytes = heap.offset + heap.size + REGION_SPACING;
        let mut align = self.contract.heap_align;
        for mut op in ops.iter().copied() {
            bytes += match op {
                Op::Region(shape, Side::Above) => gap + shape.offset + shape.size,
                Op::Region(shape, Side::Below) => GAP_BELOW + gap + shape.offset + shape.size,
                Op::Extend { by } | Op::Touching { size: by, .. } => by,
                _ => 0,
            };
            if let Some(asked) = op.align_mut()
                && asked.bytes() <= MOST_ALIGN
            {
                align = align.max(asked.bytes());
            }
        }
        bytes.max(align).next_power_of_two()
    }

    /// A larger block holds its pattern only at its ends. Rounds would take too long otherwise.
    pub fn largest_filled(&self) -> usize {
        if let Ending::Rounds { .. } = self.ending { 1024 } else { 32 << 20 }
    }

    /// What regions start at multiples of.
    pub fn region_spacing(&self) -> usize {
        self.contract.heap_align.max(REGION_SPACING)
    }
}
