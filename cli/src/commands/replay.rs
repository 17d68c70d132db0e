use std::path::PathBuf;

use heapfuzz::__internal::{Expect, counted, interrupted, printable, quoted, trace_files};
use heapfuzz::{Outcome, Subject, Trace};

use crate::args::{Isolation, Reading};
use crate::catalog::Catalog;
use crate::console::{Console, Failure, Status};
use crate::findings::{Summary, verdict};
use crate::subject::PROJECT_FILE;

/// Run saved traces with every check
#[derive(clap::Args)]
pub(crate) struct Replay {
    /// A name from `list` or heapfuzz.toml, a C file or a shared library [default: those of heapfuzz.toml]
    subject: Option<PathBuf>,
    /// Text traces and raw fuzzer inputs, or folders of them [default: the subject's regressions in heapfuzz.toml]
    #[arg(value_name = "FILE|DIR")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    isolation: Isolation,
}

/// A subject, and the traces to run on it.
struct Batch {
    subject: Subject,
    traces: Vec<(PathBuf, Trace)>,
}

impl Replay {
    /// The subjects' arguments, and the paths that were given for them.
    fn arguments(&self, catalog: &Catalog) -> Result<(Vec<PathBuf>, Vec<PathBuf>), Failure> {
        let project = catalog.project()?;
        let Some(first) = &self.subject else {
            if project.entries.is_empty() {
                return Err(format!(
                    "give a SUBJECT and its traces, as there is no {PROJECT_FILE}"
                )
                .into());
            }
            return Ok((project.names(), Vec::new()));
        };
        let is_trace = first.is_dir() || first.extension() == Some("trace".as_ref());
        if let [only] = &project.entries[..]
            && is_trace
            && project.entry(first).is_none()
        {
            let paths = [first].into_iter().chain(&self.paths).cloned().collect();
            return Ok((vec![only.name.clone().into()], paths));
        }
        if is_trace && project.entries.len() > 1 && project.entry(first).is_none() {
            let names: Vec<&str> = project.entries.iter().map(|entry| &*entry.name).collect();
            return Err(
                format!("name the subject before its traces: {}", names.join(" or ")).into()
            );
        }
        Ok((vec![first.clone()], self.paths.clone()))
    }

    fn batch(
        &self,
        subject: Subject,
        given: &[PathBuf],
        catalog: &Catalog,
        console: &Console,
    ) -> Result<Batch, Failure> {
        let mut paths = given.to_vec();
        if paths.is_empty() {
            let name = quoted(subject.name());
            let none =
                format!("give a FILE|DIR, as no {PROJECT_FILE} has `regressions` for {name}");
            paths.push(catalog.folders(&subject)?.regressions.ok_or(none)?);
        }
        let mut traces = Vec::new();
        for path in &paths {
            let files = trace_files(path)?;
            if files.is_empty() {
                console.warn(format!("{} holds no traces", path.display()));
            }
            for file in files {
                let trace = self.reading.read(&file)?;
                traces.push((file, trace));
            }
        }
        Ok(Batch { subject, traces })
    }

    pub fn run(self, catalog: &Catalog, console: &Console) -> Result<Status, Failure> {
        let (subjects, paths) = self.arguments(catalog)?;
        // All are read first, so that a mistake in one leaves no half result.
        let mut batches = Vec::new();
        for subject in &subjects {
            batches.push(self.batch(catalog.resolve(subject)?, &paths, catalog, console)?);
        }
        let mut summary = Summary::new(console, catalog);
        summary.flags += if self.reading.raw { " --raw" } else { "" };
        for batch in &batches {
            if batches.len() > 1 {
                console.say(printable(batch.subject.name()));
            }
            self.replay(batch, &mut summary, console)?;
        }
        Ok(summary.finish())
    }

    fn replay(
        &self,
        batch: &Batch,
        summary: &mut Summary<'_>,
        console: &Console,
    ) -> Result<(), Failure> {
        let mut harness = self.isolation.harness(&batch.subject);
        let (mut total, mut failed) = (Outcome::default(), 0);
        for (file, trace) in batch.traces.iter().take_while(|_| !interrupted()) {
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
            summary.show_basis(&batch.subject, &mut harness, &total)?;
        }
        Ok(())
    }
}
