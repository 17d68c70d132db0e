//! The tests that need a kind of host.

#[cfg(all(feature = "record", feature = "symbols", target_os = "linux"))]
#[cfg(target_pointer_width = "64")]
mod record;
#[cfg(all(feature = "symbols", target_os = "linux"))]
mod symbols;
