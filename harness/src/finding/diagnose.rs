//! From a fault to the operation that caused it, step by step.

use std::time::Duration;

use super::Finding;
use super::diagnosis::{Diagnosis, position};
use super::losses::ShownBy;
use super::reruns::{Reruns, first_count, last_words_of};
use crate::error::Error;
use crate::exec::{Evidence, Fault, Stage};
use crate::model::{Kind, Op};
use crate::oracle::{Depth, RaceRuns, RunOptions};
use crate::worker::{Job, Remote, SHORT_TIMEOUT};

/// How long one call gets where a hang is likely.
const TIME_FOR_A_HANG: Duration = SHORT_TIMEOUT.saturating_mul(5);

/// How often a race is run to tell how often it fails.
const RACE_RUNS: u32 = 100;

const MANY_RUNS: RunOptions = RunOptions { race_runs: RaceRuns::Many, ..RunOptions::SIGNATURE };
const ONE_RUN: RunOptions = RunOptions { race_runs: RaceRuns::Once, ..RunOptions::SIGNATURE };
/// To learn whether a leak needs threads to end.
const THREADS_KEPT: RunOptions = RunOptions { keeps_threads: true, ..MANY_RUNS };
/// To learn whether a fault needs the usable sizes to be believed.
const REQUESTED_BYTES_ONLY: RunOptions = RunOptions { ignores_usable_sizes: true, ..MANY_RUNS };

/// Fills in the finding's diagnosis. After an error, the steps before it stand.
pub(crate) fn diagnose(
    remote: &mut Remote,
    finding: &mut Finding,
    timeout: Duration,
) -> Result<(), Error> {
    let timeout = if finding.kind() == Kind::Hang { timeout.min(TIME_FOR_A_HANG) } else { timeout };
    let mut reruns = Reruns { remote, timeout };
    reruns.get_stack(finding)?;
    reruns.get_quota(finding)?;
    if finding.trace.script.races() {
        // No two runs are alike, so none can show more than this one did.
        blame_whole_race(&mut finding.diagnosis);
        return reruns.count_failures_of_race(finding);
    }
    reruns.compare_two_heaps(finding)?;
    reruns.try_requested_bytes_only(finding)?;
    let count = reruns.count_that_harms(&finding.fault, &mut finding.diagnosis)?;
    finding.diagnosis.guilty = count.and_then(|count| count.checked_sub(1));
    finding.diagnosis.guilty_heap = count == Some(0);
    reruns.take_maps(finding, count)?;
    reruns.take_notes(finding)
}

fn has_died(fault: &Fault) -> bool {
    matches!(fault.evidence, Evidence::Died { .. })
}

/// The calls of a race are made when it ends, and no one of them is to blame.
fn blame_whole_race(diagnosis: &mut Diagnosis) {
    let Some(guilty) = diagnosis.guilty else { return };
    let before = &diagnosis.script.ops[..guilty];
    if let Some(index) = before.iter().rposition(|op| matches!(op, Op::Race | Op::Join))
        && before[index] == Op::Race
    {
        diagnosis.guilty = Some(index);
    }
}

