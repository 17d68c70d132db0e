use std::path::{Path, PathBuf};

use heapfuzz::{Outcome, Subject};

use crate::args::{Case, FINDINGS_FOLDER};
use crate::catalog::Catalog;
use crate::console::{Console, Failure, Status};
use crate::findings::{Destination, Summary, verdict};

/// Make a failing trace as small as it can be, and save it
#[derive(clap::Args)]
pub(crate) struct Shrink {
    #[command(flatten)]
    case: Case,
    /// Where to save it; an existing file is never replaced [default: in heapfuzz-findings/]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

impl Case {
    pub fn shrink(
        &self,
        catalog: &Catalog,
        console: &Console,
    ) -> Result<(Subject, Outcome), Failure> {
        let (subject, trace) = (catalog.resolve(&self.subject)?, self.reading.read(&self.file)?);
        let line = console.progress();
        line.set_message("shrinking");
        let outcome = self.isolation.harness(&subject).shrink(&trace)?;
        Ok((subject, outcome))
    }
}

impl Shrink {
    pub fn run(self, catalog: &Catalog, console: &Console) -> Result<Status, Failure> {
        let (_, outcome) = self.case.shrink(catalog, console)?;
        let mut summary = Summary::new(console, catalog);
        summary.count(&outcome, &self.case.file.to_string_lossy());
        match outcome.findings().first() {
            Some(finding) => {
                let usual = Destination::Folder(Path::new(FINDINGS_FOLDER));
                let file =
                    summary.save(finding, self.out.as_deref().map_or(usual, Destination::File));
                summary.report(finding, file.as_deref());
            }
            None if outcome.was_interrupted() => console.say("interrupted"),
            None => {
                summary.untested = outcome.is_untested();
                console
                    .say(format!("{}: there is nothing to shrink", verdict(0, summary.untested).0));
            }
        }
        Ok(summary.finish())
    }
}
