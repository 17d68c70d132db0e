//! The rules that a C heap is held to, each on a heap that keeps it and on one that breaks it.
#![cfg(runs_every_c_subject)]

mod alignment;
mod keys;
mod low_water;
mod posix;
mod regions;
mod shrinking;
mod waste;

use std::io::Write;
use std::process::{Command, Output};

use serde_json::Value;

const HERE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/rules");
const SEARCH: [&str; 3] = ["--seed=1", "--jobs=1", "--runs=3000"];

/// One of the heaps beside this file, with the macros and flags that it is tested under.
struct Heap {
    source: String,
    macros: Vec<String>,
    flags: Vec<String>,
    folder: tempfile::TempDir,
}

/// False, after saying that the test is skipped, if there is no compiler.
fn has_cc() -> bool {
    if Command::new("cc").arg("--version").output().is_ok() {
        return true;
    }
    let is_required = std::env::var_os("HEAPFUZZ_REQUIRE_TOOLS").is_some_and(|value| value == "1");
    assert!(!is_required, "this test needs cc");
    // Past the test harness, which hides what a passing test prints.
    let _ = writeln!(std::io::stderr(), "skipped a test that needs cc");
    false
}

fn heap(file: &str) -> Heap {
    let folder = tempfile::tempdir().unwrap();
    Heap { source: format!("{HERE}/{file}"), macros: Vec::new(), flags: Vec::new(), folder }
}

impl Heap {
    fn define(mut self, name: &str) -> Self {
        self.macros.push(format!("-D{name}"));
        self
    }

    fn flag(mut self, flag: &str) -> Self {
        self.flags.push(flag.into());
        self
    }

    fn contract(self, keys: &str) -> Self {
        self.flag(&format!("--contract={keys}"))
    }

    fn run(&self, command: &str, arguments: &[&str]) -> Output {
        Command::new(env!("CARGO_BIN_EXE_heapfuzz"))
            .current_dir(self.folder.path())
            .args([command, &self.source])
            .args(arguments)
            .args(self.macros.iter().map(|name| format!("--cflags='{name}'")))
            .args(&self.flags)
            .output()
            .unwrap()
    }

    #[track_caller]
    fn json(&self, command: &str, arguments: &[&str], status: i32) -> Value {
        let output = self.run(command, &[arguments, &["--json"]].concat());
        let printed = String::from_utf8_lossy(&output.stdout);
        let errors = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(status), "{:?}: {printed}{errors}", self.macros);
        serde_json::from_str(&printed).unwrap()
    }

    #[track_caller]
    fn assert_clean(&self) -> Value {
        self.json("fuzz", &SEARCH, 0)
    }

    /// The search finds this kind. Its exported program fails, and passes on the heap without its
    /// last macro.
    #[track_caller]
    fn assert_finds(&self, kind: &str) -> Value {
        let finding = self.json("fuzz", &SEARCH, 1)["findings"][0].take();
        assert_eq!(finding["kind"], kind, "{}", finding["report"].as_str().unwrap());
        let exported =
            self.run("export-test", &[finding["trace"].as_str().unwrap(), "--out=bug.c"]);
        assert!(exported.status.success(), "{}", String::from_utf8_lossy(&exported.stderr));
        assert!(!self.program_passes(&self.macros), "{:?}", self.macros);
        if let Some((_, others)) = self.macros.split_last() {
            assert!(self.program_passes(others), "{:?}", self.macros);
        }
        finding
    }

    fn program_passes(&self, macros: &[String]) -> bool {
        let mut compiler = Command::new("cc");
        compiler.current_dir(self.folder.path()).args(macros);
        assert!(compiler.args(["bug.c", &self.source, "-o", "bug"]).status().unwrap().success());
        Command::new(self.folder.path().join("bug")).output().unwrap().status.success()
    }
}
