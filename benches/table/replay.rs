//! What the checks cost.

use heapfuzz::__internal::InProcess;
use heapfuzz::Trace;
use linked_list_allocator::Heap;

use crate::bare::Memory;
use crate::row::Row;
use crate::timing::{nanoseconds_each, race};
use crate::workload::{HEAP, Workload, churn, mixed};

/// Replays with the checks of a search's case, the conservation probe included.
fn checked(subject: &str, traces: Vec<Trace>) -> impl FnMut() {
    let subject = heapfuzz_subjects::find(subject).expect("it is in the catalog");
    let mut runner = InProcess::new(&subject).expect("an arena");
    move || traces.iter().for_each(|trace| assert_eq!(runner.replay(trace).expect("memory"), None))
}

/// The model's cost follows the bytes, so the few large requests decide its ratio.
pub fn against_others() -> Vec<Row> {
    let mut rows = against_others_on("light", mixed(16, 1024));
    rows.extend(against_others_on("heavy", mixed(8, 4096)));
    rows
}

fn against_others_on(tail: &str, workloads: Vec<Workload>) -> Vec<Row> {
    let model_ops: Vec<Vec<globalalloc_model::Op>> =
        workloads.iter().map(Workload::model_ops).collect();
    let traces = workloads.iter().map(|workload| workload.trace(HEAP)).collect();
    let (mut memory, mut model_memory) = (Memory::new(HEAP), Memory::new(HEAP));
    let times = race(
        60,
        [
            &mut checked("linked_list_allocator", traces),
            &mut || memory.run::<Heap>(&workloads),
            &mut || model_memory.run_model::<Heap>(&model_ops),
        ],
    );
    let operations = workloads.iter().map(Workload::operations).sum();
    let ([ours, bare, model], each) = (times, |seconds: f64| nanoseconds_each(seconds, operations));
    vec![
        Row::new(
            format!("Checked replay against the bare allocator, {tail} tail"),
            format!("{:.2}x", bare / ours),
            format!("{} and {} per operation", each(ours), each(bare)),
        ),
        Row::new(
            format!("The same against `globalalloc-model`, {tail} tail"),
            format!("{:.1}x", model / ours),
            format!("{} and {}", each(ours), each(model)),
        ),
    ]
}

/// The slab's own few nanoseconds are left in. Taking off a bare run would flatter the harness,
/// whose prefetching spares the slab the cache misses that such a run has.
pub fn against_live_blocks() -> Vec<Row> {
    let workloads = [100_000, 1000].map(|live| (churn(live, 1_000_000), 64 * live));
    let [mut many, mut few] =
        workloads.each_ref().map(|(workload, heap)| checked("slab", vec![workload.trace(*heap)]));
    let seconds = race(12, [&mut many, &mut few]);
    let [many, few] = [0, 1].map(|index| seconds[index] / workloads[index].0.operations() as f64);
    vec![Row::new(
        "Harness cost per operation, 100,000 live blocks against 1,000",
        format!("{:.2}x", many / few),
        format!("{} and {}", nanoseconds_each(many, 1), nanoseconds_each(few, 1)),
    )]
}
