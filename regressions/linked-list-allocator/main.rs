//! The command line over linked_list_allocator 0.10.3.

#[path = "../../subjects/src/published/linked_list.rs"]
mod linked_list;

use ::linked_list_allocator;

heapfuzz_cli::main!([
    linked_list::subject::<true>("linked_list_allocator-0.10.3"),
    linked_list::subject::<false>("linked_list_allocator-0.10.3-any-heap")
        .described("also given the heaps that its docs say it panics on"),
]);
