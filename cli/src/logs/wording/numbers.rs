//! Numbers as people read them.

use crate::console::grouped;

pub(in crate::logs) fn number(value: usize) -> String {
    grouped(value as u64).to_string()
}

pub(super) fn count(value: usize, noun: &str) -> String {
    format!("{} {noun}{}", number(value), if value == 1 { "" } else { "s" })
}

pub(super) fn bytes(value: usize) -> String {
    count(value, "byte")
}

/// "512 B", "1.5 KiB", "8 MiB".
pub(in crate::logs) fn rounded(value: usize) -> String {
    let power = value.checked_ilog(1024).unwrap_or(0);
    let scaled = format!("{:.1}", value as f64 / 1024_f64.powi(power as i32));
    let unit = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"][power as usize];
    format!("{} {unit}", scaled.strip_suffix(".0").unwrap_or(&scaled))
}

/// "1,536 (1.5 KiB)".
pub(in crate::logs) fn exact_bytes(value: u128) -> String {
    match usize::try_from(value) {
        Ok(small @ ..1024) => number(small),
        Ok(value) => format!("{} ({})", number(value), rounded(value)),
        Err(_) => value.to_string(),
    }
}

/// "1,536 bytes (1.5 KiB)".
pub(super) fn size(value: usize) -> String {
    if value < 1024 { bytes(value) } else { format!("{} ({})", bytes(value), rounded(value)) }
}

/// Never rounds a part to none or to all.
pub(in crate::logs) fn percent(part: usize, whole: usize) -> String {
    match 100.0 * part as f64 / whole.max(1) as f64 {
        ..0.1 if part > 0 => "<0.1%".into(),
        99.9.. if part < whole => ">99.9%".into(),
        share => format!("{share:.1}%"),
    }
}
