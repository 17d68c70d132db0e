//! What differs between hosts.

pub const CAN_RECORD: bool = cfg!(all(feature = "record", target_os = "linux"));

/// The bytes in each unit of `ru_maxrss`.
pub const RSS_UNIT: f64 = if cfg!(target_os = "macos") { 1.0 } else { 1024.0 };
