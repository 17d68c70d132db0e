//! From a SUBJECT argument to a subject.

use std::path::Path;

use heapfuzz::__internal::{quoted, shell_word};
use heapfuzz::{Subject, contract_with};

use crate::console::{Failure, program};

/// The flags that say how to take a SUBJECT.
#[derive(clap::Args)]
#[command(next_help_heading = "Options for a SUBJECT")]
pub(crate) struct SubjectOptions {
    /// Add to or override the subject's contract, as in "max_align=16 recovers=steady"
    #[arg(long, global = true, value_name = "KEY=VALUE ...")]
    contract: Vec<String>,
}

pub(crate) struct Catalog {
    subjects: Vec<Subject>,
    options: SubjectOptions,
}

impl Catalog {
    pub fn new(subjects: impl IntoIterator<Item = Subject>, options: SubjectOptions) -> Self {
        Self { subjects: subjects.into_iter().collect(), options }
    }

    /// The flags that a suggested command needs to get the same subject, each after a space.
    pub fn flags(&self) -> String {
        self.options
            .contract
            .iter()
            .map(|keys| format!(" --contract {}", shell_word(keys)))
            .collect()
    }

    /// `subject` under the contract that the flags give it.
    pub fn adjusted(&self, subject: Subject) -> Result<Subject, Failure> {
        let contract = contract_with(*subject.contract(), &self.options.contract.join(" "))?;
        // SAFETY: the commands run a subject only in workers.
        Ok(unsafe { subject.with_contract(contract) })
    }

    pub fn subjects(&self) -> &[Subject] {
        &self.subjects
    }

    /// The subject of this name, else the plug-in at this path.
    pub fn resolve(&self, argument: &Path) -> Result<Subject, Failure> {
        self.adjusted(self.find(argument)?)
    }

    fn find(&self, argument: &Path) -> Result<Subject, Failure> {
        let name = argument.to_string_lossy();
        if let Some(subject) = self.subjects.iter().find(|subject| subject.is_called(&name)) {
            return Ok(subject.clone());
        }
        if name.contains('/')
            || name.ends_with(".so")
            || name.ends_with(".dylib")
            || argument.is_file()
        {
            // SAFETY: the user has asked for this library to be run as a plug-in.
            return Ok(unsafe { Subject::plugin(argument) }?);
        }
        let distance = |subject: &&Subject| strsim::damerau_levenshtein(subject.name(), &name);
        let hint = match self
            .subjects
            .iter()
            .min_by_key(distance)
            .filter(|subject| distance(subject) <= 3)
        {
            Some(similar) => format!("did you mean `{}`?", similar.name()),
            None => format!("give a name from `{} list` or the path of a plug-in", program()),
        };
        Err(format!("unknown subject {}: {hint}", quoted(&name)).into())
    }
}
