use std::path::PathBuf;
use std::time::Instant;

use heapfuzz::__internal::{ignored_kinds, printable};
use heapfuzz::Kind;
use serde_json::{Map, Value};

use crate::args::{FINDINGS_FOLDER, Isolation};
use crate::catalog::Catalog;
use crate::console::{Console, Failure, Status, grouped_with, seconds};
use crate::findings::{Destination, Summary, verdict};

/// Measure an allocator, and print the strongest contract that it keeps
#[derive(clap::Args)]
pub(crate) struct Profile {
    /// A name from `list`, a C file or a shared library
    subject: PathBuf,
    /// The same seed gives the same contract
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Where the reproducer is saved if a bug is met
    #[arg(long, value_name = "DIR", default_value = FINDINGS_FOLDER)]
    out: PathBuf,
    /// Pass over findings of this kind, as HEAPFUZZ_IGNORE does
    #[arg(long, value_name = "KIND", value_delimiter = ',')]
    ignore: Vec<Kind>,
    #[command(flatten)]
    isolation: Isolation,
}

impl Profile {
    pub fn run(self, catalog: &Catalog, console: &Console) -> Result<Status, Failure> {
        let subject = catalog.resolve(&self.subject)?;
        let ignored = [ignored_kinds()?, self.ignore].concat();
        let (name, line, started) = (printable(subject.name()), console.progress(), Instant::now());
        line.set_message(format!("{name}  measuring"));
        let profile = self.isolation.harness(&subject).ignoring(&ignored).profile(self.seed)?;
        drop(line);

        let (outcome, mut summary) = (profile.outcome(), Summary::new(console, catalog));
        summary.count(outcome, subject.name());
        summary.untested = outcome.is_untested();
        for finding in outcome.findings() {
            let file = summary.save(finding, Destination::Folder(&self.out));
            summary.report(finding, file.as_deref());
        }
        console.inform(format!(
            "{name}  {}  seed {}, {}, {}",
            verdict(outcome.findings().len(), outcome.is_untested()).0,
            self.seed,
            grouped_with(outcome.runs(), "run"),
            seconds(started.elapsed())
        ));
        if let Some(warning) = profile.warning() {
            summary.warn(format!("{}: {warning}", subject.name()));
        }
        let mut measured = Map::new();
        for (topic, words) in profile.summary() {
            console.say(format!("  {topic:13} {}", printable(&words)));
            measured.insert(topic.replace(' ', "_"), words.into());
        }
        match profile.contract_text() {
            Some(keys) => console
                .say(format!("\nGive this to --contract, or make it the subject's own:\n\n{keys}")),
            None if outcome.is_untested() => {
                console
                    .warn(format!("{} granted no request, so it has no profile", subject.name()));
            }
            None if outcome.was_interrupted() => {}
            None => console
                .inform("There is no contract until that is fixed, or passed over with --ignore."),
        }
        summary.extra.insert("seed".into(), self.seed.into());
        summary.extra.insert("summary".into(), measured.into());
        summary
            .extra
            .insert("contract".into(), profile.contract_text().map_or(Value::Null, Value::from));
        Ok(summary.finish())
    }
}
