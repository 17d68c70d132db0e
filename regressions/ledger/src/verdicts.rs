//! Cases where a wrong verdict is easy to give. Their traces are in `verdicts/`.

use std::path::Path;

use crate::error::Result;
use crate::programs::{Finding, Programs};

/// A sound subject is also searched for this many cases.
const SOUND_RUNS: &str = "--runs=500";

pub struct Verdict {
    pub name: &'static str,
    pub subject: &'static str,
    /// What the finding must be like, or `None` if the subject is sound.
    expected: Option<fn(&Finding) -> bool>,
}

pub const VERDICTS: &[Verdict] = &[
    Verdict { name: "next-fit", subject: "xalloc-0.2.7", expected: None },
    Verdict {
        name: "unaligned-extension",
        subject: "linked_list_allocator-0.10.1",
        expected: Some(|finding| finding.kind == "leak"),
    },
    Verdict {
        name: "unaligned-extension",
        subject: "linked_list_allocator-0.10.6",
        expected: None,
    },
    Verdict {
        name: "halved-block",
        subject: "linked_list_allocator-0.10.1",
        expected: Some(|finding| finding.losses == [("alloc a 4088".into(), 8)]),
    },
    Verdict { name: "halved-block", subject: "linked_list_allocator-0.10.6", expected: None },
    Verdict {
        name: "two-losses",
        subject: "stalloc-0.7.0-global",
        expected: Some(|finding| {
            finding.losses == [("realloc a 289".into(), 8), ("alloc c 7089".into(), 280)]
        }),
    },
];

impl Verdict {
    pub fn is_given(&self, programs: &Programs, seed: u64) -> Result<bool> {
        let trace =
            Path::new("regressions/ledger/verdicts").join(self.name).with_extension("trace");
        Ok(match (programs.replay(self.subject, &trace)?, self.expected) {
            (Some(finding), Some(expected)) => expected(&finding),
            (None, None) => {
                programs.fuzz(self.subject, seed, &[SOUND_RUNS.into()])?.findings.is_empty()
            }
            _ => false,
        })
    }
}
