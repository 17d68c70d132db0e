#![no_main]

heapfuzz::fuzz_target!(heapfuzz_subjects::find("dlmalloc").expect("in the catalog"));
