//! What `heapfuzz init` writes and refuses. `.ci/guide` compiles and runs what it writes.

mod ci;
mod files;
mod sources;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;

const PACKAGE: &str = "[package]\nname = \"my-heap\"\nversion = \"0.1.0\"\nedition = \"2021\"\n";

struct Project(tempfile::TempDir);

impl Project {
    fn with(files: &[(&str, &str)]) -> Self {
        let project = Self(tempfile::tempdir().unwrap());
        files.iter().for_each(|(name, text)| project.write(name, text));
        project
    }

    fn library(manifest: &str) -> Self {
        Self::with(&[("Cargo.toml", manifest), ("src/lib.rs", "#![no_std]\n")])
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().canonicalize().unwrap().join(name)
    }

    fn write(&self, name: &str, text: &str) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), text).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn contents(&self) -> BTreeMap<PathBuf, Vec<u8>> {
        fn below(path: PathBuf) -> Vec<(PathBuf, Vec<u8>)> {
            match path.read_dir() {
                Ok(entries) => entries.flat_map(|entry| below(entry.unwrap().path())).collect(),
                Err(_) => vec![(path.clone(), fs::read(path).unwrap_or_default())],
            }
        }
        below(self.path("")).into_iter().collect()
    }

    fn run(&self, program: impl AsRef<Path>, arguments: &[&str]) -> Output {
        Command::new(program.as_ref()).args(arguments).current_dir(self.path("")).output().unwrap()
    }

    #[track_caller]
    fn init(&self, arguments: &[&str]) -> Value {
        let output =
            self.run(env!("CARGO_BIN_EXE_heapfuzz"), &[&["init", "--json"], arguments].concat());
        assert!(output.status.success(), "{output:?}");
        serde_json::from_slice(&output.stdout).unwrap()
    }

    #[track_caller]
    fn assert_refused(&self, arguments: &[&str], cause: &str) {
        let before = self.contents();
        let output = self.run(env!("CARGO_BIN_EXE_heapfuzz"), &[&["init"], arguments].concat());
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && said.contains(cause), "{output:?}");
        assert!(before == self.contents(), "a refusal must change nothing");
    }

    /// The package of this manifest, as cargo reads it.
    #[track_caller]
    fn package(&self, manifest: &str) -> Value {
        let arguments =
            ["metadata", "--format-version=1", "--no-deps", "--manifest-path", manifest];
        let output = self.run(env!("CARGO"), &arguments);
        assert!(output.status.success(), "{output:?}");
        serde_json::from_slice::<Value>(&output.stdout).unwrap()["packages"][0].take()
    }

    #[track_caller]
    fn dependency(&self, manifest: &str, name: &str) -> Value {
        let package = self.package(manifest);
        let mut all = package["dependencies"].as_array().unwrap().iter();
        all.find(|dependency| dependency["name"] == name).expect("it is a dependency").clone()
    }
}
