//! The command line over linked_list_allocator 0.10.5, and the versions that share its lock file.

#[path = "../../adapters/buddy_global.rs"]
mod buddy_global;
#[path = "../../adapters/buddy_leaves.rs"]
mod buddy_leaves;
#[path = "../../adapters/embedded_tlsf.rs"]
mod embedded_tlsf;
#[path = "../../../../subjects/src/published/linked_list.rs"]
mod linked_list;
#[cfg(target_pointer_width = "32")]
#[path = "../../../../subjects/src/published/talc.rs"]
mod talc;

use ::linked_list_allocator;

heapfuzz_cli::main!([
    linked_list::subject::<true>("linked_list_allocator-0.10.5"),
    buddy_global::subject("buddy-alloc-0.6.0-global"),
    buddy_leaves::subject("buddy-alloc-0.6.0"),
    embedded_tlsf::subject("embedded-alloc-0.7.0"),
    #[cfg(target_pointer_width = "32")]
    talc::subject().named("talc-5.0.3-i686"),
]);
