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
fn digits<const RADIX: u32>(word: &[u8]) -> Option<u64> {
    if word.is_empty() {
        return None;
    }
    word.iter().try_fold(0_u64, |value, &byte| {
        let digit = DIGIT_VALUES[usize::from(byte)];
        (u32::from(digit) < RADIX).then_some(())?;
        value.checked_mul(RADIX.into())?.checked_add(digit.into())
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
pub(super) fn decimal(word: &[u8]) -> Option<u64> {
    digits::<10>(word)
}

#[inline]
pub(super) fn bare_hex(word: &[u8]) -> Option<u64> {
    digits::<16>(word)
}

#[inline]
pub(super) fn prefixed_hex(word: &[u8]) -> Option<u64> {
    match word {
        [b'0', b'x' | b'X', rest @ ..] => bare_hex(rest),
        _ => None,
    }
}

pub(super) fn hex_or_decimal(word: &[u8]) -> Option<u64> {
    prefixed_hex(word).or_else(|| decimal(word))
}

/// Exactly `N` hex numbers without a prefix.
pub(super) fn hex_numbers<const N: usize>(text: &[u8]) -> Option<[u64; N]> {
    let (mut words, mut numbers) = (words(text), [0; N]);
    for number in &mut numbers {
        *number = bare_hex(words.next()?)?;
    }
    words.next().is_none().then_some(numbers)
}

/// The text before and after the first `mark`.
pub(super) fn split_at_mark<'a>(text: &'a [u8], mark: &[u8]) -> Option<(&'a [u8], &'a [u8])> {
    let at = memchr::memmem::find(text, mark)?;
    Some((&text[..at], &text[at + mark.len()..]))
}

/// How C libraries print a null `%p`, where they do not print a number.
pub(super) const NULLS: [&[u8]; 5] = [b"(nil)", b"(null)", b"NULL", b"nil", b"null"];

/// Reads a line from the left. A method that returns `None` or false has taken nothing.
#[derive(Clone, Copy)]
pub(super) struct Cursor<'a>(pub &'a [u8]);

impl<'a> Cursor<'a> {
    #[inline]
    pub fn take(&mut self, text: &[u8]) -> bool {
        self.0.strip_prefix(text).map(|rest| self.0 = rest).is_some()
    }

    #[inline]
    pub fn expect(&mut self, text: &[u8]) -> Option<()> {
        self.take(text).then_some(())
    }

    #[inline]
    pub fn skip_blanks(&mut self) -> &mut Self {
        self.0 = self.0.trim_ascii_start();
        self
    }

    /// A whole run of letters and digits, so that a garbled number is not read in part.
    #[inline]
    fn word<T>(&mut self, parse: impl FnOnce(&'a [u8]) -> Option<T>) -> Option<T> {
        let mut length = self.0.iter().take_while(|byte| byte.is_ascii_alphanumeric()).count();
        // After a lost newline, ESP-IDF's next `I (431) tag:` touches the number.
        if length > 1
            && let [b'E' | b'W' | b'I' | b'D' | b'V', b' ', b'(', b'0'..=b'9', ..] =
                self.0[length - 1..]
        {
            length -= 1;
        }
        let value = parse(&self.0[..length])?;
        self.0 = &self.0[length..];
        Some(value)
    }

    #[inline]
    pub fn decimal(&mut self) -> Option<u64> {
        self.word(decimal)
    }

    #[inline]
    pub fn hex(&mut self) -> Option<u64> {
        // Nearly every field of a log is a short hex number, so that is read in one pass.
        let digits = self.0.strip_prefix(b"0x").unwrap_or_default();
        let (mut value, mut length) = (0, 0);
        while let Some(digit @ ..16) =
            digits.get(length).map(|&byte| DIGIT_VALUES[usize::from(byte)])
        {
            (value, length) = (value << 4 | u64::from(digit), length + 1);
        }
        match digits[length..] {
            [] | [b' ', b'0' | b'a' | b'c', ..] if (1..=16).contains(&length) => {
                self.0 = &digits[length..];
                Some(value)
            }
            _ => self.word(prefixed_hex),
        }
    }

    #[inline]
    pub fn number(&mut self) -> Option<u64> {
        self.word(hex_or_decimal)
    }

    /// `0x` and hex digits, or any spelling of null.
    #[inline]
    pub fn pointer(&mut self) -> Option<u64> {
        self.hex()
            .or_else(|| self.word(|word| decimal(word).filter(|&zero| zero == 0)))
            .or_else(|| NULLS.iter().any(|null| self.take(null)).then_some(0))
    }

    /// A pointer from a C library whose `%p` may print no `0x`.
    pub fn any_pointer(&mut self) -> Option<u64> {
        self.pointer().or_else(|| self.bare_hex())
    }

    pub fn bare_hex(&mut self) -> Option<u64> {
        self.word(bare_hex)
    }
}
