//! From a SUBJECT argument to a subject.

use std::path::Path;

use heapfuzz::__internal::quoted;
use heapfuzz::Subject;

use crate::console::{Failure, program};

pub(crate) struct Catalog(Vec<Subject>);

impl Catalog {
    pub fn new(subjects: impl IntoIterator<Item = Subject>) -> Self {
        Self(subjects.into_iter().collect())
    }

    pub fn subjects(&self) -> &[Subject] {
        &self.0
    }

    /// The subject of this name, else the plug-in at this path.
    pub fn resolve(&self, argument: &Path) -> Result<Subject, Failure> {
        let name = argument.to_string_lossy();
        if let Some(subject) = self.0.iter().find(|subject| subject.is_called(&name)) {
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
        let hint = match self.0.iter().min_by_key(distance).filter(|subject| distance(subject) <= 3)
        {
            Some(similar) => format!("did you mean `{}`?", similar.name()),
            None => format!("give a name from `{} list` or the path of a plug-in", program()),
        };
        Err(format!("unknown subject {}: {hint}", quoted(&name)).into())
    }
}
