#![no_main]

heapfuzz::fuzz_target!(heapfuzz_subjects::find("range-alloc").expect("in the catalog"));
