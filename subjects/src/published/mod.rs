//! Published allocators, each through its public API and under the contract that its docs state.

mod linked_list;

use heapfuzz::__internal::Origin;
use heapfuzz::Subject;
// Adapters that the bug ledger shares reach their crate through `super`, so it can be any version.
use ::linked_list_allocator;

pub(crate) fn all() -> Vec<Subject> {
    let subjects = [linked_list::subject::<true>("linked_list_allocator")
        .described("0.10.6: first fit over a list of holes")];
    subjects.map(|subject| subject.with_origin(Origin::Published)).into()
}
