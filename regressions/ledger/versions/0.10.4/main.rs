//! The command line over linked_list_allocator 0.10.4, and the versions that share its lock file.

#[path = "../../../../subjects/src/published/linked_list.rs"]
mod linked_list;
#[cfg(feature = "libmimalloc-sys")]
#[path = "../../adapters/mimalloc.rs"]
mod mimalloc;
#[cfg(target_pointer_width = "32")]
#[path = "../../../../subjects/src/published/talc.rs"]
mod talc;
#[path = "../../adapters/whole_nodes.rs"]
mod whole_nodes;

#[path = "../../../../subjects/src/published"]
#[expect(clippy::duplicate_mod, reason = "the same adapter over another version")]
mod v0_9 {
    use linked_list_allocator_0_9 as linked_list_allocator;
    pub(crate) mod linked_list;
}

use ::linked_list_allocator;

heapfuzz_cli::main!([
    linked_list::subject::<true>("linked_list_allocator-0.10.4"),
    whole_nodes::subject("linked_list_allocator-0.10.4-by-16"),
    v0_9::linked_list::subject::<false>("linked_list_allocator-0.9.1"),
    #[cfg(feature = "libmimalloc-sys")]
    mimalloc::subject("libmimalloc-sys-0.1.16", 32 << 20),
    #[cfg(target_pointer_width = "32")]
    talc::subject().named("talc-5.0.4-i686"),
]);
