//! The `heapfuzz` command lines over the old versions, driven through their JSON output.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::error::Result;

pub struct Finding {
    pub kind: String,
    pub message: String,
    /// The text of its trace.
    pub trace: String,
    pub ops: u64,
}

impl Finding {
    fn read(entry: &Value) -> Result<Self> {
        let text = |key: &str| entry[key].as_str().ok_or(format!("a finding has no {key}"));
        Ok(Self {
            kind: text("kind")?.into(),
            message: text("message")?.into(),
            trace: std::fs::read_to_string(text("trace")?)?,
            ops: entry["trace_ops"].as_u64().ok_or("a finding has no trace_ops")?,
        })
    }

    /// How many lines of the trace are this operation.
    pub fn count(&self, operation: &str) -> usize {
        self.trace.lines().filter(|line| line.split(' ').next() == Some(operation)).count()
    }
}

pub struct Programs {
    by_subject: HashMap<String, PathBuf>,
    findings_folder: TempDir,
}

impl Programs {
    pub fn new(paths: impl Iterator<Item = String>) -> Result<Self> {
        let mut by_subject = HashMap::new();
        for path in paths {
            let list = answer(Command::new(&path).arg("list"))?;
            let subjects = list["subjects"].as_array().into_iter().flatten();
            let names = subjects.filter_map(|subject| subject["name"].as_str());
            by_subject.extend(names.map(|name| (name.to_owned(), PathBuf::from(&path))));
        }
        Ok(Self { by_subject, findings_folder: TempDir::new()? })
    }

    /// The shrunk findings of a campaign from nothing, on one core.
    pub fn fuzz(&self, subject: &str, seed: u64, runs: u64) -> Result<Vec<Finding>> {
        let mut command = self.command("fuzz", subject)?;
        command.args(["--keep-going", "--jobs", "1", "--out"]).arg(self.findings_folder.path());
        command.args(["--seed", &seed.to_string(), "--runs", &runs.to_string()]);
        findings(&answer(&mut command)?)
    }

    /// It is an error if the subject does not take the trace, as that would pass for clean.
    pub fn replay(&self, subject: &str, trace: &Path) -> Result<Option<Finding>> {
        let answer = answer(self.command("replay", subject)?.arg(trace))?;
        let finding = findings(&answer)?.pop();
        if answer["skipped"] != 0 || finding.is_none() && answer["ops"] == 0 {
            return Err(format!("{subject} did not run all of {}", trace.display()).into());
        }
        Ok(finding)
    }

    fn command(&self, name: &str, subject: &str) -> Result<Command> {
        let program = self.by_subject.get(subject).ok_or(format!("no program has {subject}"))?;
        let mut command = Command::new(program);
        command.args([name, subject]);
        Ok(command)
    }
}

fn answer(command: &mut Command) -> Result<Value> {
    let output = command.arg("--json").output()?;
    match output.status.code() {
        Some(0 | 1) => Ok(serde_json::from_slice(&output.stdout)?),
        _ => Err(format!("{command:?} failed: {}", String::from_utf8_lossy(&output.stderr)).into()),
    }
}

fn findings(answer: &Value) -> Result<Vec<Finding>> {
    answer["findings"].as_array().ok_or("no list of findings")?.iter().map(Finding::read).collect()
}
