//! Words and numbers in lines of bytes.

pub(super) fn words(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}

/// The text before the last word, and that word. `line` has no trailing space, and nor has the text.
#[inline]
pub(super) fn split_last_word(line: &[u8]) -> (&[u8], &[u8]) {
    match line.iter().rposition(|&byte| byte == b' ' || byte == b'\t') {
        Some(space) => (line[..space].trim_ascii_end(), &line[space + 1..]),
        None => (&[], line),
    }
}

#[inline]
fn digits<const RADIX: u32>(word: &[u8]) -> Option<usize> {
    if word.is_empty() {
        return None;
    }
    word.iter().try_fold(0_usize, |value, &byte| {
        let digit = DIGIT_VALUES[usize::from(byte)];
        (u32::from(digit) < RADIX).then_some(())?;
        value.checked_mul(RADIX as usize)?.checked_add(digit.into())
    })
}

/// A table, because hex digits make the branches of `to_digit` unpredictable.
const DIGIT_VALUES: [u8; 256] = {
    let mut values = [u8::MAX; 256];
    let mut byte = 0;
    while byte < 256 {
        if let Some(digit) = (byte as u8 as char).to_digit(16) {
            values[byte] = digit as u8;
        }
        byte += 1;
    }
    values
};

#[inline]
pub(super) fn decimal(word: &[u8]) -> Option<usize> {
    digits::<10>(word)
}

#[inline]
pub(super) fn bare_hex(word: &[u8]) -> Option<usize> {
    digits::<16>(word)
}

#[inline]
pub(super) fn prefixed_hex(word: &[u8]) -> Option<usize> {
    match word {
        [b'0', b'x' | b'X', rest @ ..] => bare_hex(rest),
        _ => None,
    }
}

pub(super) fn hex_or_decimal(word: &[u8]) -> Option<usize> {
    prefixed_hex(word).or_else(|| decimal(word))
}
