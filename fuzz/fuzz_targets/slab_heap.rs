#![no_main]

heapfuzz::fuzz_target!(heapfuzz::Subject::of::<heapfuzz_allocators::SlabHeap>("slab-heap"));
