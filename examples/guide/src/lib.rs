//! The guide's allocator, before and after its fix.
#![no_std]

pub mod leaky {
    include!(concat!(env!("OUT_DIR"), "/leaky.rs"));
}

pub mod fixed {
    include!(concat!(env!("OUT_DIR"), "/fixed.rs"));
}
