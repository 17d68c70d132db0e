//! Loss without bound, for a subject that draws on a store.
//!
//! The rounds go on in the process of the trace itself, for as long as the subject keeps growing.

use super::figures::{Dry, Figures, Growth, Sample};
use super::judge::{Loss, MOST_GROWTH, Verdict, is_beyond_usual, is_sustained, work_to_proof};
use super::reclaim::Grown;
use super::rounds::{Rounds, Shortage};
use super::workload::Workload;
use super::{Probe, judged};
use crate::exec::{Evidence, Instance, Stage, Step};
use crate::memory::{Store, Usage};
use crate::model::{Kind, Op, Script, THREADS};
use crate::oracle::checked::Checked;
use crate::oracle::{Budget, LeakProof, Probes, RunOptions};
use crate::sys;
use crate::text::counted;

/// What caches usually hold is at least this, and so many times the workload's peak and the
/// subject's own least quota.
const LEAST_USUAL: usize = 8 << 20;
const PEAKS_IN_USUAL: usize = 32;
const QUOTAS_IN_USUAL: usize = 8;

/// The first verdict is asked for after this much work, and the next after twice as much.
const FIRST_WORK: u64 = 512;
const SHARE_OF_WORK: u64 = 1 << 21;
const WHOLE_WORK: u64 = 1 << 25;
/// A share goes on past its end for a proof that takes no more than this.
const WORK_IN_REACH: f64 = (WHOLE_WORK / 2) as f64;
/// A cheap trial keeps only a leak whose proof takes no more than either of these.
const NEAR_WORK: f64 = 1e6;
const NEAR_ROUNDS: f64 = 2500.0;
/// No budget ends before a rate can be told.
const LEAST_ROUNDS: usize = 8;
/// A trend is trusted after more rounds than fill a small cache, and so many steps.
const ROUNDS_FOR_A_TREND: usize = 100;
const STEPS_FOR_A_TREND: usize = 4;
/// Enough for rounds that are an eighth apart. The list must not grow, as malloc may be the subject.
const MOST_SAMPLES: usize = 256;

/// A heap is roomy if its blocks have been over this many times the workload's peak.
const ROOM: usize = 16;
/// No fresh heap can be had to measure a header on, so the largest usual one is taken.
const ASSUMED_HEADER: usize = 36;

/// What the rounds have shown.
enum Outcome {
    Nothing,
    /// Only that a known leak is still there.
    Trend,
    Grown(usize),
    Dry {
        lost: usize,
    },
}

struct Follower<'a> {
    store: &'static dyn Store,
    options: RunOptions,
    rounds: Rounds<'a>,
    /// The most bytes that the workload keeps live.
    peak: usize,
    at_first: Usage,
    free_in_malloc_at_first: usize,
    growth: Growth,
    /// The work after which it is next asked whether the subject has settled.
    next_checkpoint: u64,
    addresses_at_checkpoint: Option<u64>,
}

/// Each thread may have a cache and an arena of its own.
fn usual_growth(heap: &Instance, ops: &[Op], peak: usize) -> Usage {
    let threads = 1 + (1..THREADS).filter(|&thread| ops.contains(&Op::Thread(thread))).count();
    let usual = |least_quota: usize| {
        let for_threads = least_quota.saturating_mul(QUOTAS_IN_USUAL * threads);
        LEAST_USUAL.max(for_threads).max(PEAKS_IN_USUAL * peak)
    };
    let least = heap.least_quota();
    Usage { accessible: usual(least.accessible), reserved: usual(least.reserved) }
}

fn least_work(options: RunOptions) -> u64 {
    if options.probes == Probes::Cheap {
        1 << 12
    } else if options.budget == Budget::Share || options.leak_proof != LeakProof::Whole {
        1 << 18
    } else {
        1 << 20
    }
}

impl<'a> Follower<'a> {
    fn new(
        heap: &Instance,
        store: &'static dyn Store,
        ops: &'a [Op],
        peak: usize,
        options: RunOptions,
    ) -> Self {
        let growth = Growth {
            earlier: Vec::with_capacity(MOST_SAMPLES),
            usual: usual_growth(heap, ops, peak),
            least_work: least_work(options),
            ..Growth::default()
        };
        Self {
            store,
            options,
            rounds: Rounds::new(ops, store),
            peak,
            growth,
            at_first: store.usage(),
            free_in_malloc_at_first: sys::platform::free_in_malloc(),
            next_checkpoint: FIRST_WORK,
            addresses_at_checkpoint: None,
        }
    }

