//! The built-in allocators against published ones of their kind.

use heapfuzz_allocators::{Buddy, HoleList};

use crate::bare::{Bare, Memory, OurSlab, PublishedBuddy, PublishedSlab};
use crate::row::Row;
use crate::timing::{nanoseconds_each, race};
use crate::workload::{HEAP, Workload, mixed};

fn compare<Ours: Bare, Theirs: Bare>(measure: &'static str, workloads: &[Workload]) -> Row {
    let (mut our_memory, mut their_memory) = (Memory::new(HEAP), Memory::new(HEAP));
    let [ours, theirs] = race(
        200,
        [&mut || our_memory.run::<Ours>(workloads), &mut || their_memory.run::<Theirs>(workloads)],
    );
    let operations = workloads.iter().map(Workload::operations).sum();
    let detail = format!(
        "{} and {}",
        nanoseconds_each(ours, operations),
        nanoseconds_each(theirs, operations)
    );
    Row::new(measure, format!("{:.2}x", theirs / ours), detail)
}

pub fn against_published() -> Vec<Row> {
    let (any_size, one_block) = (mixed(16, 1024), mixed(1, 256));
    vec![
        compare::<HoleList, linked_list_allocator::Heap>(
            "Hole list against `linked_list_allocator`",
            &any_size,
        ),
        compare::<Buddy, PublishedBuddy>("Buddy against `buddy_system_allocator`", &any_size),
        compare::<OurSlab<256>, PublishedSlab>("Slab against `acid_alloc`", &one_block),
    ]
}
