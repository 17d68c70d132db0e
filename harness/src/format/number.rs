//! Numbers as traces and the command line spell them.

use crate::text::quoted;

const SUFFIXES: [(&str, u32); 6] =
    [("kib", 10), ("mib", 20), ("gib", 30), ("k", 10), ("m", 20), ("g", 30)];

/// Reads a decimal or `0x` number with optional `_` and a binary suffix, or says what is wrong.
pub fn parse_number(word: &str) -> Result<usize, String> {
    parse_u64(word)?.try_into().map_err(|_| format!("{} does not fit in 32 bits", quoted(word)))
}

pub(super) fn parse_u64(word: &str) -> Result<u64, String> {
    if word.bytes().all(|byte| byte.is_ascii_digit())
        && let Ok(plain) = word.parse()
    {
        return Ok(plain);
    }
    let bare = word.to_ascii_lowercase().replace('_', "");
    let (digits, shift) = SUFFIXES
        .iter()
        .find_map(|&(suffix, shift)| Some((bare.strip_suffix(suffix)?, shift)))
        .unwrap_or((&bare, 0));
    let (digits, radix) = match digits.strip_prefix("0x") {
        Some(hex) => (hex, 16),
        None => (digits, 10),
    };
    if digits.is_empty() || !digits.chars().all(|digit| digit.is_digit(radix)) {
        return Err(format!("{} is not a number such as 64, 0x40, 4K or 1MiB", quoted(word)));
    }
    u64::from_str_radix(digits, radix)
        .ok()
        .and_then(|value| value.checked_mul(1 << shift))
        .ok_or_else(|| format!("{} does not fit in 64 bits", quoted(word)))
}
