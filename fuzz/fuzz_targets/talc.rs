#![no_main]

heapfuzz::fuzz_target!(heapfuzz_subjects::find("talc").expect("in the catalog"));
