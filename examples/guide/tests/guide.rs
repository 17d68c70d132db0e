//! The guide's code does what the guide says.

mod leaky_adapter {
    use heapfuzz_guide::leaky as my_heap;
    include!(concat!(env!("OUT_DIR"), "/adapter.rs"));
}

mod adapter {
    use heapfuzz_guide::fixed as my_heap;
    include!(concat!(env!("OUT_DIR"), "/adapter.rs"));
}

mod ready_adapters {
    include!(concat!(env!("OUT_DIR"), "/ready_adapters.rs"));
}

mod findings_as_values {
    use super::adapter;
    include!(concat!(env!("OUT_DIR"), "/harness.rs"));
    include!(concat!(env!("OUT_DIR"), "/proptest.rs"));
}

#[test]
fn the_leak_is_reported_as_shown() {
    let panic = std::panic::catch_unwind(|| heapfuzz::assert_sound(&leaky_adapter::subject()));
    let report = panic.expect_err("the leak is found").downcast::<String>().unwrap();
    let shown = include_str!(concat!(env!("OUT_DIR"), "/report.txt"));
    assert!(report.contains(shown), "the guide shows another report than this:\n{report}");
}

#[test]
fn the_fix_is_clean() {
    heapfuzz::assert_sound(&adapter::subject());
}
