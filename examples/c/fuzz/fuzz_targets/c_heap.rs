#![no_main]

fn subject() -> heapfuzz::Subject {
    // SAFETY: heapfuzz_glue.c defines these functions as heapfuzz.h declares them.
    unsafe {
        heapfuzz::c_subject!(
            "c-heap",
            heapfuzz_alloc_zeroed,
            heapfuzz_realloc,
            heapfuzz_add_region,
            heapfuzz_extend,
            heapfuzz_free_bytes,
            heapfuzz_walk_free,
        )
    }
}

heapfuzz::fuzz_target!(subject());
