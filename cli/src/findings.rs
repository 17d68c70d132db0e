//! Saving findings, and reporting them as text and JSON.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use heapfuzz::__internal::{Answers, Reach, counted, interrupted, printable, shell_word};
use heapfuzz::{Finding, Harness, Outcome, Subject, Trace};
use serde_json::{Map, Value, json};

use crate::catalog::Catalog;
use crate::console::{BAD, Console, Failure, GOOD, Status, WARNING, program};
use crate::save::{save_new, save_unique};
use crate::subject::{flag_word, frame_name};

/// A report shows this many operations of a trace that is in a file.
const SHOWN_OPS: usize = 40;

/// A plug-in's name is its path, of which a file name should hold only the end.
fn short_name(subject: &str) -> &str {
    subject.rsplit('/').next().unwrap_or_default().trim_end_matches(".so").trim_end_matches(".c")
}

pub(crate) fn file_stem(finding: &Finding) -> String {
    format!("{}-{}", short_name(finding.subject()), finding.kind())
}

/// The trace, with what it showed as a comment on its second line.
pub(crate) fn annotated(finding: &Finding, trace: &Trace) -> String {
    let comment = format!("\n# {}: {}\n", finding.kind(), printable(finding.message()));
    trace.to_string().replacen('\n', &comment, 1)
}

/// One word or two, in colour. The flag is true if that is "clean".
pub(crate) fn verdict(findings: usize, untested: bool) -> (String, bool) {
    match findings {
        0 if interrupted() => ("interrupted".into(), false),
        0 if untested => (format!("{WARNING}untested{WARNING:#}"), false),
        0 => (format!("{GOOD}clean{GOOD:#}"), true),
        count => (format!("{BAD}{}{BAD:#}", counted(count, "finding")), false),
    }
}

/// Where a reproducer is to be saved.
pub(crate) enum Destination<'a> {
    Folder(&'a Path),
    File(&'a Path),
}

/// Collects what a command has run and found.
pub(crate) struct Summary<'a> {
    console: &'a Console,
    runs: u64,
    ops: u64,
    skipped: u64,
    findings: Vec<Value>,
    /// Whether some subject or trace tested nothing.
    pub untested: bool,
    basis: Vec<Value>,
    warnings: Vec<String>,
    /// What a suggested command needs after its subject and trace.
    pub flags: String,
    /// Further keys of the JSON object.
    pub extra: Map<String, Value>,
}

impl<'a> Summary<'a> {
    pub fn new(console: &'a Console, catalog: &Catalog) -> Self {
        Self {
            console,
            runs: 0,
            ops: 0,
            skipped: 0,
            findings: Vec::new(),
            untested: false,
            basis: Vec::new(),
            warnings: Vec::new(),
            flags: catalog.flags(),
            extra: Map::from_iter([("subjects".into(), catalog.describe_loaded())]),
        }
    }

    /// Counts an outcome's runs, and warns of what they left out. `source` is what was run.
    pub fn count(&mut self, outcome: &Outcome, source: &str) {
        self.runs += outcome.runs();
        self.ops += outcome.ops();
        self.skipped += outcome.skipped();
        for warning in outcome.warnings() {
            self.warn(format!("{source}: {warning}"));
        }
    }

    /// Adds `entry` to the list that the JSON object has under `key`.
    pub fn append(&mut self, key: &str, entry: Value) {
        if let Value::Array(all) = self.extra.entry(key).or_insert(json!([])) {
            all.push(entry);
        }
    }

    pub fn warn(&mut self, warning: String) {
        self.console.warn(&warning);
        self.warnings.push(warning);
    }

    /// Says what a clean `outcome` rests on.
    pub fn show_basis(
        &mut self,
        subject: &Subject,
        harness: &mut Harness,
        outcome: &Outcome,
    ) -> Result<(), Failure> {
        self.show_basis_with(subject, harness, outcome, None)
    }

    /// The same, with how much of the subject's code was reached.
    pub fn show_basis_with(
        &mut self,
        subject: &Subject,
        harness: &mut Harness,
        outcome: &Outcome,
        reach: Option<&Reach>,
    ) -> Result<(), Failure> {
        let checks = outcome.exercised(harness.checks()?);
        for line in outcome.basis(&checks, reach) {
            self.console.inform(line);
        }
        let answers = outcome.answers().into_iter().map(|(name, Answers { granted, refused })| {
            (name.to_owned(), json!({ "granted": granted, "refused": refused }))
        });
        let excused = outcome
            .excused()
            .into_iter()
            .map(|(excuse, runs)| (excuse.name().to_owned(), runs.into()));
        let off = checks
            .iter()
            .filter_map(|check| Some((check.name.clone(), check.needs.clone()?.into())));
        let on = checks.iter().filter(|check| check.needs.is_none()).map(|check| &check.name);
        let mut entry = json!({
            "subject": subject.name(),
            "operations": answers.collect::<Map<String, Value>>(),
            "fullest_percent": outcome.fullest(),
            "excused": excused.collect::<Map<String, Value>>(),
            "checks": on.collect::<Vec<&String>>(),
            "checks_off": off.collect::<Map<String, Value>>(),
        });
        if let Some(reach) = reach {
            entry["edges"] = json!({ "reached": reach.reached_edges, "all": reach.all_edges });
            entry["never_called"] = json!(reach.never_called);
        }
        self.basis.push(entry);
        Ok(())
    }

