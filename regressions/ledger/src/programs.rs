//! The `heapfuzz` command lines over the old versions, driven through their JSON output.

use std::collections::HashMap;
use std::ffi::OsString;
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
    /// The operations that lost bytes, and how many.
    pub losses: Vec<(String, u64)>,
}

impl Finding {
    fn read(entry: &Value) -> Result<Self> {
        let text = |key: &str| entry[key].as_str().ok_or(format!("a finding has no {key}"));
        let losses = entry["losses"].as_array().into_iter().flatten();
        Ok(Self {
            kind: text("kind")?.into(),
            message: text("message")?.into(),
            trace: std::fs::read_to_string(text("trace")?)?,
            ops: entry["trace_ops"].as_u64().ok_or("a finding has no trace_ops")?,
            losses: losses
                .filter_map(|at| Some((at["op"].as_str()?.into(), at["bytes"].as_u64()?)))
                .collect(),
        })
    }

    /// How many lines of the trace are this operation.
    pub fn count(&self, operation: &str) -> usize {
        self.trace.lines().filter(|line| line.split(' ').next() == Some(operation)).count()
    }
}

pub struct Outcome {
    pub findings: Vec<Finding>,
    pub runs: u64,
}

/// A program, and the arguments that name one subject to it.
struct Route {
    program: PathBuf,
    subject: Vec<OsString>,
}

pub struct Programs {
    routes: HashMap<String, Route>,
    first: PathBuf,
    scratch: TempDir,
}

impl Programs {
    /// A subject that several programs have belongs to the first.
    pub fn new(paths: &[String]) -> Result<Self> {
        let mut routes = HashMap::new();
        for path in paths {
            let list = answer(Command::new(path).arg("list"))?;
            let subjects = list["subjects"].as_array().into_iter().flatten();
            for name in subjects.filter_map(|subject| subject["name"].as_str()) {
                let route = Route { program: path.into(), subject: vec![name.into()] };
                routes.entry(name.to_owned()).or_insert(route);
            }
        }
        let first = paths.first().ok_or("no program was given")?.into();
        Ok(Self { routes, first, scratch: TempDir::new()? })
    }

    /// Adds a C file or a library, which any of the programs can load.
    pub fn add_file(&mut self, name: &str, subject: Vec<OsString>) {
        self.routes.insert(name.into(), Route { program: self.first.clone(), subject });
    }

    pub fn has(&self, subject: &str) -> bool {
        self.routes.contains_key(subject)
    }

    /// A folder that lasts as long as this does.
    pub fn scratch(&self) -> &Path {
        self.scratch.path()
    }

    /// A campaign from nothing, with one job. It is an error if it tested nothing.
    pub fn fuzz(&self, subject: &str, seed: u64, flags: &[String]) -> Result<Outcome> {
        let mut command = self.command("fuzz", subject)?;
        command.args(["--jobs", "1", "--seed", &seed.to_string()]).args(flags);
        let answer = answer(command.arg("--out").arg(self.scratch()))?;
        if answer["verdict"] == "untested" {
            return Err(format!("{subject} granted nothing with seed {seed}").into());
        }
        Ok(Outcome { findings: findings(&answer)?, runs: answer["runs"].as_u64().unwrap_or(0) })
    }

    /// It is an error if the subject does not take the trace, as that would pass for clean.
    pub fn replay(&self, subject: &str, trace: &Path) -> Result<Option<Finding>> {
        let answer = answer(self.command("replay", subject)?.arg(trace))?;
        let finding = findings(&answer)?.pop();
        if finding.is_none() && (answer["skipped"] != 0 || answer["ops"] == 0) {
            return Err(format!("{subject} did not run all of {}", trace.display()).into());
        }
        Ok(finding)
    }

    fn command(&self, name: &str, subject: &str) -> Result<Command> {
        let route = self.routes.get(subject).ok_or(format!("no program has {subject}"))?;
        let mut command = Command::new(&route.program);
        command.arg(name).args(&route.subject).env_remove("HEAPFUZZ_IGNORE");
        Ok(command)
    }
}

fn answer(command: &mut Command) -> Result<Value> {
    let output = command.arg("--json").output()?;
    match output.status.code() {
        // Clean, a finding, untested.
        Some(0 | 1 | 3) => Ok(serde_json::from_slice(&output.stdout)?),
        _ => Err(format!("{command:?} failed: {}", String::from_utf8_lossy(&output.stderr)).into()),
    }
}

fn findings(answer: &Value) -> Result<Vec<Finding>> {
    answer["findings"].as_array().ok_or("no list of findings")?.iter().map(Finding::read).collect()
}
