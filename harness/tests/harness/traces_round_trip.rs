use arbitrary::{Arbitrary, Unstructured};
use heapfuzz::{Harness, Subject, Trace};
use heapfuzz_allocators::{BestFit, HoleList};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

proptest! {
    #![proptest_config(seeded(2000))]

    /// The parser refuses a double free, an unknown block and a heap past the limits.
    #[test]
    fn any_bytes_decode_to_a_valid_trace(bytes in prop::collection::vec(any::<u8>(), 0..600)) {
        let trace = Trace::from_bytes(&bytes);
        prop_assert_eq!(&trace.to_string().parse::<Trace>()?, &trace);
        prop_assert_eq!(&Trace::arbitrary_take_rest(Unstructured::new(&bytes))?, &trace);
    }

    #[test]
    fn text_round_trips_and_is_a_fuzzer_input_too(trace in heapfuzz::traces()) {
        let text = trace.to_string();
        prop_assert_eq!(&text.parse::<Trace>()?, &trace);
        prop_assert_eq!(&Trace::from_bytes(text.as_bytes()), &trace);
        prop_assert_eq!(format!("{trace:?}"), text);
    }
}

#[test]
fn sound_allocators_pass_any_trace() {
    let bytes =
        prop::collection::vec(any::<u8>(), 0..200).prop_map(|bytes| Trace::from_bytes(&bytes));
    let traces = prop_oneof![heapfuzz::traces(), bytes];
    for subject in [Subject::of::<HoleList>("hole-list"), Subject::of::<BestFit>("best-fit")] {
        let harness = std::cell::RefCell::new(Harness::new(&subject));
        proptest!(seeded(300), |(trace in &traces)| {
            let outcome = harness.borrow_mut().replay(&trace)?;
            prop_assert!(outcome.findings().is_empty(), "{}", outcome.findings()[0]);
        });
    }
}
