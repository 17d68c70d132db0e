//! Published allocators, each through its public API and under the contract that its docs state.

mod aligned_ranges;
mod buddy_system;
mod dlmalloc;
mod emballoc;
mod linked_list;
mod offset_allocator;
mod rlsf;
mod talc;

use heapfuzz::__internal::Origin;
use heapfuzz::Subject;
// An adapter that the bug ledger shares reaches its crate through `super`, so it can be any version.
use ::linked_list_allocator;

pub(crate) fn all() -> Vec<Subject> {
    let subjects = [
        linked_list::subject::<true>("linked_list_allocator")
            .described("0.10.6: first fit over a list of holes"),
        talc::subject().described("5.2.0: binned free lists with boundary tags"),
        rlsf::subject().described("0.2.3: two-level segregated fit"),
        buddy_system::subject().described("0.13.0: power-of-two blocks"),
        dlmalloc::subject().described("0.2.14: Doug Lea's malloc, over one region"),
        offset_allocator::subject().described("0.2.0: binned offsets that are never touched"),
        aligned_ranges::subject("range-alloc")
            .described("0.1.5: best fit over ranges that are never touched"),
        emballoc::subject()
            .described("0.3.0: merges only to the right, in a heap of up to 256 KiB")
            .special_purpose(),
    ];
    subjects.map(|subject| subject.with_origin(Origin::Published)).into()
}
