//! The only test of the mutation run: the harness, on the allocators named in `SUBJECTS`.

use heapfuzz::__internal::Progress;
use heapfuzz::{Campaign, Harness, Subject};

use crate::{BestFit, Buddy, Frames, HoleList, Slab, SlabHeap};

#[test]
fn the_harness_finds_nothing() {
    let wanted = std::env::var("SUBJECTS").expect("SUBJECTS is set");
    let subjects = [
        Subject::of::<HoleList>("hole-list"),
        Subject::of::<BestFit>("best-fit"),
        Subject::of::<Buddy>("buddy"),
        Subject::of::<Slab>("slab"),
        Subject::of::<SlabHeap>("slab-heap"),
        Subject::of::<Frames>("frames"),
    ];
    // A short round on each first, which is enough for most mutants.
    for (seed, runs) in [(1, 200), (2, 10_000)] {
        for subject in subjects.iter().filter(|all| wanted.split(',').any(|one| one == all.name())) {
            let mut campaign = Campaign::default();
            (campaign.seed, campaign.runs) = (seed, runs);
            let outcome = Harness::new(subject).fuzz_observed(&campaign, &mut |news| {
                if let Progress::Shrinking(kind) = news {
                    panic!("finding: {kind} in {}", subject.name());
                }
            });
            assert_eq!(outcome.expect("workers").runs(), runs);
        }
    }
}
