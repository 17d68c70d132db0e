//! The library through its public API.

mod each_check_trips;
mod hot_path_allocates_nothing;
mod shrinking_is_thorough;
mod stored_formats_keep_their_meaning;
mod text_is_forgiving_and_exact;
mod traces_round_trip;
mod twisted;

use heapfuzz::Trace;

/// A trace from its lines after the header, with `;` for a line break.
fn trace(lines: &str) -> Trace {
    format!("heapfuzz-trace 1\n{}", lines.replace(';', "\n")).parse().unwrap()
}
