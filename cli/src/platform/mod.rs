//! All that differs between hosts in the command. The harness has a module of its own for that.

#[cfg_attr(target_os = "linux", path = "linux/mod.rs")]
#[cfg_attr(not(target_os = "linux"), path = "other.rs")]
mod host;
mod processor;

pub(crate) use host::{HAS_GLIBC, HostCommand};
pub(crate) use processor::PROCESSOR;
