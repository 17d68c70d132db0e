#![no_main]

heapfuzz::fuzz_target!(heapfuzz_subjects::find("emballoc").expect("in the catalog"));
