//! Leaves items out of Rust source. It goes by tokens, so indentation plays no part.

use std::ops::Range;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// A line of documentation.
    Doc,
    Open,
    Close,
    /// A word, a literal or a punctuation mark.
    Other,
}

struct Token<'a> {
    kind: Kind,
    text: &'a str,
    /// The offset in the source.
    start: usize,
}

fn is_in_word(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

/// The length of the block comment that `text` starts with. They nest.
fn block_comment_length(text: &str) -> usize {
    let mut depth = 0;
    let mut at = 0;
    while at < text.len() {
        match text.as_bytes()[at..] {
            [b'/', b'*', ..] => depth += 1,
            [b'*', b'/', ..] => depth -= 1,
            _ => {
                at += 1;
                continue;
            }
        }
        at += 2;
        if depth == 0 {
            break;
        }
    }
    at
}

/// The length of the string or character that `text` starts with, whose quotation mark is `quote`.
fn quoted_length(text: &str, quote: char) -> usize {
    let mut characters = text.char_indices().skip(1);
    while let Some((at, character)) = characters.next() {
        if character == quote {
            return at + 1;
        }
        if character == '\\' {
            characters.next();
        }
    }
    text.len()
}

/// The length of the raw string that `text` starts with, if it does.
fn raw_string_length(text: &str) -> Option<usize> {
    let after_prefix = text.strip_prefix(['b', 'c']).unwrap_or(text).strip_prefix('r')?;
    let after_hashes = after_prefix.trim_start_matches('#');
    let content = after_hashes.strip_prefix('"')?;
    let closing = format!("\"{}", "#".repeat(after_prefix.len() - after_hashes.len()));
    let (_, rest) = content.split_once(&closing)?;
    Some(text.len() - rest.len())
}

/// The length of the token that `text` starts with, whose first character is `first`.
fn token_length(text: &str, first: char) -> usize {
    // Unlike a lifetime, a character has an escape or a second quotation mark.
    let is_character = || text.starts_with("'\\") || text.chars().nth(2) == Some('\'');
    if let Some(length) = raw_string_length(text) {
        length
    } else if first == '"' || (first == '\'' && is_character()) {
        quoted_length(text, first)
    } else if is_in_word(first) {
        text.find(|character| !is_in_word(character)).unwrap_or(text.len())
    } else {
        first.len_utf8()
    }
}

/// All but white space and plain comments.
fn tokens(source: &str) -> Vec<Token<'_>> {
    let mut tokens = Vec::new();
    let mut rest = source.trim_start();
    while let Some(first) = rest.chars().next() {
        let line_length = || rest.find('\n').unwrap_or(rest.len());
        let (kind, length) = match first {
            '/' if rest.starts_with("///") || rest.starts_with("//!") => {
                (Some(Kind::Doc), line_length())
            }
            '/' if rest.starts_with("//") => (None, line_length()),
            '/' if rest.starts_with("/*") => (None, block_comment_length(rest)),
            '(' | '[' | '{' => (Some(Kind::Open), 1),
            ')' | ']' | '}' => (Some(Kind::Close), 1),
            _ => (Some(Kind::Other), token_length(rest, first)),
        };
        if let Some(kind) = kind {
            tokens.push(Token { kind, text: &rest[..length], start: source.len() - rest.len() });
        }
        rest = rest[length..].trim_start();
    }
    tokens
}

/// What follows the first of `ends` that leaves no bracket open.
fn after<'t, 'a>(tokens: &'t [Token<'a>], ends: &[&str]) -> &'t [Token<'a>] {
    let mut depth = 0;
    for (index, token) in tokens.iter().enumerate() {
        match token.kind {
            Kind::Open => depth += 1,
            Kind::Close => depth -= 1,
            Kind::Doc | Kind::Other => {}
        }
        if depth == 0 && ends.contains(&token.text) {
            return &tokens[index + 1..];
        }
    }
    &[]
}

