#![no_main]

heapfuzz::fuzz_target!(heapfuzz_subjects::find("buddy_system_allocator").expect("in the catalog"));
