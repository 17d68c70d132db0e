use std::path::PathBuf;

use heapfuzz::__internal::{printable, shell_word};
use heapfuzz::Subject;
use heapfuzz_logs::{Boot, Cause, ExplainError, Explanation, Options, Program};
use serde_json::{Value, json};

use super::input::{Assumptions, Log, Naming};
use super::meter::Meter;
use super::output::{Content, Output};
use super::report::{Report, Rival};
use super::{html, text, wording};
use crate::args::heap_size;
use crate::catalog::Catalog;
use crate::console::{BAD, Console, Failure, Status, program};

/// Replay a log on an allocator, and say why the heap runs out
#[derive(clap::Args)]
pub(crate) struct Explain {
    /// A name from `list`, or the path of a plug-in library
    subject: PathBuf,
    #[command(flatten)]
    log: Log,
    /// The heap's size [default: that of a trace, or else the smallest that fits]
    #[arg(long, value_name = "SIZE", value_parser = heap_size)]
    heap: Option<usize>,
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
        let subject = catalog.resolve(&self.subject)?;
        let page = self.html.as_ref().map(|path| Output::new(path, Content::Page, &self.log));
        let page = page.transpose()?;
        let log = self.log.events(Boot::LastFailed, &self.naming, console)?;
        let program = Program::study(&log)?;

        let mut meter = Meter::new(console);
        let mut explain = |subject: &Subject, timeline| {
            let options = Options { heap: self.heap, align: self.assumptions.align, timeline };
            program.explain(subject, &options, &mut |events, replay| {
                let (name, percent) = (subject.name(), 100 * events / program.events().max(1));
                meter.show(|| format!("{}: replay {replay}, {percent}%", printable(name)));
            })
        };
        let explanation = match explain(&subject, page.is_some()) {
            Err(ExplainError::Subject(fault)) => {
                drop(meter);
                return Ok(self.report_fault(&subject, &fault, console));
            }
            result => result?,
        };
        let mut rivals = Vec::new();
        if self.compare {
            let name = |subject: &Subject| printable(subject.name()).into_owned();
            rivals.push(Rival { name: name(&subject), outcome: Ok(explanation.clone()) });
            let others = catalog.subjects().iter().filter(|other| other.name() != subject.name());
            rivals.extend(others.filter(|other| other.is_general_purpose()).map(|other| Rival {
                name: name(other),
                outcome:
                    explain(other, false).map_err(|error| printable(&error.to_string()).into()),
            }));
        }
        drop(meter);

        let warnings = log.summary().warnings.clone();
        let report = Report { log: self.log.name(), explanation, warnings, rivals };
        console.say(text::Text(&report));
        let mut object = to_json(&report)?;
        object["format"] = json!(log.summary().stats.format);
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

    fn report_fault(&self, subject: &Subject, fault: &str, console: &Console) -> Status {
        let (heapfuzz, log, argument) = (program(), self.log.argument(), shell_word(&self.subject));
        console.inform(format!(
            "{}  {BAD}fault{BAD:#}  {}\n\
             This is a bug in the allocator, and leaves nothing to explain. To find it:\n  \
             {heapfuzz} import {log} --out log.trace\n  \
             {heapfuzz} replay {argument} log.trace\n  \
             {heapfuzz} fuzz {argument}",
            printable(subject.name()),
            printable(fault)
        ));
        console.json(&json!({
            "subject": subject.name(), "cause": null, "min_heap": null, "error": fault,
        }));
        Status::Finding
    }
}

fn to_json(report: &Report) -> serde_json::Result<Value> {
    let mut object = serde_json::to_value(&report.explanation)?;
    object["summary"] = json!(wording::reason(&report.explanation.diagnosis));
    object["warnings"] = json!(report.warnings);
    let row = |rival: &Rival| match &rival.outcome {
        Ok(Explanation { subject, diagnosis, min_heap, headroom, .. }) => json!({
            "subject": subject,
            "cause": diagnosis.cause,
            "contributing": diagnosis.contributing,
            "heap": diagnosis.heap,
            "bytes": diagnosis.bytes,
            "failure": diagnosis.failure,
            "min_heap": min_heap,
            "headroom": headroom,
        }),
        Err(error) => json!({ "subject": rival.name, "cause": null, "error": error }),
    };
    if !report.rivals.is_empty() {
        object["comparison"] = report.rivals.iter().map(row).collect();
    }
    Ok(object)
}
