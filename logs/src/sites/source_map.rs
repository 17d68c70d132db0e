//! The source of a program's calls, for commands that read no log.

use std::path::Path;
use std::rc::Rc;

use super::program::ProgramFile;
use super::symbols::open;

/// The functions and lines of an ELF file.
pub struct SourceMap(Rc<dyn ProgramFile>);

impl SourceMap {
    /// # Errors
    ///
    /// Says why the file cannot be read.
    pub fn open(path: &Path) -> Result<Self, String> {
        open(path).map(Self)
    }

    /// The function whose call returns to `address`, then those that it was inlined into. Each has
    /// its `FILE:LINE` if there is debug information.
    #[must_use]
    pub fn callers(&self, address: u64) -> Vec<(String, Option<String>)> {
        let callers = self.0.callers(address).into_iter();
        callers.map(|function| (function.name, function.source)).collect()
    }
}
