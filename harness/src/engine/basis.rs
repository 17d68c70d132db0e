//! What a clean result rests on, in a few lines.

use super::Outcome;
use crate::oracle::{Answers, ListedCheck};
use crate::text::{counted, printable};

const WIDTH: usize = 96;

/// The most functions that a summary names.
const NAMED_FUNCTIONS: usize = 24;

/// How much of the file that holds a subject's code was reached.
#[allow(missing_docs)]
pub struct Reach {
    pub reached_edges: usize,
    pub all_edges: usize,
    /// Of the functions that it exports.
    pub never_called: Vec<String>,
}

impl Reach {
    fn names(&self) -> Vec<String> {
        let shown = self.never_called.iter().take(NAMED_FUNCTIONS);
        let mut names: Vec<String> = shown.map(|name| printable(name).into_owned()).collect();
        if self.never_called.len() > NAMED_FUNCTIONS {
            names.push(format!("and {} more", self.never_called.len() - NAMED_FUNCTIONS));
        }
        names
    }
}

fn paragraph(label: &str, items: impl Iterator<Item = String>, separator: char) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for item in items {
        let is_first = lines.is_empty();
        if let Some(line) = lines.last_mut() {
            line.push(separator);
        }
        match lines.last_mut() {
            Some(line) if line.len() + item.len() < WIDTH => *line += &format!(" {item}"),
            _ => lines.push(format!("  {:16} {item}", if is_first { label } else { "" })),
        }
    }
    lines
}

impl Outcome {
    /// `checks` with those switched off that had no operation to judge.
    #[doc(hidden)]
    #[must_use]
    pub fn exercised(&self, mut checks: Vec<ListedCheck>) -> Vec<ListedCheck> {
        for check in &mut checks {
            let is_unused =
                check.judges.iter().all(|&action| self.tally.counts.grants(action) == 0);
            if is_unused && let Some(action) = check.judges.first() {
                check.needs.get_or_insert(format!("a `{}`", action.word()));
            }
        }
        checks
    }

    /// `checks` are those of [`Harness::checks`](super::Harness::checks).
    #[doc(hidden)]
    #[must_use]
    pub fn basis(&self, checks: &[ListedCheck], reach: Option<&Reach>) -> Vec<String> {
        let answers = self
            .answers()
            .into_iter()
            .map(|(name, Answers { granted, refused })| format!("{name} {granted}/{refused}"));
        let fullest = format!("{}% of its bytes in live blocks", self.fullest());
        let edges = match reach {
            Some(reach) => {
                Some(format!("{} of {}", reach.reached_edges, counted(reach.all_edges, "edge")))
            }
            None => (self.edges() > 0).then(|| counted(self.edges(), "edge")),
        };
        let never_called = reach.map(Reach::names).unwrap_or_default();
        let excused = self
            .excused()
            .into_iter()
            .map(|(excuse, runs)| format!("{} in {}", excuse.name(), counted(runs, "run")));
        let on =
            checks.iter().filter(|check| check.needs.is_none()).map(|check| check.name.clone());
        let off = checks
            .iter()
            .filter_map(|check| Some(format!("{} (needs {})", check.name, check.needs.as_ref()?)));
        [
            paragraph("granted/refused", answers, ','),
            paragraph("fullest heap", [fullest].into_iter(), ','),
            paragraph("coverage", edges.into_iter(), ','),
            paragraph("never called", never_called.into_iter(), ','),
            paragraph("excused", excused, ','),
            paragraph("checks that ran", on, ','),
            paragraph("checks left off", off, ','),
        ]
        .concat()
    }
}
