//! Writes a log as trace text.

use std::io::{self, Write};
use std::ops::ControlFlow;

use heapfuzz::__internal::{Align, HEADER, MAX_HEAP, Op, Shape, default_name, printable};

use crate::event::Event;
use crate::recording::Recording;
use crate::sites::SiteId;

/// What an allocator is taken to spend on a block besides its content, when sizing a roomy heap.
const GENEROUS_OVERHEAD: u128 = 64;
const SMALLEST_ROOMY_HEAP: u128 = 64 << 10;

/// Writes the log as a trace. `origin` names it in a comment.
///
/// Without `heap`, a trace keeps its own, and a log gets a power of two with room to spare.
/// `align` is the alignment of requests for which the log gives none.
pub fn write_trace(
    log: &Recording,
    origin: &str,
    heap: Option<usize>,
    align: Option<Align>,
    out: &mut dyn Write,
) -> io::Result<()> {
    let summary = log.summary();
    let size = match heap.or(summary.heap.map(|heap| heap.size)) {
        Some(size) => size,
        None => roomy_heap(log)?,
    };
    writeln!(out, "{HEADER}")?;
    writeln!(out, "# Imported from {} ({}).", printable(origin), summary.stats.format)?;
    for warning in &summary.warnings {
        writeln!(out, "# Warning: {warning}.")?;
    }
    writeln!(out, "heap {}", Shape { size, ..summary.heap.unwrap_or_default() })?;

    let mut comments = foldhash::HashMap::<SiteId, String>::default();
    let mut write = |event: &Event| {
        let comment = comments.entry(event.site).or_insert_with(|| {
            log.site_name(event.site).map(|name| format!("  # {name}")).unwrap_or_default()
        });
        let name = default_name(event.op.block().unwrap_or(0));
        match (event.failed, event.op) {
            (false, op) => writeln!(out, "{}{comment}", op.named(&name)),
            (true, op @ Op::Realloc { .. }) => {
                writeln!(out, "# failed: {}{comment}", op.named(&name))
            }
            (true, op) => writeln!(out, "# failed: {}{comment}", op.named("_")),
        }
    };
    let failure =
        log.try_each(align.unwrap_or(summary.usual_align), |event| match write(event) {
            Ok(()) => ControlFlow::Continue(()),
            Err(error) => ControlFlow::Break(error),
        })?;
    failure.map_or(Ok(()), Err)
}

fn roomy_heap(log: &Recording) -> io::Result<usize> {
    let (mut blocks, mut widest_align) = (0, 0);
    log.each(|event| {
        if let (Op::Alloc { block, align, .. }, false) = (event.op, event.failed) {
            blocks = blocks.max(u128::from(block) + 1);
            widest_align = widest_align.max(align.bytes() as u128);
        }
    })?;
    let need = log.summary().stats.peak_live_bytes + blocks * GENEROUS_OVERHEAD + widest_align;
    Ok((2 * need).clamp(SMALLEST_ROOMY_HEAP, MAX_HEAP as u128).next_power_of_two() as usize)
}
