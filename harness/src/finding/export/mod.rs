//! A finding as a test that needs only the allocator, in Rust or in C.

mod c;
mod c_declarations;
mod plan;
mod rust;
mod steps;
mod template;
