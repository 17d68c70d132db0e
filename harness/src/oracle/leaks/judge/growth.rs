//! Subjects that draw on a store. A leak is growth that does not level off.
//!
//! No count of rounds can show that growth never ends. So it must keep its rate over three doublings
//! of the rounds, pass all that caches usually hold, and then go on for as long as can be afforded.

use super::{Loss, Verdict};
use crate::oracle::leaks::Excuse;
use crate::oracle::leaks::figures::{Growth, Reclaim, Sample};

/// Three doublings.
const LEAST_ROUNDS: usize = 8;
/// A quarantine may keep the blocks of this many rounds, whatever their size.
const ROUNDS_PAST_A_QUARANTINE: usize = 256;
/// After those rounds, either of these is as far as growth is followed.
const AMPLE_GROWTH: usize = if usize::BITS < 64 { 24 << 20 } else { 512 << 20 };
const AMPLE_WORK: u64 = 1 << 22;
/// Growth is never followed further than this, as the machine may have to pay for it.
pub(in crate::oracle::leaks) const MOST_GROWTH: usize = 4 * AMPLE_GROWTH;
/// Addresses cost nothing, so allocators reserve them in any amounts. Only the steps are counted.
const STEPS_OF_RESERVING: usize = 4096;

/// One thing that is measured in each sample.
type Gauge = fn(&Sample) -> usize;

const ACCESSIBLE: Gauge = |sample| sample.grown.accessible;
const RESERVED: Gauge = |sample| sample.grown.reserved;
const REACH: Gauge = |sample| sample.reach;

/// The last sample after at most so many rounds.
fn after(growth: &Growth, rounds: usize) -> Sample {
    growth.earlier.iter().rfind(|sample| sample.rounds <= rounds).copied().unwrap_or_default()
}

fn rate(gauge: Gauge, from: &Sample, to: &Sample) -> f64 {
    gauge(to).saturating_sub(gauge(from)) as f64 / (to.rounds - from.rounds).max(1) as f64
}

/// Whether the last half of the rounds grew about as fast as the two doublings before it.
fn keeps_its_rate(growth: &Growth, gauge: Gauge) -> bool {
    let now = growth.now;
    let eighth = after(growth, now.rounds / 8);
    let half = after(growth, now.rounds / 2);
    let earlier_rate = rate(gauge, &eighth, &half);
    now.rounds >= LEAST_ROUNDS
        && earlier_rate > 0.0
        && rate(gauge, &half, &now) >= 0.75 * earlier_rate
}

/// Whether the subject takes more from its store at a rate that does not fall.
pub(in crate::oracle::leaks) fn is_sustained(growth: &Growth) -> bool {
    keeps_its_rate(growth, ACCESSIBLE) || keeps_its_rate(growth, RESERVED)
}

pub(in crate::oracle::leaks) fn is_beyond_usual(growth: &Growth) -> bool {
    let grown = growth.now.grown;
    grown.accessible > growth.usual.accessible || grown.reserved > growth.usual.reserved
}

fn is_accessible_proved(growth: &Growth) -> bool {
    let grown = growth.now.grown.accessible;
    let is_ample = grown >= AMPLE_GROWTH || growth.work >= AMPLE_WORK;
    let is_followed =
        is_ample && growth.now.rounds >= ROUNDS_PAST_A_QUARANTINE || grown >= MOST_GROWTH;
    keeps_its_rate(growth, ACCESSIBLE)
        && (growth.is_store_spent || is_followed && grown > growth.usual.accessible)
}

fn is_reserved_proved(growth: &Growth) -> bool {
    let is_followed =
        growth.steps >= STEPS_OF_RESERVING && growth.now.grown.reserved > growth.usual.reserved;
    keeps_its_rate(growth, RESERVED) && (growth.is_store_spent || is_followed)
}

/// The work that a proof will take in all if the growth goes on as it has, given the `share` of its
/// pieces that the store has handed out.
pub(in crate::oracle::leaks) fn work_to_proof(growth: &Growth, share: f64) -> f64 {
    let Sample { rounds, grown, .. } = growth.now;
    let of = |part: usize, whole: usize| part as f64 / whole.max(1) as f64;
    let of_rounds = of(rounds, ROUNDS_PAST_A_QUARANTINE).max(of(grown.accessible, MOST_GROWTH));
    let accessible = of(grown.accessible, growth.usual.accessible).min(of_rounds);
    let reserved =
        of(grown.reserved, growth.usual.reserved).min(of(growth.steps, STEPS_OF_RESERVING));
    growth.work as f64 / accessible.max(reserved).max(share)
}

pub(super) fn judge_growth(growth: &Growth) -> Verdict {
    let grown = growth.now.grown;
    let is_sustained = is_sustained(growth);
    if is_sustained
        && grown.accessible > 0
        && growth.free_in_malloc >= grown.accessible - grown.accessible / 16
    {
        return Verdict::Excused(Excuse::MallocsOwn);
    } else if is_accessible_proved(growth) {
        return Verdict::Leak(Loss::Bytes(grown.accessible));
    } else if is_reserved_proved(growth) {
        return Verdict::Leak(Loss::Bytes(grown.reserved));
    }
    // Blocks that keep landing on new addresses may be using up what it has mapped already.
    if growth.is_budget_spent {
        let is_open = is_sustained || keeps_its_rate(growth, REACH);
        return if is_open { Verdict::NotSettled } else { Verdict::Settled };
    }
    let half = after(growth, growth.now.rounds / 2);
    let is_growing =
        [ACCESSIBLE, RESERVED, REACH].iter().any(|gauge| gauge(&growth.now) > gauge(&half));
    if is_growing || growth.work < growth.least_work {
        Verdict::NotSettled
    } else {
        Verdict::Settled
    }
}

pub(super) fn judge_reclaim(reclaim: &Reclaim) -> Verdict {
    let half = (reclaim.grown / 2).max(1);
    if reclaim.still_grown < half {
        Verdict::Excused(Excuse::GivenBack)
    } else if reclaim.granted_unaligned >= half {
        Verdict::Excused(Excuse::AlignedGaps)
    } else {
        Verdict::Leak(Loss::Bytes(reclaim.grown))
    }
}
