//! Faults planted in C allocators are found, shrunk, and exported as C programs that show them.

mod checker;
mod containment;
mod planted;
mod plugins;
mod programs;

use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Output};

use serde_json::Value;

const CRATE: &str = env!("CARGO_MANIFEST_DIR");
const THREADS: &str = "threads=yes";

/// An allocator's source in a folder of its own, where the commands run.
struct Heap {
    folder: tempfile::TempDir,
    file: String,
    /// The flags of the sound form, and the one that plants the fault.
    flags: Vec<String>,
    fault: String,
    contract: &'static str,
}

fn printed(output: &Output) -> String {
    String::from_utf8_lossy(&[&output.stdout[..], &output.stderr].concat()).into()
}

/// Whether `compiler` builds programs with `flags`. If not, the test is skipped, or fails if tools
/// are required.
fn has_compiler(compiler: &str, flags: &[&str]) -> bool {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(
        folder.path().join("empty.c"),
        "#include <errno.h>\nint main(void) { return 0; }\n",
    )
    .unwrap();
    let built = Command::new(compiler).args(flags).arg("empty.c").current_dir(&folder).output();
    let works = built.is_ok_and(|output| output.status.success());
    if !works {
        let is_required =
            std::env::var_os("HEAPFUZZ_REQUIRE_TOOLS").is_some_and(|value| value == "1");
        assert!(!is_required, "this test needs {compiler} {flags:?}");
        // Past the test harness, which hides what a passing test prints.
        let _ = writeln!(std::io::stderr(), "skipped a test that needs {compiler} {flags:?}");
    }
    works
}

/// One fault can have several true findings. Passing over the other kinds keeps a test from
/// depending on which of them its seed meets first.
fn ignoring_all_but(kind: &str) -> Vec<String> {
    let others = heapfuzz::Kind::ALL.iter().filter(|other| other.to_string() != kind);
    others.map(|other| format!("--ignore={other}")).collect()
}

impl Heap {
    /// `None` if there is no compiler. `source` is relative to the tests' folder.
    fn new(source: &str, fault: &str, flags: &[&str]) -> Option<Self> {
        let includes =
            ["tests/plugins/c", "../harness/include"].map(|folder| format!("-I{CRATE}/{folder}"));
        let heap = has_compiler("cc", &[]).then(|| Self {
            folder: tempfile::tempdir().unwrap(),
            file: "heap.c".into(),
            flags: flags.iter().map(|&flag| flag.into()).chain(includes).collect(),
            fault: format!("-D{fault}"),
            contract: "",
        })?;
        std::fs::copy(format!("{CRATE}/tests/{source}"), heap.path(&heap.file)).unwrap();
        Some(heap)
    }

    fn page_malloc(fault: &str, flags: &[&str], contract: &'static str) -> Option<Self> {
        Some(Self {
            contract,
            ..Self::new("export/page_malloc.c", &format!("FAULT={fault}"), flags)?
        })
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn command(&self, name: &str, arguments: &[&str]) -> Command {
        let flags = self.flags.iter().chain([&self.fault]).map(|flag| format!("'{flag}'"));
        let mut command = Command::new(env!("CARGO_BIN_EXE_heapfuzz"));
        command
            .current_dir(&self.folder)
            .args([name, &self.file, "--json", "--timeout=200ms", "--contract", self.contract])
            // What a report holds must not depend on the machine's load.
            .arg("--shrink-time=10m")
            .arg(format!("--cflags={}", flags.collect::<Vec<String>>().join(" ")))
            .args(arguments);
        command
    }

    /// Checks the exit status, and gives the JSON object.
    #[track_caller]
    fn run(&self, name: &str, arguments: &[&str], status: i32) -> Value {
        let output = self.command(name, arguments).output().unwrap();
        assert_eq!(output.status.code(), Some(status), "{}", printed(&output).replace("\\n", "\n"));
        serde_json::from_slice(&output.stdout).unwrap()
    }

    #[track_caller]
    fn fuzz(&self, runs: u32, status: i32) -> Value {
        self.run("fuzz", &["--seed=1", "--jobs=1", &format!("--runs={runs}")], status)
    }

    #[track_caller]
    fn find(&self) -> Value {
        self.fuzz(20_000, 1)["findings"][0].take()
    }

    /// Writes `t.trace`. `lines` has a semicolon between each two.
    fn write_trace(&self, lines: &str) {
        let text = format!("heapfuzz-trace 2\n{}\n", lines.replace("; ", "\n"));
        std::fs::write(self.path("t.trace"), text).unwrap();
    }

    /// Writes that, and `bug.c` for it.
    #[track_caller]
    fn export(&self, lines: &str) {
        self.write_trace(lines);
        self.run("export-test", &["t.trace", "--out=bug.c"], 0);
    }

    #[track_caller]
    fn compile(&self, compiler: &str, arguments: &[&str]) {
        let mut command = Command::new(compiler);
        let output =
            command.args(&self.flags).args(arguments).current_dir(&self.folder).output().unwrap();
        assert!(output.status.success(), "{}", printed(&output));
    }

    /// Builds `bug.c` with the faulty and the sound form, and gives what the first has printed.
    #[track_caller]
    fn assert_program_tells(&self, compiler: &str, flags: &[&str]) -> String {
        let strict = ["-Wall", "-Wextra", "-Werror", "-c", "bug.c"];
        self.compile(compiler, &[flags, &strict].concat());
        let run = |more: &[&str]| {
            self.compile(compiler, &[flags, &["bug.o", &self.file, "-o", "bug"], more].concat());
            Command::new(self.path("bug")).current_dir(&self.folder).output().unwrap()
        };
        let (faulty, sound) = (run(&[&self.fault]), run(&[]));
        // A status of 2 says that the program could not do its work.
        assert!(
            matches!(faulty.status.code(), None | Some(1)),
            "{}: {}",
            faulty.status,
            printed(&faulty)
        );
        assert!(sound.status.success(), "{}: {}", sound.status, printed(&sound));
        printed(&faulty)
    }

    /// The fault is found as `kind` and shrunk to `ops` operations, and its program prints `says`.
    /// It gives the report.
    #[track_caller]
    fn assert_shown(&self, kind: &str, ops: u64, says: &str) -> String {
        self.assert_shown_within(20_000, kind, ops, says)
    }

    #[track_caller]
    fn assert_shown_within(&self, runs: u32, kind: &str, ops: u64, says: &str) -> String {
        let (ignored, runs) = (ignoring_all_but(kind), format!("--runs={runs}"));
        let mut arguments = vec!["--seed=1", "--jobs=1", &runs];
        arguments.extend(ignored.iter().map(String::as_str));
        let finding = self.run("fuzz", &arguments, 1)["findings"][0].take();
        let report = finding["report"].as_str().unwrap();
        assert!(
            finding["kind"] == kind && finding["trace_ops"].as_u64().unwrap() <= ops,
            "{report}"
        );
        self.run("export-test", &[finding["trace"].as_str().unwrap(), "--out=bug.c"], 0);
        let said = self.assert_program_tells("cc", &[]);
        assert!(said.contains(says), "{said}");
        report.into()
    }
}
