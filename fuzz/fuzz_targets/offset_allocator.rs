#![no_main]

heapfuzz::fuzz_target!(heapfuzz_subjects::find("offset-allocator").expect("in the catalog"));
