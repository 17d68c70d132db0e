use std::path::PathBuf;

use heapfuzz::__internal::{MAX_HEAP, parse_number, printable, shell_word};
use heapfuzz::Subject;
use heapfuzz_logs::{Boot, Cause, ExplainError, Options, Program};
use serde_json::json;

use super::input::{Assumptions, BootChoice, Log, Naming};
use super::meter::Meter;
use super::output::{Content, Output};
use super::report::{Report, Rival};
use super::{html, json, text};
use crate::args::heap_size;
use crate::catalog::Catalog;
use crate::console::{BAD, Console, Failure, Status, program};

/// Say why a heap ran out: the one in the log, or that of an allocator that replays the log
#[derive(clap::Args)]
#[command(override_usage = "heapfuzz explain [OPTIONS] [SUBJECT] <LOG>")]
pub(crate) struct Explain {
    /// An allocator to replay the log on: a name from `list`, or a file. Leave it out to explain
    /// the heap that made the log
    #[arg(value_name = "SUBJECT")]
    first: Option<PathBuf>,
    /// A recording, a console capture, another tool's allocation log or a trace; plain, gzip or
    /// zstd; `-` for standard input
    #[arg(value_name = "LOG")]
    second: Option<PathBuf>,
    #[command(flatten)]
    boot: BootChoice,
    /// The heap's size [default: what the log shows; with a subject, that of a trace, or else the
    /// smallest that fits]
    #[arg(long, value_name = "SIZE", value_parser = heap_size)]
    heap: Option<usize>,
    /// How many bytes of each logged size are the allocator's header [default: 8 for FreeRTOS's
    /// hooks, or else 0]
    #[arg(long, value_name = "N", value_parser = parse_number)]
    included_header: Option<usize>,
    #[command(flatten)]
    assumptions: Assumptions,
    #[command(flatten)]
    naming: Naming,
    /// Also give the figures for every general-purpose allocator
    #[arg(long)]
    compare: bool,
    /// Also write a self-contained page with pictures of the heap
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
}

impl Explain {
    pub fn run(self, catalog: &Catalog, console: &Console) -> Result<Status, Failure> {
        let (argument, input) = self.arguments(catalog)?;
        let subject = argument.map(|subject| catalog.resolve(subject)).transpose()?;
        let loaded = catalog.describe_loaded();
        let page = self.html.as_ref().map(|path| Output::new(path, Content::Page, &input));
        let page = page.transpose()?;
        let mut log = input.events(Boot::LastFailed, &self.naming, console)?;
        let header = self.included_header.map(|header| header as u64);
        log.remove_header(header.unwrap_or(log.summary().included_header));
        let program = Program::study(&log)?;

        let mut meter = Meter::new(console);
        let mut explain = |subject: Option<&Subject>, heap, timeline| {
            let options = Options { heap, align: self.assumptions.align, timeline };
            let Some(subject) = subject else { return program.explain_logged(&options) };
            program.explain(subject, &options, &mut |events, replay| {
                let (name, percent) = (subject.name(), 100 * events / program.events().max(1));
                meter.show(|| format!("{}: replay {replay}, {percent}%", printable(name)));
            })
        };
        let explanation = match (explain(subject.as_ref(), self.heap, page.is_some()), &subject) {
            (Err(ExplainError::Subject(fault)), Some(subject)) => {
                drop(meter);
                return Ok(self.report_fault(subject, &fault, &input, &catalog.flags(), console));
            }
            (result, _) => result?,
        };
        let mut rivals = Vec::new();
        if self.compare {
            let name = |subject: &Subject| printable(subject.name()).into_owned();
            rivals.extend(subject.iter().map(|own| Rival::new(name(own), Ok(explanation.clone()))));
            // Without a subject, the question is who would have coped with the device's heap.
            let failed = subject.is_none() && explanation.diagnosis.failure.is_some();
            let heap =
                self.heap.or(failed.then_some(explanation.diagnosis.heap.clamp(1, MAX_HEAP)));
            let is_other = |other: &&Subject| Some(other.name()) != explanation.subject.as_deref();
            let others = catalog.subjects().iter().filter(is_other);
            rivals.extend(others.filter(|other| other.is_general_purpose()).map(|other| {
                let outcome = explain(Some(other), heap, false);
                Rival::new(
                    name(other),
                    outcome.map_err(|error| printable(&error.to_string()).into()),
                )
            }));
        }
        drop(meter);

        let logged = if explanation.inferred.is_some() {
            None
        } else {
            program.logged_failure(self.heap)?
        };
        let warnings = log.summary().warnings.clone();
        let report = Report { log: input.name(), explanation, logged, warnings, rivals };
        console.say(text::Text(&report));
        let mut object = json::object(&report, log.summary())?;
        if loaded.get(0).is_some() {
            object["subjects"] = loaded;
        }
        if let Some((path, page)) = self.html.as_ref().zip(page) {
            page.write(|out| out.write_all(html::page(&report).as_bytes()))?;
            let name = path.to_string_lossy();
            console.say(format!("saved {}", printable(&name)));
            object["html"] = json!(name);
        }
        console.json(&object);
        Ok(match report.explanation.diagnosis.cause {
            Cause::Fits => Status::Clean,
            _ => Status::Finding,
        })
    }

    /// The subject, if there is one, and the log.
    fn arguments(&self, catalog: &Catalog) -> Result<(Option<&PathBuf>, Log), Failure> {
        let is_subject = |name: &str| catalog.subjects().iter().any(|known| known.is_called(name));
        match (&self.first, &self.second) {
            (Some(_), Some(name)) if !name.exists() && is_subject(&name.to_string_lossy()) => {
                Err(format!("`{}` is an allocator: name it before the LOG", name.display()).into())
            }
            (subject, Some(log)) => Ok((subject.as_ref(), Log::new(log.clone(), self.boot))),
            (Some(name), None) if !name.exists() && is_subject(&name.to_string_lossy()) => {
                Err(format!("`{}` is an allocator: give the LOG after it", name.display()).into())
            }
            (Some(log), None) => Ok((None, Log::new(log.clone(), self.boot))),
            (None, None) => Err("give the LOG to explain".into()),
        }
    }

    fn report_fault(
        &self,
        subject: &Subject,
        fault: &str,
        log: &Log,
        flags: &str,
        console: &Console,
    ) -> Status {
        let (heapfuzz, log) = (program(), log.argument());
        let argument = shell_word(self.first.clone().unwrap_or_default());
        console.inform(format!(
            "{}  {BAD}fault{BAD:#}  {}\n\
             This is a bug in the allocator, and leaves nothing to explain. To find it:\n  \
             {heapfuzz} import {log} --out log.trace\n  \
             {heapfuzz} replay {argument} log.trace{flags}\n  \
             {heapfuzz} fuzz {argument}{flags}",
            printable(subject.name()),
            printable(fault)
        ));
        console.json(&json!({
            "subject": subject.name(), "cause": null, "min_heap": null, "error": fault,
        }));
        Status::Finding
    }
}
