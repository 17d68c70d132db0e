//! The fixed text of an exported test, cut down to the parts that it needs.

/// A line `//@ NAME ...` starts a part that is kept if any of its names holds, and a bare `//@`
/// ends it. A name holds if it is one of `features` or a function that `body` calls. `!` negates it,
/// and `A+B` holds if both do.
pub(super) fn needed_parts(template: &str, features: &[(&str, bool)], body: &str) -> String {
    let is_in_word = |character: char| character.is_alphanumeric() || character == '_';
    let is_called = |name: &str| {
        body.match_indices(&format!("{name}(")).any(|(at, _)| !body[..at].ends_with(is_in_word))
    };
    let holds = |name: &str| features.contains(&(name, true)) || is_called(name);
    let mut is_wanted = true;
    let is_kept = |line: &&str| {
        let Some(names) = line.trim().strip_prefix("//@") else { return is_wanted };
        let meets = |name: &str| name.strip_prefix('!').map_or(holds(name), |name| !holds(name));
        is_wanted =
            names.is_empty() || names.split_whitespace().any(|all| all.split('+').all(meets));
        false
    };
    template.lines().filter(is_kept).flat_map(|line| [line, "\n"]).collect()
}

/// Each line moved to the right by one level.
pub(super) fn indented(lines: impl IntoIterator<Item = String>) -> impl Iterator<Item = String> {
    lines.into_iter().map(|line| format!("    {line}"))
}
