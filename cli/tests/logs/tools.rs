//! Compilers, for the tests that need a program.

use std::io::Write;
use std::process::Command;

use crate::Folder;

const PROGRAMS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/logs/programs");
const INCLUDE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../recorder/include");

/// Says that a test is left out for lack of a `tool`, or fails if tools are required.
pub fn skip(tool: &str) {
    let required = std::env::var_os("HEAPFUZZ_REQUIRE_TOOLS").is_some_and(|value| value == "1");
    assert!(!required, "this test needs {tool}");
    // Past the test harness, which hides what a passing test prints.
    let _ = writeln!(std::io::stderr(), "skipped a test that needs {tool}");
}

impl Folder {
    /// Runs a compiler here, in which `@` stands for the folder of the test programs. Returns false,
    /// and skips, if the compiler is missing or cannot build anything with these flags.
    pub fn compile(&self, compiler: &str, flags: &str, files: &str) -> bool {
        let run = |files: &str| {
            let files = files.split(' ').map(|file| file.replace('@', &format!("{PROGRAMS}/")));
            let mut command = Command::new(compiler);
            command
                .args(flags.split(' '))
                .args(["-I", INCLUDE])
                .args(files)
                .current_dir(&self.0)
                .output()
        };
        std::fs::write(self.path("empty.c"), "int main(void) { return 0; }\n").unwrap();
        if !run("empty.c -o empty").is_ok_and(|output| output.status.success()) {
            skip(&format!("`{compiler} {flags}`"));
            return false;
        }
        let output = run(files).unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        true
    }
}

/// `FILE:LINE` for the line of a test program that has the comment `/* leaks */`.
pub fn leaking_line(file: &str) -> String {
    let source = std::fs::read_to_string(format!("{PROGRAMS}/{file}")).unwrap();
    format!("{file}:{}", source.lines().position(|line| line.contains("/* leaks */")).unwrap() + 1)
}
