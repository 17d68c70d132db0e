use std::hash::{BuildHasher, RandomState};
use std::num::NonZero;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use heapfuzz::__internal::{Origin, Progress, counted, ignored_kinds, interrupted, printable};
use heapfuzz::{Campaign, Kind, Outcome, Subject};
use serde_json::{Value, json};

use crate::args::{FINDINGS_FOLDER, Isolation, duration};
use crate::catalog::Catalog;
use crate::console::{Console, Failure, Status, grouped_with, seconds};
use crate::coverage::{Unreached, read_corpus, save_corpus};
use crate::findings::{Destination, Summary, verdict};

const TIME_WHEN_NAMED: Duration = Duration::from_secs(10);
const TIME_IN_A_SWEEP: Duration = Duration::from_secs(2);

/// Run generated cases, then shrink and save what they find
#[derive(clap::Args)]
pub(crate) struct Fuzz {
    /// Names from `list`, C files or shared libraries [default: every built-in allocator]
    #[arg(value_name = "SUBJECT")]
    subjects: Vec<PathBuf>,
    /// Every subject in `list` that is not a specimen
    #[arg(long, conflicts_with = "subjects")]
    all: bool,
    /// The same seed gives the same findings, with any number of jobs, or with coverage one job [default: random]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// How long to search each subject [default: 10s if named, else 2s; none with --runs]
    #[arg(long, value_parser = duration)]
    time: Option<Duration>,
    /// The most cases for each subject
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    runs: Option<u64>,
    /// Worker processes [default: one per core]
    #[arg(long, short, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    jobs: Option<u16>,
    /// Where reproducers are saved
    #[arg(long, value_name = "DIR", default_value = FINDINGS_FOLDER)]
    out: PathBuf,
    /// After a finding, go on to those of other kinds
    #[arg(long)]
    keep_going: bool,
    /// Pass over findings of this kind, as HEAPFUZZ_IGNORE does
    #[arg(long, value_name = "KIND", value_delimiter = ',')]
    ignore: Vec<Kind>,
    /// With coverage, start from the cases in this folder, and add those that reach new code
    #[arg(long, value_name = "DIR", conflicts_with = "no_coverage")]
    corpus: Option<PathBuf>,
    /// With coverage, list the functions and lines that no case reached
    #[arg(long, conflicts_with = "no_coverage")]
    unreached: bool,
    #[command(flatten)]
    isolation: Isolation,
}

impl Fuzz {
    fn subjects(&self, catalog: &Catalog) -> Result<Vec<Subject>, Failure> {
        if !self.subjects.is_empty() {
            return self.subjects.iter().map(|name| catalog.resolve(name)).collect();
        }
        let wanted = |subject: &&Subject| {
            subject.origin() == Origin::Own || self.all && subject.origin() == Origin::Published
        };
        let subjects = catalog
            .subjects()
            .iter()
            .filter(wanted)
            .map(|subject| catalog.adjusted(subject.clone()));
        let subjects: Vec<Subject> = subjects.collect::<Result<_, _>>()?;
        if subjects.is_empty() { Err("name a subject to fuzz".into()) } else { Ok(subjects) }
    }

    fn campaign(&self) -> Campaign {
        let usual_time = if self.subjects.is_empty() { TIME_IN_A_SWEEP } else { TIME_WHEN_NAMED };
        let cores = || std::thread::available_parallelism().map_or(1, NonZero::get);
        let mut campaign = Campaign::default();
        // Short enough to type, and exact as a number in any JSON reader.
        campaign.seed = self.seed.unwrap_or_else(|| RandomState::new().hash_one(()) >> 32);
        campaign.runs = self.runs.unwrap_or(u64::MAX);
        campaign.time = self.time.or(self.runs.is_none().then_some(usual_time));
        campaign.jobs = self.jobs.map_or_else(cores, usize::from);
        campaign.keep_going = self.keep_going;
        campaign
    }

