//! The command line over linked_list_allocator 0.10.1, and the versions that share its lock file.

#[path = "../../adapters/ax_slabs.rs"]
mod ax_slabs;
#[path = "../../adapters/buddy_frames.rs"]
mod buddy_frames;
#[path = "../../adapters/buddy_leaves.rs"]
mod buddy_leaves;
#[path = "../../adapters/bump_scopes.rs"]
mod bump_scopes;
#[path = "../../adapters/bumpalo_vec.rs"]
mod bumpalo_vec;
#[path = "../../adapters/iceoryx_bump.rs"]
mod iceoryx_bump;
#[path = "../../../../subjects/src/published/linked_list.rs"]
mod linked_list;
#[path = "../../adapters/mimalloc.rs"]
mod mimalloc;
#[path = "../../adapters/stalloc_api.rs"]
mod stalloc_api;
#[path = "../../adapters/stalloc_global.rs"]
mod stalloc_global;
#[path = "../../adapters/unaligned_ranges.rs"]
mod unaligned_ranges;
#[path = "../../adapters/vm_addresses.rs"]
mod vm_addresses;
#[path = "../../adapters/whole_nodes.rs"]
mod whole_nodes;

use ::linked_list_allocator;
use heapfuzz::{Contract, Subject};

static WEE_ALLOC: wee_alloc::WeeAlloc = wee_alloc::WeeAlloc::INIT;

heapfuzz_cli::main!([
    linked_list::subject::<false>("linked_list_allocator-0.10.1"),
    whole_nodes::subject("linked_list_allocator-0.10.1-by-16"),
    buddy_frames::subject("buddy_system_allocator-0.7.0"),
    buddy_leaves::subject("buddy-alloc-0.4.1"),
    unaligned_ranges::subject("range-alloc-0.1.4"),
    ax_slabs::subject("ax_slab_allocator-0.4.0"),
    stalloc_api::subject("stalloc-0.7.0"),
    stalloc_global::subject("stalloc-0.7.0-global"),
    vm_addresses::subject("vm-allocator-0.1.4"),
    Subject::owning("wee_alloc-0.4.5", Contract::new(), &WEE_ALLOC),
    Subject::owning("libc_alloc-1.0.4", Contract::new(), &libc_alloc::LibcAlloc),
    mimalloc::subject("libmimalloc-sys-0.1.30", 0),
    bumpalo_vec::subject("bumpalo-3.2.0"),
    bump_scopes::subject("bump-scope-1.5.0"),
    iceoryx_bump::subject("iceoryx2-bb-elementary-0.6.1"),
]);