/// What follows the documentation, attributes and visibility that `tokens` start with.
fn after_modifiers<'t, 'a>(mut tokens: &'t [Token<'a>]) -> &'t [Token<'a>] {
    loop {
        tokens = match tokens {
            [Token { kind: Kind::Doc, .. }, rest @ ..] => rest,
            [Token { text: "#", .. }, Token { text: "[", .. }, ..] => after(tokens, &["]"]),
            [Token { text: "pub", .. }, Token { text: "(", .. }, ..] => after(tokens, &[")"]),
            [Token { text: "pub", .. }, rest @ ..] => rest,
            _ => return tokens,
        };
    }
}

/// How many of `tokens` make the item that they start with, if that has one of these `starts`.
fn item_length(source: &str, tokens: &[Token<'_>], starts: &[&str]) -> Option<usize> {
    let item = after_modifiers(tokens);
    let keyword = item.first()?;
    if !starts.iter().any(|start| source[keyword.start..].starts_with(start)) {
        return None;
    }
    let rest = match keyword.text {
        "use" | "const" => after(item, &[";"]),
        _ => after(item, &[";", "}"]),
    };
    Some(tokens.len() - rest.len())
}

/// The whole lines of `range`, if nothing else stands on them.
fn with_own_lines(source: &str, range: Range<usize>) -> Range<usize> {
    let before = source[..range.start].trim_end_matches([' ', '\t']);
    let after = source[range.end..].trim_start_matches([' ', '\t', '\r']);
    match after.strip_prefix('\n') {
        Some(next_line) if before.is_empty() || before.ends_with('\n') => {
            before.len()..source.len() - next_line.len()
        }
        _ => range,
    }
}

/// `source` without its documentation, and without the items, at any depth, that have one of these
/// `starts` after their attributes and visibility.
pub(super) fn without_items(source: &str, starts: &[&str]) -> String {
    let tokens = tokens(source);
    let mut kept = String::new();
    let mut copied_to = 0;
    let mut index = 0;
    while let Some(first) = tokens.get(index) {
        let length = match item_length(source, &tokens[index..], starts) {
            Some(length) => length,
            None if first.kind == Kind::Doc => 1,
            None => {
                index += 1;
                continue;
            }
        };
        index += length;
        let last = &tokens[index - 1];
        let left_out = with_own_lines(source, first.start..last.start + last.text.len());
        kept += &source[copied_to..left_out.start];
        copied_to = left_out.end;
    }
    kept + &source[copied_to..]
}

#[cfg(test)]
mod tests {
    fn kept(source: &str) -> String {
        super::without_items(source, &["fn gone", "use gone", "const GONE", "mod "])
    }

    #[test]
    fn an_item_goes_with_its_attributes_and_lines() {
        let source = "//! File.\nuse gone::{a, b};\nimpl A {\n    /// Doc.\n    #[cfg(any(\n  a\n))]\n    \
                      pub(crate) fn gone() {\n    }\n    #[inline]\n    /// Doc.\n    fn stays() {}\n}\n";
        assert_eq!(kept(source), "impl A {\n    #[inline]\n    fn stays() {}\n}\n");
    }

    #[test]
    fn layout_plays_no_part() {
        assert_eq!(
            kept("fn gone() -> [u8; 1] {\nif a {\n}\n[0]\n  }\nfn stays() {}"),
            "fn stays() {}"
        );
        assert_eq!(
            kept("struct A;mod a;const GONE: B = B { a: 1 }.b();struct C;"),
            "struct A;struct C;"
        );
    }

    #[test]
    fn literals_and_comments_are_not_code() {
        let body = r###"{ "}\"}"; r#"}"}"#; '}'; '\''; b'}'; &'a é; /* /* } */ } */ // }"###;
        assert_eq!(kept(&format!("fn gone<'a>() {body}\n}}\nstruct A;")), "struct A;");
        let text = "const A: &str = \"\nmod a;\n/// b\n\"; // fn gone() {}\n";
        assert_eq!(kept(text), text);
    }
}
