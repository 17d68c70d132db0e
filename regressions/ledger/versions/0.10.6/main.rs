//! The command line over linked_list_allocator 0.10.6, and the versions that share its lock file.

#[path = "../../adapters/bump_scopes.rs"]
mod bump_scopes;
#[path = "../../adapters/bumpalo_vec.rs"]
mod bumpalo_vec;
#[path = "../../../../subjects/src/published/linked_list.rs"]
mod linked_list;
#[path = "../../adapters/mimalloc.rs"]
mod mimalloc;
#[path = "../../adapters/next_fit.rs"]
mod next_fit;

use ::linked_list_allocator;
use heapfuzz::{Contract, Subject};

heapfuzz_cli::main!([
    linked_list::subject::<true>("linked_list_allocator-0.10.6"),
    next_fit::subject("xalloc-0.2.7"),
    Subject::owning("libc_alloc-1.0.5", Contract::new(), &libc_alloc::LibcAlloc),
    mimalloc::subject("libmimalloc-sys-0.1.32", 0),
    bumpalo_vec::subject("bumpalo-3.2.1"),
    bump_scopes::subject("bump-scope-1.5.1"),
]);
