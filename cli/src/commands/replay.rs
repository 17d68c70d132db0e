use std::path::PathBuf;

use heapfuzz::__internal::{counted, interrupted, trace_files};

use crate::args::{Isolation, Reading};
use crate::catalog::Catalog;
use crate::console::{BAD, Console, Failure, GOOD, Status};
use crate::findings::Summary;

/// Run saved traces with every check
#[derive(clap::Args)]
pub(crate) struct Replay {
    /// A name from `list`, or the path of a plug-in library
    subject: PathBuf,
    /// Text traces and raw fuzzer inputs, or folders of them
    #[arg(required = true, value_name = "FILE|DIR")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    isolation: Isolation,
}

impl Replay {
    pub fn run(self, catalog: &Catalog, console: &Console) -> Result<Status, Failure> {
        let subject = catalog.resolve(&self.subject)?;
        let mut files: Vec<PathBuf> = Vec::new();
        for path in &self.paths {
            let found = trace_files(path)?;
            if found.is_empty() {
                console.warn(format!("{} holds no traces", path.display()));
            }
            files.extend(found);
        }
        // All are read first, so that a mistake in one leaves no half result.
        let traces =
            files.iter().map(|file| self.reading.read(file)).collect::<Result<Vec<_>, _>>()?;

        let (mut harness, mut summary) = (self.isolation.harness(&subject), Summary::new(console));
        let (mut runs, mut ops, mut failed) = (0, 0, 0);
        for (file, trace) in files.iter().zip(&traces).take_while(|_| !interrupted()) {
            let outcome =
                harness.replay(trace).map_err(|error| format!("{}: {error}", file.display()))?;
            summary.count(&outcome, &file.to_string_lossy());
            for finding in outcome.findings() {
                summary.report(finding, Some(file), if self.reading.raw { " --raw" } else { "" });
                failed += 1;
            }
            (runs, ops) = (runs + outcome.runs(), ops + outcome.ops());
        }
        let verdict = match failed {
            0 if interrupted() => "interrupted".into(),
            0 => format!("{GOOD}clean{GOOD:#}"),
            _ => format!("{BAD}{}{BAD:#}", counted(failed, "finding")),
        };
        console.say(format!(
            "{verdict}: {}, {}",
            counted(runs, "trace"),
            counted(ops, "operation")
        ));
        Ok(summary.finish())
    }
}
