//! Allocators as they ship: C source, and libraries with the functions of `malloc`.
#![cfg(runs_every_c_subject)]

mod compiling;
mod confirmation;
mod free_rtos;
mod inferred;
mod names;
mod own_limits;
mod project;
mod sanitizers;
mod signals;
mod store;
mod system;
mod word_size;

use std::io::Write;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;

const HERE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/no_glue");
const SEEDED: [&str; 2] = ["--seed=1", "--jobs=1"];

/// Says that a test is left out for lack of a `tool`, or fails if tools are required.
fn skip(tool: &str) {
    let required = std::env::var_os("HEAPFUZZ_REQUIRE_TOOLS").is_some_and(|value| value == "1");
    assert!(!required, "this test needs {tool}");
    // Past the test harness, which hides what a passing test prints.
    let _ = writeln!(std::io::stderr(), "skipped a test that needs {tool}");
}

/// A folder with `pool.c`, where the commands run.
struct Folder {
    folder: tempfile::TempDir,
    variables: Vec<(&'static str, String)>,
}

impl Folder {
    fn new() -> Self {
        let folder = Self { folder: tempfile::tempdir().unwrap(), variables: Vec::new() };
        folder.write("pool.c", include_str!("pool.c"));
        std::fs::create_dir(folder.path("tmp")).unwrap();
        folder
    }

    /// `None`, and a skip, if `compiler` cannot build a program with these flags.
    fn with_compiler(compiler: &str, flags: &[&str]) -> Option<Self> {
        let mut folder = Self::new();
        folder.write("empty.c", "#include <errno.h>\nint main(void) { return 0; }\n");
        let built = folder.command(compiler).args(flags).arg("empty.c").output();
        if !built.is_ok_and(|output| output.status.success()) {
            skip(&format!("`{compiler} {}`", flags.join(" ")));
            return None;
        }
        folder.variables.push(("CC", compiler.into()));
        Some(folder)
    }

    fn with_cc() -> Option<Self> {
        Self::with_compiler("cc", &[])
    }

    /// With the files of `heaps/`.
    fn with_heaps(self) -> Self {
        for file in std::fs::read_dir(format!("{HERE}/heaps")).unwrap().flatten() {
            std::fs::copy(file.path(), self.folder.path().join(file.file_name())).unwrap();
        }
        self
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn write(&self, name: &str, text: &str) {
        std::fs::write(self.path(name), text).unwrap();
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.folder.path()).env("TMPDIR", self.path("tmp"));
        command.envs(self.variables.iter().cloned());
        command
    }

    /// Builds `pool.so` as a user would.
    fn build_library(&self, flags: &[&str]) {
        let mut command = self.command("cc");
        command.args(["-shared", "-fPIC", "pool.c", "-o", "pool.so"]).args(flags);
        assert!(command.status().unwrap().success());
    }

    /// Checks the exit status and that no temporary file is left. Gives both streams.
    #[track_caller]
    fn output(&self, command: &mut Command, status: i32) -> [String; 2] {
        let output = command.output().unwrap();
        let [out, errors] =
            [output.stdout, output.stderr].map(|all| String::from_utf8_lossy(&all).into_owned());
        assert_eq!(output.status.code(), Some(status), "{command:?}\n{out}{errors}");
        assert_eq!(self.path("tmp").read_dir().unwrap().count(), 0, "{command:?}");
        [out, errors]
    }

    #[track_caller]
    fn text(&self, arguments: &[&str], status: i32) -> [String; 2] {
        self.output(self.command(env!("CARGO_BIN_EXE_heapfuzz")).args(arguments), status)
    }

    #[track_caller]
    fn json(&self, arguments: &[&str], status: i32) -> Value {
        serde_json::from_str(&self.text(&[arguments, &["--json"]].concat(), status)[0]).unwrap()
    }

    #[track_caller]
    fn fuzz(&self, arguments: &[&str], runs: u32, status: i32) -> Value {
        self.json(&[&["fuzz", &format!("--runs={runs}")], &SEEDED[..], arguments].concat(), status)
    }

    #[track_caller]
    fn assert_refused(&self, arguments: &[&str], words: &[&str]) {
        let error = self.fuzz(arguments, 1, 2)["error"].take();
        assert_has(&error, words);
    }

    /// Runs the command that a finding suggests, through a shell, and gives what that finds.
    #[track_caller]
    fn reproduce(&self, finding: &Value) -> Value {
        let line = format!("{} --json", finding["reproduce"].as_str().unwrap());
        let [out, _] = self.output(self.command("sh").args(["-c", &line]), 1);
        serde_json::from_str::<Value>(&out).unwrap()["findings"][0].take()
    }
}

#[track_caller]
fn assert_has(text: &Value, words: &[&str]) {
    let text = text.as_str().unwrap();
    assert!(words.iter().all(|word| text.contains(word)), "{words:?} in {text}");
}
