use std::hash::{BuildHasher, RandomState};
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use heapfuzz::__internal::{
    Origin, Progress, counted, ignored_kinds, interrupted, printable, trace_files,
};
use heapfuzz::{Campaign, Harness, Kind, Outcome, Subject, Trace};
use serde_json::{Value, json};

use crate::args::{FINDINGS_FOLDER, Isolation, duration};
use crate::catalog::Catalog;
use crate::console::{Console, Failure, Status, grouped_with, seconds};
use crate::coverage::{Unreached, reach, read_corpus, save_corpus};
use crate::findings::{Destination, Summary, verdict};

const TIME_WHEN_NAMED: Duration = Duration::from_secs(10);
const TIME_IN_A_SWEEP: Duration = Duration::from_secs(2);

/// Run generated cases, then shrink and save what they find
#[derive(clap::Args)]
pub(crate) struct Fuzz {
    /// Names from `list`, C files or shared libraries [default: those of heapfuzz.toml, else every built-in allocator]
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
    /// Where reproducers are saved [default: heapfuzz-findings]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// After a finding, go on to those of other kinds
    #[arg(long)]
    keep_going: bool,
    /// Pass over findings of this kind, as HEAPFUZZ_IGNORE does
    #[arg(long, value_name = "KIND", value_delimiter = ',')]
    ignore: Vec<Kind>,
    /// Pass over the bugs that the traces in this folder show, and no others
    #[arg(long, value_name = "DIR")]
    known: Option<PathBuf>,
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
            return catalog.resolve_all(&self.subjects);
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

    /// What the flags leave open is taken from `heapfuzz.toml`.
    fn inputs(
        &self,
        subject: &Subject,
        catalog: &Catalog,
        console: &Console,
    ) -> Result<Inputs, Failure> {
        let folders = catalog.folders(subject)?;
        let out = self.out.clone().or(folders.findings).unwrap_or(FINDINGS_FOLDER.into());
        if out.exists() && !out.is_dir() {
            return Err(format!("--out {} is not a folder", out.display()).into());
        }
        let corpus_folder =
            self.corpus.clone().or(folders.corpus).filter(|_| catalog.follows_coverage());
        let corpus =
            corpus_folder.as_ref().map(|folder| read_corpus(folder, console)).transpose()?;
        let known = self.known.clone().or(folders.known).as_deref().map(read_known).transpose()?;
        Ok(Inputs { out, corpus_folder, corpus, known })
    }

    pub fn run(mut self, catalog: &Catalog, console: &Console) -> Result<Status, Failure> {
        if self.subjects.is_empty() && !self.all {
            self.subjects = catalog.project()?.names();
        }
        let subjects = self.subjects(catalog)?;
        let inputs = subjects.iter().map(|subject| self.inputs(subject, catalog, console));
        let inputs: Vec<Inputs> = inputs.collect::<Result<_, _>>()?;
        let campaign = self.campaign();
        let ignored = [ignored_kinds()?, self.ignore.clone()].concat();
        let ignoring: String = ignored.iter().map(|kind| format!(", ignoring {kind}")).collect();
        let jobs = counted(campaign.jobs, "job");
        console.inform(format!("seed {}, {jobs}{ignoring}", campaign.seed));

        let mut summary = Summary::new(console, catalog);
        summary.extra.insert("ignored".into(), ignored.iter().map(|kind| kind.name()).collect());
        summary.extra.insert("seed".into(), campaign.seed.into());
        summary.extra.insert("coverage".into(), json!([]));
        let mut session = Session {
            flags: &self,
            catalog,
            console,
            summary,
            campaign,
            inputs: Inputs::default(),
            ignored,
            name_width: subjects.iter().map(|subject| subject.name().len()).max().unwrap_or(0),
            has_one_subject: subjects.len() == 1,
        };
        for (subject, inputs) in subjects.iter().zip(inputs).take_while(|_| !interrupted()) {
            session.inputs = inputs;
            session.fuzz(subject)?;
        }
        Ok(session.summary.finish())
    }
}

/// A trace of a finding that the user accepts.
#[derive(Clone)]
struct KnownTrace {
    file: PathBuf,
    trace: Trace,
}

fn read_known(folder: &Path) -> Result<Vec<KnownTrace>, Failure> {
    let mut known = Vec::new();
    for file in trace_files(folder)? {
        known.push(KnownTrace { trace: Trace::read(&file)?, file });
    }
    Ok(known)
}

/// The folders of one subject, and what they hold.
#[derive(Default)]
struct Inputs {
    out: PathBuf,
    corpus_folder: Option<PathBuf>,
    corpus: Option<Vec<Trace>>,
    known: Option<Vec<KnownTrace>>,
}

/// One run of the command, over all its subjects.
struct Session<'a> {
    flags: &'a Fuzz,
    catalog: &'a Catalog,
    console: &'a Console,
    summary: Summary<'a>,
    campaign: Campaign,
    /// Those of the subject that is being fuzzed.
    inputs: Inputs,
    ignored: Vec<Kind>,
    name_width: usize,
    has_one_subject: bool,
}

