//! What a clean result rests on, in a few lines.

use super::Outcome;
use crate::text::counted;

const WIDTH: usize = 96;

fn paragraph(label: &str, items: impl Iterator<Item = String>, separator: char) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for item in items {
        let is_first = lines.is_empty();
        lines.last_mut().into_iter().for_each(|line| line.push(separator));
        match lines.last_mut() {
            Some(line) if line.len() + item.len() < WIDTH => *line += &format!(" {item}"),
            _ => lines.push(format!("  {:16} {item}", if is_first { label } else { "" })),
        }
    }
    lines
}

/// The checks that judge only certain operations.
const NEEDED: [(&str, &[&str]); 2] =
    [("over-reads", &["realloc", "resize"]), ("failing backing store", &["fail"])];

impl Outcome {
    /// `checks` with those switched off that had no operation to judge.
    #[doc(hidden)]
    #[must_use]
    pub fn exercised(
        &self,
        mut checks: Vec<(String, Option<String>)>,
    ) -> Vec<(String, Option<String>)> {
        let answers = self.answers();
        for (check, words) in NEEDED {
            if !answers.iter().any(|(word, [granted, _])| words.contains(word) && *granted > 0) {
                for (_, switch) in checks.iter_mut().filter(|(name, _)| name == check) {
                    switch.get_or_insert(format!("a `{}`", words[0]));
                }
            }
        }
        checks
    }

    /// `checks` are those of [`Harness::checks`](super::Harness::checks).
    #[doc(hidden)]
    #[must_use]
    pub fn basis(&self, checks: &[(String, Option<String>)]) -> Vec<String> {
        let answers = self
            .answers()
            .into_iter()
            .map(|(name, [granted, refused])| format!("{name} {granted}/{refused}"));
        let fullest = format!("{}% of its bytes in live blocks", self.fullest());
        let edges = (self.edges() > 0).then(|| counted(self.edges(), "edge"));
        let on = checks.iter().filter(|(_, switch)| switch.is_none()).map(|(name, _)| name.clone());
        let off = checks
            .iter()
            .filter_map(|(name, switch)| Some(format!("{name} (needs {})", switch.as_ref()?)));
        [
            paragraph("granted/refused", answers, ','),
            paragraph("fullest heap", [fullest].into_iter(), ','),
            paragraph("coverage", edges.into_iter(), ','),
            paragraph("checks that ran", on, ','),
            paragraph("checks left off", off, ','),
        ]
        .concat()
    }
}
