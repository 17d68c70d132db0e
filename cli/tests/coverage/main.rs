//! Coverage in the built-in engine, on `heap.c` and on a heap in Rust.

mod corpus;
mod hidden_leaks;
mod known;
mod machine;
// Its package is built for the compiler's host.
#[cfg(target_pointer_width = "64")]
mod rust;
mod way_past;

use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Output};

use serde_json::Value;

/// Says that a test is left out for lack of a tool, or fails if tools are required.
fn lacks(tool: &str) -> bool {
    let has_hooks = !heapfuzz::__internal::COVERAGE_HOOKS.is_empty();
    if has_hooks && Command::new(tool).arg("--version").output().is_ok() {
        return false;
    }
    assert!(
        std::env::var_os("HEAPFUZZ_REQUIRE_TOOLS").is_none_or(|value| value != "1"),
        "this test needs {tool}"
    );
    // Past the test harness, which hides what a passing test prints.
    let _ = writeln!(std::io::stderr(), "skipped a test that needs {tool} on x86 Linux");
    true
}

/// A folder with `heap.c`, where the commands run.
struct Folder {
    folder: tempfile::TempDir,
    compiler: String,
}

impl Folder {
    fn new(compiler: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("heap.c"), include_str!("heap.c")).unwrap();
        std::fs::write(folder.path().join("guarded.c"), include_str!("guarded.c")).unwrap();
        Self { folder, compiler: format!("{compiler} -m{}", usize::BITS) }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn heapfuzz(&self, arguments: &[&str]) -> Output {
        let mut command = Command::new(env!("CARGO_BIN_EXE_heapfuzz"));
        command
            .current_dir(self.folder.path())
            .env("CC", &self.compiler)
            .env("CARGO_TARGET_DIR", "target");
        command.env_remove("CARGO_BUILD_TARGET").args(arguments).output().unwrap()
    }

    /// The JSON of `heapfuzz fuzz`. `arguments` are split at spaces.
    #[track_caller]
    fn fuzz(&self, cflags: &str, arguments: &str, verdict: &str) -> Value {
        let cflags = format!("--cflags={cflags}");
        let words = ["fuzz", "--json", &cflags].into_iter().chain(arguments.split(' '));
        let output = self.heapfuzz(&words.collect::<Vec<&str>>());
        let errors = String::from_utf8_lossy(&output.stderr);
        let object: Value =
            serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{errors}"));
        assert_eq!(object["verdict"], verdict, "{cflags} {arguments}\n{errors}{object:#}");
        object
    }
}
