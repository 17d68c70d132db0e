//! Fails at once, on purpose.
#![no_main]

heapfuzz::fuzz_target!(heapfuzz_subjects::find("leaky-hole-list").expect("it is in the catalog"));
