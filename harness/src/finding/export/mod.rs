//! A finding as a test that needs only the allocator, in Rust or in C.

mod c;
mod parts;
mod plan;
mod rust;
mod steps;
mod subject;

pub use c::CGlue;

/// Each line moved to the right by one level.
fn indented(lines: Vec<String>) -> Vec<String> {
    lines.into_iter().map(|line| format!("    {line}")).collect()
}