impl Reruns<'_> {
    fn has_store(&self) -> bool {
        self.remote.subject.memory().store().is_some()
    }

    fn get_stack(&mut self, Finding { fault, trace, .. }: &mut Finding) -> Result<(), Error> {
        if has_died(fault)
            && fault.kind != Kind::Panic
            && let Some(words) =
                last_words_of(self.remote, &trace.script, fault.kind, self.timeout)?
        {
            fault.last_words = words;
        }
        Ok(())
    }

    fn get_quota(&mut self, finding: &mut Finding) -> Result<(), Error> {
        if self.has_store() && finding.fault.stage != Stage::Build {
            let fresh = self.snapshot(&finding.trace.script, 0, Depth::Blocks)?;
            finding.diagnosis.quota = fresh.and_then(|shot| shot.quota);
        }
        Ok(())
    }

    fn count_failures_of_race(&mut self, finding: &mut Finding) -> Result<(), Error> {
        let runs = if finding.kind() == Kind::Hang { RACE_RUNS / 10 } else { RACE_RUNS };
        let job = Job::Replay(finding.trace.script.clone(), ONE_RUN);
        let mut failures = 0;
        for _ in 0..runs {
            if self.remote.run(&job, self.timeout.min(TIME_FOR_A_HANG))?.fault.is_some() {
                failures += 1;
            }
        }
        finding.remarks.push(format!(
            "This is a race: it failed in {failures} of {runs} runs. `replay` repeats it many times."
        ));
        Ok(())
    }

    fn compare_two_heaps(&mut self, finding: &mut Finding) -> Result<(), Error> {
        finding.diagnosis.keeps_state = self.keeps_state(&finding.trace.script)?;
        if finding.diagnosis.keeps_state {
            finding.message = format!(
                "the allocator's init does not reset its globals, as a second heap in one process \
                 behaves differently from the first. That may be all that is behind this: {}",
                finding.message
            );
        }
        Ok(())
    }

    fn try_requested_bytes_only(&mut self, finding: &mut Finding) -> Result<(), Error> {
        let Finding { fault, diagnosis, trace, .. } = finding;
        let may_follow_from_writes =
            has_died(fault) || matches!(fault.kind, Kind::Clobbered | Kind::Overlap);
        diagnosis.needs_usable_sizes = may_follow_from_writes
            && fault.stage != Stage::Probe
            && self.passes(&trace.script, REQUESTED_BYTES_ONLY)?
            && !self.passes(&trace.script, RunOptions::SIGNATURE)?;
        Ok(())
    }

    /// The count of operations after which the damage is there, if the fault itself does not say.
    fn count_that_harms(
        &mut self,
        fault: &Fault,
        diagnosis: &mut Diagnosis,
    ) -> Result<Option<usize>, Error> {
        let script = &diagnosis.script;
        let all = position(script, fault.stage).map_or(script.ops.len(), |index| index + 1);
        match (&fault.evidence, fault.kind) {
            _ if fault.stage == Stage::Build => Ok(Some(0)),
            (Evidence::Audit, Kind::Leak) if fault.stage != Stage::Probe => {
                self.charge_losses(diagnosis, all, ShownBy::Walk)
            }
            (Evidence::Audit, kind) if fault.stage != Stage::Probe => first_count(all, |count| {
                Ok(self.audit_after(script, count)?.is_some_and(|found| found.kind == kind))
            })
            .map(Some),
            (Evidence::Witness { .. }, _) => {
                diagnosis.bytes = self.lost_or_seams(script)?;
                match diagnosis.bytes.first() {
                    Some(seam) if seam.is_empty() => {
                        self.count_that_loses(script, all, seam, Depth::Obtainable).map(Some)
                    }
                    _ => self.charge_losses(diagnosis, all, ShownBy::Requests),
                }
            }
            (Evidence::Dry { .. }, _) => self.count_that_loses_in_a_round(diagnosis, all),
            (Evidence::Refusal, Kind::Leak) => {
                self.count_that_loses(script, all, &fault.bytes[0], Depth::Free).map(Some)
            }
            _ => Ok(diagnosis.guilty.map(|index| index + 1)),
        }
    }

    /// The same, for a workload that runs its heap dry when it is repeated.
    fn count_that_loses_in_a_round(
        &mut self,
        diagnosis: &mut Diagnosis,
        all: usize,
    ) -> Result<Option<usize>, Error> {
        let script = &diagnosis.script;
        if let Some(exit) = script.ops.iter().position(|op| matches!(op, Op::Exit(_)))
            && self.has_store()
            && self.passes(script, THREADS_KEPT)?
        {
            return Ok(Some(exit + 1));
        }
        let Some(charged) = diagnosis.guilty else { return Ok(None) };
        if self.has_store() {
            return Ok(Some(charged + 1));
        }
        diagnosis.bytes = self.lost_in_first_round(script, charged)?;
        match diagnosis.bytes.first() {
            Some(span) => self.count_that_loses(script, all, span, Depth::Obtainable).map(Some),
            None => Ok(Some(charged + 1)),
        }
    }

    /// The heap before and after the operation at fault, which is the last of `count`.
    fn take_maps(&mut self, finding: &mut Finding, count: Option<usize>) -> Result<(), Error> {
        let Finding { fault, diagnosis, .. } = finding;
        // A loss that comes only in a later round is on no map of the first.
        if matches!(fault.evidence, Evidence::Dry { .. }) && diagnosis.bytes.is_empty() {
            return Ok(());
        }
        let script = &diagnosis.script;
        let needs_requests = fault.kind == Kind::Leak && fault.evidence != Evidence::Audit;
        let depth = if needs_requests { Depth::Obtainable } else { Depth::Free };
        if let Some(guilty) = diagnosis.guilty {
            diagnosis.before = self.snapshot(script, guilty, depth)?;
        }
        if !has_died(fault) || count.is_none() {
            diagnosis.after = self.snapshot(script, count.unwrap_or(script.ops.len()), depth)?;
        }
        Ok(())
    }

    /// What became of each operation, as far as the subject lives.
    fn take_notes(&mut self, Finding { fault, diagnosis, .. }: &mut Finding) -> Result<(), Error> {
        let script = &diagnosis.script;
        let whole = match has_died(fault) {
            true => None,
            false => self.snapshot(script, script.ops.len(), Depth::Blocks)?,
        };
        let fullest = whole.as_ref().or(diagnosis.after.as_ref()).or(diagnosis.before.as_ref());
        diagnosis.notes = fullest.map(|shot| shot.notes.clone()).unwrap_or_default();
        if fault.kind == Kind::Leak && diagnosis.notes.len() == script.ops.len() {
            diagnosis.counted_at_end = diagnosis.notes.last().and_then(|note| note.counted);
        }
        Ok(())
    }
}
