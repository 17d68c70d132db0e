//! A contract that is profiled from a sound heap turns each loss of capacity into a finding.

use heapfuzz::{Campaign, Contract, Fit, Harness, Kind, Outcome, Placement, Subject};
use heapfuzz_subjects::find;
use heapfuzz_subjects::specimens::{capacity::Sound, flawed::Flawed};

fn fuzz(subject: &Subject, contract: Contract) -> Outcome {
    let mut campaign = Campaign::default();
    campaign.seed = 2;
    campaign.runs = 2000;
    // SAFETY: a harness runs it only in workers.
    Harness::new(&unsafe { subject.clone().with_contract(contract) }).fuzz(&campaign).unwrap()
}

#[test]
fn each_fault_is_found_under_the_profile_of_the_sound_heap() {
    let sound = Subject::of::<Flawed<Sound>>("sound");
    let contract = *Harness::new(&sound).profile(1).unwrap().contract().unwrap();
    assert_eq!((contract.granule, contract.block_overhead, contract.min_align), (8, 0, 8));
    assert_eq!((contract.fit, contract.placement), (Fit::AnyGap, Placement::FirstFit));
    assert!(fuzz(&sound, contract).findings().is_empty());

    // A refusal is to be the finding, not the other gap that is chosen first.
    let contract = contract.with_placement(Placement::Any);
    for (name, most_ops) in [
        ("word-aligned-only", 1),
        ("no-realloc", 2),
        ("never-splits", 2),
        ("first-hole-only", 6),
        ("no-exact-fit", 6),
        ("half-region", 3),
    ] {
        let outcome = fuzz(&find(name).unwrap(), contract);
        let finding = outcome.findings().first().unwrap_or_else(|| panic!("{name} is clean"));
        assert!(finding.kind() == Kind::FalseOom && finding.trace().len() <= most_ops, "{finding}");
    }
}

#[test]
fn a_bug_is_a_finding_and_gives_no_contract() {
    for (name, kind) in [
        ("leaky-hole-list", Kind::Leak),
        ("align-sixteen", Kind::Misaligned),
        ("null-link", Kind::Crash),
    ] {
        let profile = Harness::new(&find(name).unwrap()).profile(1).unwrap();
        assert_eq!(profile.outcome().findings()[0].kind(), kind, "{name}");
        assert_eq!(profile.contract(), None);
    }
}
