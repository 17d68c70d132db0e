use super::{Loss, Verdict, judge};
use crate::memory::Usage;
use crate::oracle::leaks::Excuse;
use crate::oracle::leaks::figures::*;

const MIB: usize = 1 << 20;

fn pieces(blocks: usize, bytes: usize, largest: usize) -> Obtained {
    Obtained { bytes, largest, blocks }
}

fn lost(bytes: usize) -> Verdict {
    Verdict::Leak(Loss::Bytes(bytes))
}

/// A heap of one block of 1,000 bytes when new, with headers of 8.
fn refill(now: Obtained, change: impl FnOnce(&mut Refill)) -> Verdict {
    let fresh = pieces(1, 1000, 1000);
    let mut refill = Refill { fresh, now, header: 8, tails: vec![0], ..Refill::default() };
    change(&mut refill);
    judge(Figures::Refill(&refill))
}

#[test]
fn one_missing_byte_is_a_leak() {
    assert_eq!(refill(pieces(1, 999, 999), |_| {}), lost(1));
    assert_eq!(refill(pieces(2, 991, 900), |it| it.may_split = true), lost(9));
}

#[test]
fn whole_bytes_in_pieces_are_unmerged_unless_the_contract_allows_that() {
    let cut = pieces(2, 992, 900);
    assert_eq!(refill(cut, |_| {}), Verdict::Leak(Loss::Unmerged));
    assert_eq!(refill(cut, |it| it.may_split = true), Verdict::Settled);
}

#[test]
fn next_fit_may_cut_two_more_pieces_but_not_three() {
    let of_small_blocks = |it: &mut Refill| it.fresh = pieces(10, 1000, 100);
    assert_eq!(
        refill(pieces(12, 984, 100), of_small_blocks),
        Verdict::Excused(Excuse::OtherPieces)
    );
    assert_eq!(refill(pieces(13, 976, 100), of_small_blocks), Verdict::Leak(Loss::Unmerged));
}

#[test]
fn only_a_small_late_extension_may_stay_unused() {
    let extended = |by: usize, late_growths: usize| {
        refill(pieces(1, 1000 - by, 1000 - by), |it| {
            it.tails = vec![by];
            it.extensions = vec![by];
            it.late_growths = late_growths;
        })
    };
    assert_eq!(extended(8, 1), Verdict::Excused(Excuse::SmallExtension));
    assert_eq!(extended(8, 0), lost(8));
    assert_eq!(extended(64, 1), lost(64));
}

#[test]
fn a_heap_that_grows_on_demand_may_leave_its_tail_and_nothing_else() {
    let on_demand = |it: &mut Refill| {
        it.tails = vec![200];
        it.recovers_once_grown = true;
    };
    assert_eq!(refill(pieces(1, 800, 800), on_demand), Verdict::Excused(Excuse::GrowsOnDemand));
    assert_eq!(refill(pieces(1, 790, 790), on_demand), lost(210));
}

#[test]
fn a_freed_block_is_gone_only_where_there_is_room_for_it() {
    let freed = |unreached| judge(Figures::FreedBlocks(&[FreedBlock { unreached, stride: 32 }]));
    assert_eq!(freed(16), Verdict::Settled);
    assert_eq!(freed(32), lost(32));
    assert_eq!(judge(Figures::FreedBlocks(&[])), Verdict::Settled);
}

#[test]
fn a_count_may_be_late_but_must_come_back() {
    let counts = |drained, drained_reused| {
        let fresh = Counts { fresh: 1000, fresh_reused: 1000, ..Counts::default() };
        judge(Figures::Counts(&Counts { drained, drained_reused, ..fresh }))
    };
    assert_eq!(counts(1000, 1000), Verdict::Settled);
    assert_eq!(counts(992, 1000), Verdict::Excused(Excuse::LateCounts));
    assert_eq!(counts(992, 992), lost(8));
}

#[test]
fn a_decline_is_open_while_its_rate_holds() {
    let decline = |bytes: &[usize], is_budget_spent| {
        let left = bytes.iter().map(|&bytes| pieces(1, bytes, bytes)).collect();
        judge(Figures::Decline(&Decline { left, header: 0, is_budget_spent }))
    };
    assert_eq!(decline(&[1000], false), Verdict::NotSettled);
    assert_eq!(decline(&[1000, 1000], false), Verdict::Settled);
    assert_eq!(decline(&[1000, 900, 850], false), Verdict::Settled);
    assert_eq!(decline(&[1000, 990, 970], false), Verdict::NotSettled);
    assert_eq!(decline(&[1000, 990, 970], true), Verdict::NotSettled);
    assert_eq!(decline(&[1000, 990], true), Verdict::Settled);
}

#[test]
fn a_dry_heap_may_lack_its_headers_and_without_room_a_third() {
    let dry = |left, is_roomy| judge(Figures::Dry(&Dry { fresh: 9000, left, header: 8, is_roomy }));
    assert_eq!(dry(pieces(100, 8200, 90), true), Verdict::Excused(Excuse::CutUp));
    assert_eq!(dry(pieces(1, 8200, 8200), true), lost(800));
    assert_eq!(dry(pieces(1, 6000, 6000), false), Verdict::Excused(Excuse::NoRoomToSpare));
    assert_eq!(dry(pieces(1, 5900, 5900), false), lost(3100));
}