    /// Brings the figures up to date, and says whether the subject has grown in this round.
    fn sample(&mut self) -> bool {
        let growth = &mut self.growth;
        let before = growth.now;
        let last_kept = growth.earlier.last().map_or(0, |sample| sample.rounds);
        if before.rounds > last_kept + last_kept / 8 {
            growth.earlier.push(before);
        }
        let grown = self.store.usage().since(self.at_first);
        let has_grown =
            grown.accessible > before.grown.accessible || grown.reserved > before.grown.reserved;
        growth.now = Sample { rounds: self.rounds.count, grown, reach: self.rounds.reach() };
        growth.steps += usize::from(has_grown);
        growth.work = self.rounds.work;
        // Past what is usual, a store that refuses has no more to give.
        growth.is_store_spent = self.store.share_of_pieces() >= 1.0
            || self.rounds.shortage == Some(Shortage::Store) && is_beyond_usual(growth);
        has_grown
    }

    fn work_to_proof(&self) -> f64 {
        work_to_proof(&self.growth, self.store.share_of_pieces())
    }

    fn is_budget_spent(&self) -> bool {
        let has_a_share =
            self.options.budget == Budget::Share || self.options.probes == Probes::Cheap;
        let is_share_spent = has_a_share
            && self.rounds.work >= SHARE_OF_WORK
            && !(is_sustained(&self.growth) && self.work_to_proof() <= WORK_IN_REACH);
        self.rounds.count >= LEAST_ROUNDS && (is_share_spent || self.rounds.work >= WHOLE_WORK)
    }

    fn is_trend(&self) -> bool {
        self.options.leak_proof == LeakProof::Trend
            && self.rounds.count >= ROUNDS_FOR_A_TREND
            && self.growth.steps >= STEPS_FOR_A_TREND
            && is_sustained(&self.growth)
    }

    /// Smaller blocks leak more slowly, so a shrinker must stop while a proof is in reach.
    fn is_proof_in_reach(&self) -> bool {
        let work = self.work_to_proof();
        let rounds = self.rounds.count as f64 * work / self.rounds.work as f64;
        // Whole mappings take as many calls to prove, however few of them a round loses.
        let grows_each_round = self.growth.steps >= self.rounds.count;
        let is_near = work <= NEAR_WORK || rounds <= NEAR_ROUNDS || grows_each_round;
        work <= WORK_IN_REACH && (is_near || self.options.probes != Probes::Cheap)
    }

    fn pass_checkpoint(&mut self) {
        self.next_checkpoint = 2 * self.rounds.work;
        self.addresses_at_checkpoint = Some(self.rounds.addresses);
        if is_sustained(&self.growth) && is_beyond_usual(&self.growth) {
            self.count_free_in_malloc();
        }
    }

    fn count_free_in_malloc(&mut self) {
        self.growth.free_in_malloc =
            sys::platform::free_in_malloc().saturating_sub(self.free_in_malloc_at_first);
    }

    /// The verdict, with the costly figure added where it could change a bad one.
    fn verdict(&mut self, checked: &mut Checked) -> Verdict {
        let verdict = judged(checked, Figures::Growth(&self.growth));
        if verdict.is_leak() || verdict == Verdict::NotSettled && self.growth.is_budget_spent {
            self.count_free_in_malloc();
            return judged(checked, Figures::Growth(&self.growth));
        }
        verdict
    }

    fn follow(&mut self, checked: &mut Checked) -> Step<Outcome> {
        loop {
            self.rounds.run_one(&mut checked.heap)?;
            if self.rounds.shortage == Some(Shortage::OwnMemory) {
                return self.measure_dry(checked);
            }
            let has_grown = self.sample();
            // Addresses that come round again show sooner that nothing more is going to happen.
            if self.options.probes == Probes::Cheap
                && self.addresses_at_checkpoint == Some(self.rounds.addresses)
            {
                self.growth.least_work = 0;
            }
            let is_checkpoint = self.rounds.work >= self.next_checkpoint && self.rounds.count >= 2;
            let may_be_proved =
                self.growth.is_store_spent || has_grown && is_beyond_usual(&self.growth);
            if !is_checkpoint && !may_be_proved {
                continue;
            }
            if is_checkpoint {
                self.pass_checkpoint();
                self.growth.is_budget_spent = self.is_budget_spent();
                checked.heap.status.is_losing.set(is_sustained(&self.growth).into());
            }
            match self.verdict(checked) {
                Verdict::Leak(Loss::Bytes(grown)) => return Ok(Outcome::Grown(grown)),
                Verdict::NotSettled if self.is_trend() => {
                    let is_kept = self.is_proof_in_reach();
                    return Ok(if is_kept { Outcome::Trend } else { Outcome::Nothing });
                }
                Verdict::NotSettled if self.growth.is_budget_spent => {
                    checked.note_unsettled();
                    return Ok(Outcome::Nothing);
                }
                Verdict::NotSettled => {}
                _ => return Ok(Outcome::Nothing),
            }
        }
    }