    /// Never replaces a file. If it cannot save, it warns, and the report holds the whole trace.
    pub fn save(&self, finding: &Finding, destination: Destination<'_>) -> Option<PathBuf> {
        let text = annotated(finding, finding.trace());
        let (Destination::Folder(path) | Destination::File(path)) = destination;
        let saved = match destination {
            Destination::File(file) if !file.is_dir() => match save_new(file, text.as_bytes()) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                    self.console
                        .warn(format!("{} holds something else and is kept", file.display()));
                    let stem = file.file_stem().unwrap_or_default().to_string_lossy();
                    save_unique(file.parent().unwrap_or(file), &stem, "trace", text.as_bytes())
                }
                saved => saved.map(|()| file.to_owned()),
            },
            _ => save_unique(path, &file_stem(finding), "trace", text.as_bytes()),
        };
        saved
            .map_err(|error| {
                self.console.warn(format!("cannot save in {}: {error}", path.display()))
            })
            .ok()
    }

    /// Saves the shortest case that leaves a campaign untested, and says how to follow it further.
    pub fn save_unsettled(&mut self, subject: &Subject, trace: &Trace, folder: &Path) {
        let stem = format!("{}-unsettled", short_name(subject.name()));
        let file = match save_unique(folder, &stem, "trace", trace.to_string().as_bytes()) {
            Ok(file) => file,
            Err(error) => {
                return self.warn(format!("cannot save in {}: {error}", folder.display()));
            }
        };
        let case = format!("{} {}{}", shell_word(subject.name()), shell_word(&file), self.flags);
        self.console.inform(format!("Follow it further: {} replay {case}", program()));
        let entry = json!({ "subject": subject.name(), "trace": file.to_string_lossy() });
        self.append("unsettled", entry);
    }

    /// Prints the report of a finding whose trace is in `file`.
    pub fn report(&mut self, finding: &Finding, file: Option<&Path>) {
        let mut flags = self.flags.clone();
        if let Some(lines) = finding.added_to_contract() {
            flags += &format!(" --contract {}", flag_word(&lines));
        }
        let finding = &finding.clone().with_frames_named(frame_name);
        let report = file.map_or_else(|| finding.to_string(), |_| finding.abridged(SHOWN_OPS));
        let (headline, body) = report.split_once('\n').unwrap_or((&report, ""));
        self.console.say(format!("\n{BAD}{headline}{BAD:#}\n{body}"));

        let mut entry = json!({ "subject": finding.subject(), "kind": finding.kind().name(), "message": finding.message() });
        if let Some(file) = file {
            let case = format!("{} {}{flags}", shell_word(finding.subject()), shell_word(file));
            let command = |name: &str| format!("{} {name} {case}", program());
            self.console.say(format!("Reproduce:       {}", command("replay")));
            if finding.trace().len() > SHOWN_OPS && !finding.is_shrunk() {
                self.console.say(format!("Shrink:          {}", command("shrink")));
            }
            self.console.say(format!("Keep as a test:  {}", command("regress")));
            self.console.say(format!("Report upstream: {}\n", command("export-test")));
            entry["trace"] = file.to_string_lossy().into();
            entry["trace_ops"] = finding.trace().len().into();
            entry["reproduce"] = command("replay").into();
        }
        if let Some(lost) = finding.lost_bytes() {
            entry["lost_bytes"] = lost.into();
        }
        if let Some(line) = finding.way_past() {
            entry["contract_line"] = line.to_string().into();
        }
        if let Some(guilty) = finding.guilty_operation() {
            entry["guilty_op"] = guilty.into();
        }
        let losses =
            finding.losses().into_iter().map(|(op, bytes)| json!({ "op": op, "bytes": bytes }));
        if finding.lost_bytes().is_some() {
            entry["losses"] = losses.collect();
        }
        entry["report"] = report.into();
        self.findings.push(entry);
    }

    pub fn finish(self) -> Status {
        let found = !self.findings.is_empty();
        let mut object = json!({
            "verdict": if found { "finding" } else if self.untested { "untested" } else { "clean" },
            "runs": self.runs,
            "ops": self.ops,
            "skipped": self.skipped,
            "interrupted": interrupted(),
            "findings": self.findings,
            "basis": self.basis,
            "warnings": self.warnings,
        });
        for (key, value) in self.extra {
            object[key] = value;
        }
        self.console.json(&object);
        match (found, interrupted()) {
            (true, _) => Status::Finding,
            (false, true) => Status::Interrupted,
            (false, false) if self.untested => Status::Untested,
            (false, false) => Status::Clean,
        }
    }
}
