//! Tests of `stats`, `import`, `explain` and `record` as a user runs them.

mod browser;
mod explain;
mod files;
mod page;
mod platform;
mod reading;
mod tools;

use std::fs;
use std::io::{Seek, Write};
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

/// A call site that would act on a page or a terminal.
const HOSTILE_SITE: &str = "<script>alert(1)</script>\x1b[2J\"'&:[0x1]";

/// A folder to run the program in.
struct Folder(TempDir);

struct Run {
    /// Minus the signal, if one ended it.
    status: i32,
    stdout: String,
    stderr: String,
}

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With a copy of one of the logs that the real tools recorded.
    fn with_sample(name: &str) -> Self {
        let samples = concat!(env!("CARGO_MANIFEST_DIR"), "/../logs/tests/samples");
        Self::new().with(name, fs::read(format!("{samples}/{name}")).unwrap())
    }

    fn with(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        fs::write(self.path(name), content).unwrap();
        self
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn run(&self, arguments: &str) -> Run {
        self.pipe(b"", arguments)
    }

    fn pipe(&self, input: &[u8], arguments: &str) -> Run {
        let mut stdin = tempfile::tempfile().unwrap();
        stdin.write_all(input).and_then(|()| stdin.rewind()).unwrap();
        let output = Command::new(env!("CARGO_BIN_EXE_heapfuzz"))
            .args(arguments.split(' '))
            .current_dir(&self.0)
            .stdin(stdin)
            .output()
            .unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|s| String::from_utf8(s).unwrap());
        let status = output.status.code().unwrap_or_else(|| -output.status.signal().unwrap());
        Run { status, stdout, stderr }
    }
}

impl Run {
    #[track_caller]
    fn exits(self, status: i32) -> Self {
        assert_eq!(self.status, status, "{}{}", self.stdout, self.stderr);
        self
    }

    fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }

    #[track_caller]
    fn refuses(self, cause: &str) {
        let stderr = self.exits(2).stderr;
        assert!(stderr.contains(cause), "{stderr:?} lacks {cause:?}");
    }
}

/// Blocks of `site` that pile up between larger ones, which are freed before a last request. On a
/// hole list of 100 KiB it is fragmentation with leaked pins.
fn pinned_log(site: &str) -> String {
    let pair = |n: usize| format!("+ {:#x} 0x3c0\n@ {site} + {:#x} 0x40\n", n << 8, (n << 8) + 16);
    let frees = (1..=100).map(|n| format!("- {:#x}\n", n << 8));
    (1..=100).map(pair).chain(frees).chain([format!("@ {site} + (nil) 0x1000\n")]).collect()
}
