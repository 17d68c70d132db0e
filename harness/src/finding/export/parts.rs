//! Cuts a checker's source down to the parts that one test needs.
//!
//! A part stands between `#if` and `#endif`, as C has them, and may have an `#else`. In Rust they are
//! comments. The condition is names joined by `||`, each of which `!` may negate. `HAS_X` holds if
//! the test has the feature `X`, and `CALLS_f` if its trace calls `f`. Any other conditional is left
//! to the compiler.

/// What one test needs of the checker.
pub(super) struct Needs<'a> {
    features: Vec<&'static str>,
    /// The source that the trace has become.
    calls: &'a str,
}

/// A conditional that is open.
#[derive(Clone, Copy, PartialEq)]
enum Branch {
    Kept,
    Dropped,
    ForCompiler,
}

pub(super) fn is_in_name(character: char) -> bool {
    character.is_ascii_alphanumeric() || character == '_'
}

impl<'a> Needs<'a> {
    pub fn of(calls: &'a str) -> Self {
        let mut needs = Self { features: Vec::new(), calls };
        let has_threads = ["on_thread", "end_thread", "race"].iter().any(|name| needs.calls(name));
        needs.set("THREADS", has_threads);
        needs
    }

    pub fn set(&mut self, feature: &'static str, is_needed: bool) {
        if is_needed {
            self.features.push(feature);
        }
    }

    fn calls(&self, function: &str) -> bool {
        let call = format!("{function}(");
        self.calls.match_indices(&call).any(|(at, _)| !self.calls[..at].ends_with(is_in_name))
    }

    /// `None` if the term is not one of ours.
    fn holds(&self, term: &str) -> Option<bool> {
        if let Some(negated) = term.strip_prefix('!') {
            return Some(!self.holds(negated)?);
        }
        if let Some(feature) = term.strip_prefix("HAS_") {
            return Some(self.features.contains(&feature));
        }
        Some(self.calls(term.strip_prefix("CALLS_")?))
    }

    fn branch(&self, condition: &str) -> Branch {
        for term in condition.split("||") {
            match self.holds(term.trim()) {
                Some(true) => return Branch::Kept,
                Some(false) => {}
                None => return Branch::ForCompiler,
            }
        }
        Branch::Dropped
    }

    /// `source` without the parts that are not needed, and without the lines that mark parts.
    pub fn cut(&self, source: &str) -> String {
        let mut kept = String::new();
        let mut open = Vec::new();
        for line in source.lines() {
            let is_mark = self.follow(line, &mut open);
            if !is_mark && !open.contains(&Branch::Dropped) {
                kept += line;
                kept += "\n";
            }
        }
        kept
    }

    /// Updates the `open` conditionals, and tells whether `line` belongs to one of ours.
    fn follow(&self, line: &str, open: &mut Vec<Branch>) -> bool {
        let directive = line.trim().trim_start_matches("// ");
        let branch = if let Some(condition) = directive.strip_prefix("#if") {
            let branch = self.branch(condition);
            open.push(branch);
            branch
        } else if directive == "#else" {
            let branch = match open.pop().expect("an #else follows an #if") {
                Branch::Kept => Branch::Dropped,
                Branch::Dropped => Branch::Kept,
                Branch::ForCompiler => Branch::ForCompiler,
            };
            open.push(branch);
            branch
        } else if directive == "#endif" {
            open.pop().expect("an #endif follows an #if")
        } else {
            return false;
        };
        branch != Branch::ForCompiler
    }
}

#[cfg(test)]
mod tests {
    use super::Needs;

    /// A semicolon stands for the end of a line.
    fn cut(source: &str) -> String {
        let mut needs = Needs::of("take_zeroed(0); race(parts);");
        needs.set("REGIONS", true);
        needs.set("BACKING", false);
        needs.cut(&source.replace(';', "\n")).replace('\n', ";")
    }

    #[test]
    fn a_part_is_kept_if_a_term_holds() {
        assert_eq!(cut("#if HAS_BACKING;a;#else;b;#endif;c"), "b;c;");
        assert_eq!(cut("#if HAS_BACKING || HAS_THREADS;a;#else;b;#endif"), "a;");
        assert_eq!(cut("    // #if !HAS_REGIONS;a;    // #endif;b"), "b;");
    }

    #[test]
    fn a_call_counts_only_by_its_whole_name() {
        let parts =
            "#if CALLS_take;a;#endif;#if CALLS_zeroed;b;#endif;#if CALLS_take_zeroed;c;#endif";
        assert_eq!(cut(parts), "c;");
    }

    #[test]
    fn other_conditionals_stay_with_the_part_that_they_are_in() {
        let inner = "#ifdef X;a;#else;b;#endif;";
        assert_eq!(cut(&format!("#if HAS_REGIONS;{inner}#endif")), inner);
        assert_eq!(cut(&format!("#if HAS_BACKING;{inner}#if HAS_REGIONS;c;#endif;#endif")), "");
    }
}
