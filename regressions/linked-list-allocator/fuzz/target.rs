#![no_main]

#[path = "../../../subjects/src/published/linked_list.rs"]
mod linked_list;

use ::linked_list_allocator;

heapfuzz::fuzz_target!(linked_list::subject::<true>("linked_list_allocator-0.10.3"));
