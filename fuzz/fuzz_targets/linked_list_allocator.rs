#![no_main]

heapfuzz::fuzz_target!(heapfuzz_subjects::find("linked_list_allocator").expect("in the catalog"));