impl Session<'_> {
    fn fuzz(&mut self, subject: &Subject) -> Result<(), Failure> {
        let started = Instant::now();
        let known = self.known_for(subject);
        let mut harness = self.harness(subject, &known);
        let outcome = self.search(subject, &mut harness)?;
        self.summary.count(&outcome, subject.name());
        self.summary.untested |= outcome.is_untested();
        let (verdict, is_clean) = verdict(outcome.findings().len(), outcome.is_untested());
        let figures = figures(outcome.runs(), outcome.ops(), outcome.edges(), started.elapsed());
        self.console.inform(format!("{}  {verdict}  {figures}", self.label(subject)));
        if is_clean {
            let code = self.catalog.code_of(subject).ok();
            let reach = code.and_then(|file| reach(&file, outcome.reached()));
            self.summary.show_basis_with(subject, &mut harness, &outcome, reach.as_ref())?;
        } else if outcome.is_untested() {
            self.explain_untested(subject, &outcome);
        }
        if self.inputs.known.is_some() {
            self.conclude_known(subject, &outcome, &known);
        }
        self.conclude_coverage(subject, &outcome);
        Ok(())
    }

    fn label(&self, subject: &Subject) -> String {
        format!("{:1$}", printable(subject.name()), self.name_width)
    }

    /// Among several subjects, a trace counts only for the one that it names.
    fn known_for(&self, subject: &Subject) -> Vec<KnownTrace> {
        let applies = |known: &&KnownTrace| {
            self.has_one_subject || known.trace.subject().is_none_or(|name| subject.is_called(name))
        };
        self.inputs.known.iter().flatten().filter(applies).cloned().collect()
    }

    fn harness(&self, subject: &Subject, known: &[KnownTrace]) -> Harness {
        let known = known.iter().map(|known| known.trace.clone()).collect();
        let harness =
            self.flags.isolation.harness(subject).ignoring(&self.ignored).with_known(known);
        if !self.catalog.follows_coverage() {
            harness.without_coverage()
        } else if let Some(traces) = &self.inputs.corpus {
            harness.with_corpus(traces.clone())
        } else {
            harness
        }
    }

    /// Shows the progress, and saves and reports each finding as it comes.
    fn search(&mut self, subject: &Subject, harness: &mut Harness) -> Result<Outcome, Failure> {
        let label = self.label(subject);
        let line = self.console.progress();
        let outcome = harness.fuzz_observed(&self.campaign, &mut |news| match news {
            Progress::Searching { runs, ops, edges, elapsed } => {
                line.set_message(format!("{label}  {}", figures(runs, ops, edges, elapsed)));
            }
            Progress::Shrinking(kind) => {
                line.set_message(format!("{label}  {kind}: shrinking"));
                line.force_draw();
                if line.is_hidden() {
                    self.console.tell(format!("{}: {kind}, shrinking", printable(subject.name())));
                }
            }
            Progress::Found(finding) => line.suspend(|| {
                let file = self.summary.save(finding, Destination::Folder(&self.inputs.out));
                self.summary.report(finding, file.as_deref());
            }),
        });
        Ok(outcome?)
    }

    fn explain_untested(&mut self, subject: &Subject, outcome: &Outcome) {
        match outcome.unsettled().first() {
            Some(trace) => self.summary.save_unsettled(subject, trace, &self.inputs.out),
            None => {
                let name = subject.name();
                self.console.warn(format!("{name} granted no request, so nothing was tested"));
            }
        }
    }

    /// Says how often the known bugs were met, and which of them are gone.
    fn conclude_known(&mut self, subject: &Subject, outcome: &Outcome, known: &[KnownTrace]) {
        let cases = grouped_with(outcome.known_cases(), "case");
        self.console.inform(format!("  known bugs       met in {cases}"));
        let mut mended = Vec::new();
        for &index in outcome.mended() {
            let file = known[index].file.to_string_lossy();
            self.summary.warn(format!("{file} no longer fails on {}", subject.name()));
            mended.push(file);
        }
        let cases = outcome.known_cases();
        let entry = json!({ "subject": subject.name(), "cases": cases, "no_longer_fail": mended });
        self.summary.append("known", entry);
    }

    /// Saves the corpus and lists what was not reached, as the flags ask.
    fn conclude_coverage(&mut self, subject: &Subject, outcome: &Outcome) {
        let name = subject.name();
        let mut entry = json!({ "subject": name, "edges": outcome.edges() });
        let needs_coverage = self.inputs.corpus_folder.is_some() || self.flags.unreached;
        if outcome.edges() > 0 {
            if let Some(saved) = self.save_corpus(outcome) {
                entry["corpus"] = saved;
            }
            if let Some(unreached) = self.list_unreached(subject, outcome) {
                entry["unreached"] = unreached;
            }
        // A first case that crashes has had no time to report any.
        } else if needs_coverage && outcome.findings().is_empty() {
            self.summary.warn(format!(
                "{name} reports no coverage, which --corpus and --unreached need. Give C as \
                 source, and build Rust with `heapfuzz cargo-coverage`"
            ));
        }
        self.summary.append("coverage", entry);
    }

    fn save_corpus(&mut self, outcome: &Outcome) -> Option<Value> {
        let folder = self.inputs.corpus_folder.as_ref()?;
        let cases = outcome.corpus().len();
        match save_corpus(folder, outcome.corpus()) {
            Ok(added) => {
                let line =
                    format!("{}, {added} new in {}", counted(cases, "case"), folder.display());
                self.console.inform(format!("  corpus           {}", printable(&line)));
                Some(json!({ "cases": cases, "new": added }))
            }
            Err(error) => {
                self.summary.warn(format!("cannot save in {}: {error}", folder.display()));
                None
            }
        }
    }

    fn list_unreached(&mut self, subject: &Subject, outcome: &Outcome) -> Option<Value> {
        if !self.flags.unreached {
            return None;
        }
        let file = self.catalog.code_of(subject).map_err(|error| error.to_string());
        match file.and_then(|file| Unreached::find(&file, outcome.reached())) {
            Ok(unreached) => {
                for line in unreached.text() {
                    self.console.inform(printable(&line));
                }
                Some(unreached.json())
            }
            Err(cause) => {
                let name = subject.name();
                self.summary.warn(format!("{name}: cannot list what was not reached: {cause}"));
                None
            }
        }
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
