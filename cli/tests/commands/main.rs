//! The commands that test allocators, run as a user runs them.

mod bad_input_is_named;
mod ctrl_c_is_clean;
mod nothing_is_overwritten;
mod reports_read_well;
mod shrink_time_is_kept;
mod sound_subjects_are_clean;
mod specimens_are_found;

use std::os::unix::process::CommandExt;
use std::process::Command;

use serde_json::Value;

const PADDING_LEAK: &str =
    "heapfuzz-trace 1\nheap 64\nalloc a 24\nalloc b 16\nfree a\nalloc c 16\n";

/// An empty folder to run commands in.
struct Desk(tempfile::TempDir);

impl Desk {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        let path = self.0.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
        self
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    /// `words` are split at spaces.
    fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_heapfuzz"));
        command.arg0("heapfuzz").args(words.split(' ')).current_dir(self.0.path());
        command
    }

    /// Standard output and standard error of a command that must end with `status`.
    #[track_caller]
    fn run(&self, words: &str, status: i32) -> (String, String) {
        let output = self.command(words).output().unwrap();
        let [out, err] =
            [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
        assert_eq!(output.status.code(), Some(status), "{words}\n{out}\n{err}");
        (out, err)
    }

    #[track_caller]
    fn json(&self, words: &str, status: i32) -> Value {
        serde_json::from_str(&self.run(&format!("{words} --json"), status).0).unwrap()
    }

    /// The entries of `list` that are specimens, or those that are not.
    fn subjects(&self, specimens: bool) -> Vec<Value> {
        let mut all = self.json("list", 0)["subjects"].as_array().unwrap().clone();
        all.retain(|subject| (subject["group"] == "specimen") == specimens);
        all
    }
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}