    /// Saves the corpus and lists what was not reached, as the flags ask. It gives the JSON of both.
    fn conclude_coverage(
        &self,
        catalog: &Catalog,
        console: &Console,
        summary: &mut Summary<'_>,
        (subject, outcome): (&Subject, &Outcome),
    ) -> Value {
        let name = subject.name();
        let mut entry = json!({ "subject": name, "edges": outcome.edges() });
        if outcome.edges() == 0 {
            // A first case that crashes has had no time to report any.
            if (self.corpus.is_some() || self.unreached) && outcome.findings().is_empty() {
                summary.warn(format!(
                    "{name} reports no coverage, which --corpus and --unreached need. Give C as \
                     source, and build Rust with `heapfuzz cargo-coverage`"
                ));
            }
            return entry;
        }
        if let Some(folder) = &self.corpus {
            match save_corpus(folder, outcome.corpus()) {
                Ok(added) => {
                    let (cases, folder) =
                        (counted(outcome.corpus().len(), "case"), folder.display());
                    console.inform(printable(&format!(
                        "  corpus           {cases}, {added} new in {folder}"
                    )));
                    entry["corpus"] = json!({ "cases": outcome.corpus().len(), "new": added });
                }
                Err(error) => summary.warn(format!("cannot save in {}: {error}", folder.display())),
            }
        }
        if self.unreached {
            let file = catalog.code_of(subject).map_err(|error| error.to_string());
            match file.and_then(|file| Unreached::find(&file, outcome.reached())) {
                Ok(unreached) => {
                    unreached.text().iter().for_each(|line| console.inform(printable(line)));
                    entry["unreached"] = unreached.json();
                }
                Err(cause) => {
                    summary.warn(format!("{name}: cannot list what was not reached: {cause}"))
                }
            }
        }
        entry
    }

    pub fn run(self, catalog: &Catalog, console: &Console) -> Result<Status, Failure> {
        let (subjects, campaign) = (self.subjects(catalog)?, self.campaign());
        if self.out.exists() && !self.out.is_dir() {
            return Err(format!("--out {} is not a folder", self.out.display()).into());
        }
        let corpus = self.corpus.as_ref().map(|folder| read_corpus(folder, console)).transpose()?;
        let ignored = [ignored_kinds()?, self.ignore.clone()].concat();
        let ignoring: String = ignored.iter().map(|kind| format!(", ignoring {kind}")).collect();
        console.inform(format!(
            "seed {}, {}{ignoring}",
            campaign.seed,
            counted(campaign.jobs, "job")
        ));
        let mut summary = Summary::new(console, catalog);
        summary.extra.insert("ignored".into(), ignored.iter().map(|kind| kind.name()).collect());
        summary.extra.insert("seed".into(), campaign.seed.into());
        let width = subjects.iter().map(|subject| subject.name().len()).max().unwrap_or(0);
        let mut coverage = Vec::new();
        for subject in subjects.iter().take_while(|_| !interrupted()) {
            let (name, line, started) =
                (printable(subject.name()), console.progress(), Instant::now());
            let mut harness = self.isolation.harness(subject).ignoring(&ignored);
            if !catalog.follows_coverage() {
                harness = harness.without_coverage();
            } else if let Some(traces) = &corpus {
                harness = harness.with_corpus(traces.clone());
            }
            let outcome = harness.fuzz_observed(&campaign, &mut |news| match news {
                Progress::Searching { runs, ops, edges, elapsed } => {
                    line.set_message(format!(
                        "{name:width$}  {}",
                        figures(runs, ops, edges, elapsed)
                    ));
                }
                Progress::Shrinking(kind) => {
                    line.set_message(format!("{name:width$}  {kind}: shrinking"));
                    line.force_draw();
                    if line.is_hidden() {
                        console.tell(format!("{name}: {kind}, shrinking"));
                    }
                }
                Progress::Found(finding) => line.suspend(|| {
                    let file = summary.save(finding, Destination::Folder(&self.out));
                    summary.report(subject, finding, file.as_deref());
                }),
            })?;
            drop(line);
            summary.count(&outcome, subject.name());
            summary.untested |= outcome.is_untested();
            let (verdict, is_clean) = verdict(outcome.findings().len(), outcome.is_untested());
            let figures =
                figures(outcome.runs(), outcome.ops(), outcome.edges(), started.elapsed());
            console.inform(format!("{name:width$}  {verdict}  {figures}"));
            if is_clean {
                summary.show_basis(subject, &mut harness, &outcome)?;
            } else if outcome.is_untested()
                && let Some(trace) = outcome.unsettled().first()
            {
                summary.save_unsettled(subject, trace, &self.out);
            } else if outcome.is_untested() {
                console
                    .warn(format!("{} granted no request, so nothing was tested", subject.name()));
            }
            coverage.push(self.conclude_coverage(
                catalog,
                console,
                &mut summary,
                (subject, &outcome),
            ));
        }
        summary.extra.insert("coverage".into(), coverage.into());
        Ok(summary.finish())
    }
}

fn figures(runs: u64, ops: u64, edges: u64, elapsed: Duration) -> String {
    let edges = if edges > 0 { grouped_with(edges, "edge") + ", " } else { String::new() };
    format!(
        "{}, {}, {edges}{}",
        grouped_with(runs, "run"),
        grouped_with(ops, "operation"),
        seconds(elapsed)
    )
}
