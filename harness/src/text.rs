//! Keeps users' text from acting on a terminal or a shell.

use std::borrow::Cow;

const WIDEST_QUOTE: usize = 60;

fn acts_on_terminal(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{feff}')
}

/// `text` on one line, with control and direction characters spelled out.
#[must_use]
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(acts_on_terminal) {
        return Cow::Borrowed(text);
    }
    let mut escaped = String::new();
    for character in text.chars() {
        if acts_on_terminal(character) {
            escaped.extend(character.escape_default());
        } else {
            escaped.push(character);
        }
    }
    Cow::Owned(escaped)
}

/// `text` for an error message: printable, short and in backticks.
#[must_use]
pub fn quoted(text: &str) -> String {
    let mut width = 0;
    for (at, character) in text.char_indices() {
        width += if acts_on_terminal(character) { character.escape_default().len() } else { 1 };
        if width > WIDEST_QUOTE {
            return format!("`{}...`", printable(&text[..at]));
        }
    }
    format!("`{}`", printable(text))
}

/// A name or path as one argument of a command that is shown on a terminal.
#[must_use]
pub fn shell_word(word: impl AsRef<std::ffi::OsStr>) -> String {
    let bytes = word.as_ref().as_encoded_bytes();
    let dot = if bytes.starts_with(b"-") { "./" } else { "" };
    let plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"_-./@+:,".contains(byte);
    match str::from_utf8(bytes) {
        Ok(text) if !text.is_empty() && bytes.iter().all(plain) => format!("{dot}{text}"),
        Ok(text) if !text.contains(acts_on_terminal) => {
            format!("'{dot}{}'", text.replace('\'', r"'\''"))
        }
        _ => format!("$'{dot}{}'", bytes.escape_ascii()),
    }
}

/// "1 byte", "2 bytes".
#[must_use]
pub fn counted(count: impl TryInto<u64>, noun: &str) -> String {
    let count = count.try_into().unwrap_or(u64::MAX);
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
