//! The command line over linked_list_allocator 0.10.4, and the versions that share its lock file.

#[path = "../../../../subjects/src/published/linked_list.rs"]
mod linked_list;

#[path = "../../../../subjects/src/published"]
#[expect(clippy::duplicate_mod, reason = "the same adapter over another version")]
mod v0_9 {
    use linked_list_allocator_0_9 as linked_list_allocator;
    pub(crate) mod linked_list;
}

use ::linked_list_allocator;

heapfuzz_cli::main!([
    linked_list::subject::<true>("linked_list_allocator-0.10.4"),
    v0_9::linked_list::subject::<false>("linked_list_allocator-0.9.1"),
]);
