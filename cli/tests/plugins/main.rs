//! C allocators as plug-ins, compiled with `cc` from the files in `c/`.

mod faulty;
mod loading;
mod misbehaving;
mod platform;
mod profile;
mod sound;
mod verdicts;
mod workflow;

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

const CRATE: &str = env!("CARGO_MANIFEST_DIR");
const EXAMPLE: &str = "../../../../examples/c/heap.c ../../../../examples/c/heapfuzz_glue.c";

/// What `lazy.c` must be given, and may be asked.
const LAZY: &str = r#"CONTRACT="max_align=16 heap_align=16 heap_multiple=16""#;
const STEADY: &str = r#"CONTRACT="max_align=16 heap_align=16 heap_multiple=16 recovers=steady""#;

/// A library in a folder of its own, where the commands run.
struct Plugin {
    folder: tempfile::TempDir,
    name: String,
}

/// One fault can have several true findings. Passing over the other kinds keeps a test from
/// depending on which of them its seed meets first.
fn ignoring_all_but(kind: &str) -> Vec<String> {
    let others = heapfuzz::Kind::ALL.iter().filter(|other| other.to_string() != kind);
    others.map(|other| format!("--ignore={other}")).collect()
}

impl Plugin {
    fn compile(sources: &str, switches: &[&str]) -> Self {
        let plugin = Self { folder: tempfile::tempdir().unwrap(), name: "./heap.so".into() };
        let output = Command::new("cc")
            .current_dir(Path::new(CRATE).join("tests/plugins/c"))
            .args(["-O1", "-fno-strict-aliasing", "-shared", "-fPIC"])
            .arg(format!("-I{CRATE}/../harness/include"))
            .args(sources.split(' '))
            .args(switches.iter().map(|switch| format!("-D{switch}")))
            .arg("-o")
            .arg(plugin.path(&plugin.name))
            .output()
            .expect("these tests need cc");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        plugin
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Checks the exit status, and that standard output is one JSON object.
    #[track_caller]
    fn run(&self, command: &str, arguments: &[&str], status: i32) -> Value {
        let output = Command::new(env!("CARGO_BIN_EXE_heapfuzz"))
            .current_dir(self.folder.path())
            .args([command, &self.name, "--json"])
            .args(arguments)
            .output()
            .unwrap();
        let [out, errors] =
            [&output.stdout, &output.stderr].map(|all| String::from_utf8_lossy(all));
        let object: Value = serde_json::from_str(&out).unwrap_or_else(|_| panic!("{out}{errors}"));
        let report = object["findings"][0]["report"].as_str().unwrap_or(&out);
        assert_eq!(output.status.code(), Some(status), "{report}{errors}");
        object
    }

    #[track_caller]
    fn fuzz(&self, runs: &str, status: i32) -> Value {
        self.run("fuzz", &["--seed=1", "--jobs=1", "--runs", runs], status)
    }

    /// The finding is of this kind, shrinks to at most `ops` operations, and replays.
    #[track_caller]
    fn assert_finds(&self, kind: &str, ops: u64) -> Value {
        let ignored = ignoring_all_but(kind);
        let mut arguments = vec!["--seed=1", "--jobs=1", "--runs=20000"];
        arguments.extend(ignored.iter().map(String::as_str));
        let finding = self.run("fuzz", &arguments, 1)["findings"][0].take();
        let is_small = finding["trace_ops"].as_u64().unwrap() <= ops;
        assert!(finding["kind"] == kind && is_small, "{}", finding["report"].as_str().unwrap());
        let again = self.run("replay", &[finding["trace"].as_str().unwrap()], 1);
        assert_eq!(again["findings"][0]["kind"], kind);
        finding
    }
}
