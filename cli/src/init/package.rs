//! The user's crate, as cargo sees it.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use crate::console::Failure;

/// The crates that the generated code calls by name.
const TAKEN_NAMES: [&str; 3] = ["heapfuzz", "heapfuzz_cli", "libfuzzer_sys"];

pub(super) struct Package {
    /// Absolute, as are all paths here.
    pub folder: PathBuf,
    pub workspace: PathBuf,
    pub name: String,
    pub edition: String,
    /// The name of its library, if it has one that Rust code can use.
    pub library: Option<String>,
    /// The source of its test called `heapfuzz`, if it has one.
    pub test: Option<PathBuf>,
}

fn text(value: &Value) -> String {
    value.as_str().unwrap_or_default().to_owned()
}

fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

/// Cargo knows what a workspace hands down and which targets it finds by itself.
fn metadata(manifest: &Path) -> Result<Value, Failure> {
    let output = Command::new(std::env::var_os("CARGO").unwrap_or("cargo".into()))
        .args(["metadata", "--format-version=1", "--no-deps", "--offline", "--color=never"])
        .arg("--manifest-path")
        .arg(manifest)
        .output()
        .map_err(|error| format!("cannot run cargo: {error}"))?;
    if !output.status.success() {
        let complaint = String::from_utf8_lossy(&output.stderr);
        let words: Vec<&str> = complaint.trim_start_matches("error:").split_whitespace().collect();
        return Err(format!("cargo cannot read {}: {}", manifest.display(), words.join(" ")).into());
    }
    Ok(serde_json::from_slice(&output.stdout)?)
}

impl Package {
    pub fn read(given: &Path) -> Result<Self, Failure> {
        let folder =
            given.canonicalize().map_err(|error| format!("{}: {error}", given.display()))?;
        let manifest = folder.join("Cargo.toml");
        if !manifest.is_file() {
            return Err(format!(
                "no Cargo.toml in {}: give the folder of the allocator's crate, or --c for C",
                folder.display()
            )
            .into());
        }
        let metadata = metadata(&manifest)?;
        let is_here = |package: &&Value| {
            let manifest = PathBuf::from(text(&package["manifest_path"]));
            manifest.with_file_name("").canonicalize().is_ok_and(|found| found == folder)
        };
        let Some(package) = items(&metadata["packages"]).find(is_here) else {
            return Err(format!(
                "{} is a virtual workspace: give the folder of the member that holds the allocator",
                manifest.display()
            )
            .into());
        };
        let targets = |kinds: &'static [&str]| {
            items(&package["targets"]).filter(move |target| {
                items(&target["kind"]).any(|kind| kinds.iter().any(|wanted| kind == wanted))
            })
        };
        let library = targets(&["lib", "rlib", "dylib"]).next().map(|found| text(&found["name"]));
        let test = targets(&["test"]).find(|target| target["name"] == "heapfuzz");
        let (name, edition) = (text(&package["name"]), text(&package["edition"]));
        let is_taken = |name: &&String| TAKEN_NAMES.contains(&&*name.replace('-', "_"));
        if let Some(taken) = library.iter().chain([&name]).find(is_taken) {
            return Err(
                format!("the crate is called `{taken}`, like one that its tests need").into()
            );
        }
        if edition == "2015" {
            return Err("the crate is of edition 2015, and the adapter needs 2018 or later".into());
        }
        let workspace = text(&metadata["workspace_root"]).into();
        let test = test.map(|target| text(&target["src_path"]).into());
        Ok(Self { folder, workspace, name, edition, library, test })
    }
}
