use std::path::PathBuf;

use heapfuzz::__internal::{Expect, counted, interrupted, trace_files};
use heapfuzz::Outcome;

use crate::args::{Isolation, Reading};
use crate::catalog::Catalog;
use crate::console::{Console, Failure, Status};
use crate::findings::{Summary, verdict};

/// Run saved traces with every check
#[derive(clap::Args)]
pub(crate) struct Replay {
    /// A name from `list`, a C file or a shared library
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

        let (mut harness, mut summary) =
            (self.isolation.harness(&subject), Summary::new(console, catalog));
        summary.flags += if self.reading.raw { " --raw" } else { "" };
        let (mut total, mut failed) = (Outcome::default(), 0);
        for (file, trace) in files.iter().zip(&traces).take_while(|_| !interrupted()) {
            let outcome =
                harness.replay(trace).map_err(|error| format!("{}: {error}", file.display()))?;
            summary.count(&outcome, &file.to_string_lossy());
            if outcome.is_untested() && trace.expected() != Some(Expect::Untested) {
                summary.untested = true;
                summary.warn(format!("{}: this trace is untested", file.display()));
            }
            for finding in outcome.findings() {
                summary.report(finding, Some(file));
                failed += 1;
            }
            total.add_runs(&outcome);
        }
        let (verdict, is_clean) = verdict(failed, summary.untested);
        let (traces, ops) = (counted(total.runs(), "trace"), counted(total.ops(), "operation"));
        console.say(format!("{verdict}: {traces}, {ops}"));
        if is_clean {
            summary.show_basis(&subject, &mut harness, &total)?;
        }
        Ok(summary.finish())
    }
}
