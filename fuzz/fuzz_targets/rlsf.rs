#![no_main]

heapfuzz::fuzz_target!(heapfuzz_subjects::find("rlsf").expect("in the catalog"));
