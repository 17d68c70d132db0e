//! The command line over linked_list_allocator 0.10.6.

#[path = "../../../../subjects/src/published/linked_list.rs"]
mod linked_list;

use ::linked_list_allocator;

heapfuzz_cli::main!([linked_list::subject::<true>("linked_list_allocator-0.10.6"),]);