    /// Its memory was all there from the start, and its blocks have been all over that.
    fn measure_dry(&mut self, checked: &mut Checked) -> Step<Outcome> {
        let reach = self.rounds.reach();
        if self.peak > reach / ROOM {
            return Ok(Outcome::Nothing);
        }
        checked.heap.watch_store();
        let largest = reach.min(2 * self.peak.max(64));
        let left = Probe::new(&mut checked.heap).fill_exactly(largest, &[])?.release()?;
        let dry = Dry { fresh: reach, left, header: ASSUMED_HEADER, is_roomy: false };
        Ok(match judged(checked, Figures::Dry(&dry)) {
            Verdict::Leak(Loss::Bytes(lost)) => Outcome::Dry { lost },
            _ => Outcome::Nothing,
        })
    }

    /// What the rounds do to the subject, to end a sentence.
    fn effect(&self, outcome: &Outcome) -> String {
        let Outcome::Grown(more) = outcome else {
            return format!("run its heap of about {} bytes dry", self.rounds.reach());
        };
        let is_in_pieces = self.store.share_of_pieces() >= 1.0;
        let how = if is_in_pieces { " in thousands of mappings" } else { "" };
        format!("make it map {more} more bytes{how}, though at most {} are ever live", self.peak)
    }
}

/// `script` has just run, and the heap is empty again.
pub(crate) fn check_growth(
    checked: &mut Checked,
    store: &'static dyn Store,
    script: &Script,
    options: RunOptions,
) -> Step {
    let heap = &mut checked.heap;
    let workload = Workload::within_quota(script, &checked.refusals, heap.quota(), heap.contract());
    let is_run = |op: &Op| !(options.keeps_threads && matches!(op, Op::Exit(_)));
    let ops: Vec<Op> = workload.round().iter().copied().filter(is_run).collect();
    if options.leak_proof == LeakProof::NoRounds || !ops.iter().any(|op| op.is_alloc()) {
        return Ok(());
    }
    heap.status.set_stage(Stage::Probe);
    let mut follower = Follower::new(heap, store, &ops, workload.peak, options);
    let most_growth = follower.growth.usual.accessible.max(MOST_GROWTH);
    let quota = most_growth.saturating_add(follower.at_first.accessible).saturating_mul(2);
    heap.set_quota(quota, heap.quota());

    heap.stop_watching_store();
    let outcome = follower.follow(checked)?;
    checked.heap.watch_store();
    checked.heap.status.is_losing.set(0);
    let lost = match outcome {
        Outcome::Nothing => return Ok(()),
        Outcome::Trend => 0,
        Outcome::Grown(lost) | Outcome::Dry { lost } => lost,
    };
    let rounds = follower.rounds.count;
    let message = format!(
        "memory is lost without bound: {} of this workload, each freeing all it takes, {}",
        counted(rounds, "round"),
        follower.effect(&outcome)
    );
    let guilty = follower.rounds.guilty();
    let evidence = Evidence::Dry { workload: workload.script, kept: 0, rounds, guilty };
    checked.heap.status.set_stage(Stage::End);
    let fault = checked.heap.fault(Kind::Leak, message).losing(lost).seen_by(evidence);
    if let Outcome::Grown(_) = outcome {
        checked.report_if_it_gives_up(&fault);
        checked.heap.status.set_stage(Stage::Probe);
        let is_reserved = lost > follower.growth.now.grown.accessible;
        let grown = Grown { store, ops: &ops, at_first: follower.at_first, is_reserved };
        let reclaim = grown.reclaim(&mut checked.heap)?;
        if !judged(checked, Figures::Reclaim(&reclaim)).is_leak() {
            return Ok(());
        }
    }
    Err(fault.into())
}