#[test]
fn a_larger_heap_must_run_dry_too() {
    assert!(judge(Figures::LargerHeap { ran_dry: true }).is_leak());
    let verdict = judge(Figures::LargerHeap { ran_dry: false });
    assert_eq!(verdict, Verdict::Excused(Excuse::BoundedCache));
}

/// Judges after every round, as a probe might, until there is a verdict or the budget is spent.
/// It gives the verdict and the rounds that it took.
fn follow(grown: impl Fn(usize) -> Usage, change: impl Fn(&mut Growth)) -> (Verdict, usize) {
    const MOST_ROUNDS: usize = 20_000;
    let usual = Usage { accessible: 8 * MIB, reserved: 8 * MIB };
    let mut growth = Growth { usual, least_work: 4000, ..Growth::default() };
    for rounds in 1..=MOST_ROUNDS {
        growth.earlier.push(growth.now);
        growth.steps += usize::from(grown(rounds) != growth.now.grown);
        growth.now = Sample { rounds, grown: grown(rounds), reach: 0 };
        growth.work += 1000;
        growth.is_budget_spent = rounds == MOST_ROUNDS;
        change(&mut growth);
        let verdict = judge(Figures::Growth(&growth));
        if verdict != Verdict::NotSettled {
            return (verdict, rounds);
        }
    }
    (Verdict::NotSettled, MOST_ROUNDS)
}

fn accessible(bytes: usize) -> Usage {
    Usage { accessible: bytes, reserved: bytes }
}

fn verdict_of(bytes: impl Fn(usize) -> usize) -> Verdict {
    follow(|rounds| accessible(bytes(rounds)), |_| {}).0
}

#[test]
fn steady_growth_is_a_leak_in_steps_of_any_shape() {
    assert!(verdict_of(|rounds| rounds * 4096).is_leak());
    assert!(verdict_of(|rounds| rounds.next_multiple_of(2) * 8192).is_leak());
    assert!(verdict_of(|rounds| rounds.next_power_of_two() * 4096).is_leak());
}

#[test]
fn no_single_step_is_a_leak_however_large() {
    assert_eq!(verdict_of(|_| 3000 * MIB), Verdict::Settled);
    assert_eq!(verdict_of(|rounds| (100 * MIB) << rounds.min(3)), Verdict::Settled);
}

#[test]
fn a_quarantine_levels_off_before_it_is_convicted() {
    assert_eq!(verdict_of(|rounds| rounds.min(64) * (MIB / 4)), Verdict::Settled);
    assert_eq!(verdict_of(|rounds| (rounds * 16384).min(16 * MIB)), Verdict::Settled);
}

#[test]
fn growth_at_a_falling_rate_is_no_leak() {
    assert_eq!(verdict_of(|rounds| rounds.ilog2() as usize * 8 * MIB), Verdict::Settled);
    assert_eq!(verdict_of(|rounds| rounds.isqrt() * MIB), Verdict::Settled);
}

#[test]
fn growth_that_is_too_slow_to_prove_is_not_settled() {
    assert_eq!(verdict_of(|rounds| rounds * 16), Verdict::NotSettled);
    let wandering = follow(|_| accessible(0), |it| it.now.reach = 16 * it.now.rounds);
    assert_eq!(wandering.0, Verdict::NotSettled);
}

#[test]
fn reserved_addresses_are_a_leak_only_if_they_keep_growing() {
    let reserving = |most: usize| {
        let reserved = |rounds: usize| Usage { accessible: 0, reserved: rounds.min(most) * 65536 };
        follow(reserved, |_| {}).0
    };
    assert_eq!(reserving(1024), Verdict::Settled);
    assert!(reserving(usize::MAX).is_leak());
}

#[test]
fn a_spent_store_ends_the_proof_but_never_before_three_doublings() {
    let (verdict, rounds) = follow(accessible, |it| it.is_store_spent = true);
    assert_eq!((verdict, rounds), (lost(8), 8));
}

#[test]
fn what_malloc_holds_free_is_not_the_subjects() {
    let with_free = |sixteenths: usize| {
        let free = |it: &mut Growth| it.free_in_malloc = it.now.grown.accessible / 16 * sixteenths;
        follow(|rounds| accessible(rounds * 4096), free).0
    };
    assert_eq!(with_free(15), Verdict::Excused(Excuse::MallocsOwn));
    assert!(with_free(14).is_leak());
}

#[test]
fn half_of_the_growth_must_come_back() {
    let reclaim = |still_grown, granted_unaligned| {
        judge(Figures::Reclaim(&Reclaim { grown: 1000, still_grown, granted_unaligned }))
    };
    assert_eq!(reclaim(499, 0), Verdict::Excused(Excuse::GivenBack));
    assert_eq!(reclaim(1000, 500), Verdict::Excused(Excuse::AlignedGaps));
    assert_eq!(reclaim(500, 499), lost(1000));
}
