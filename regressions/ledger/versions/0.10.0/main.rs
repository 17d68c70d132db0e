//! The command line over linked_list_allocator 0.10.0, and the versions that share its lock file.

#[path = "../../adapters/buddy_frames.rs"]
mod buddy_frames;
#[path = "../../adapters/buddy_leaves.rs"]
mod buddy_leaves;
#[path = "../../../../subjects/src/published/linked_list.rs"]
mod linked_list;
#[cfg(feature = "libmimalloc-sys")]
#[path = "../../adapters/mimalloc.rs"]
mod mimalloc;
#[path = "../../adapters/unaligned_ranges.rs"]
mod unaligned_ranges;

use ::linked_list_allocator;

heapfuzz_cli::main!([
    linked_list::subject::<false>("linked_list_allocator-0.10.0"),
    buddy_frames::subject("buddy_system_allocator-0.6.0"),
    buddy_leaves::subject("buddy-alloc-0.4.0"),
    unaligned_ranges::subject("range-alloc-0.1.3"),
    #[cfg(feature = "libmimalloc-sys")]
    mimalloc::subject("libmimalloc-sys-0.1.15", 32 << 20),
]);
