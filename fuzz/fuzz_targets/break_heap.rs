#![no_main]

heapfuzz::fuzz_target!(break_heap: heapfuzz_subjects::built_in());
