use std::path::Path;

use serde_json::json;

use crate::{PACKAGE, Project};

const MANIFESTS: [&str; 3] = ["Cargo.toml", "fuzz/Cargo.toml", "fuzz/cli/Cargo.toml"];

#[test]
fn a_git_url_is_used_everywhere() {
    let project = Project::library(PACKAGE);
    project.assert_refused(&["--git", "../heapfuzz"], "not a URL");
    project.init(&["--git", "file:///it's/@@NAME@@"]);
    for manifest in MANIFESTS {
        assert_eq!(project.dependency(manifest, "heapfuzz")["source"], "git+file:///it's/@@NAME@@");
    }
}

#[test]
fn a_relative_path_stays_relative() {
    let checkout = "a \"b\" 'c'";
    let project = Project::with(&[("mine/Cargo.toml", PACKAGE), ("mine/src/lib.rs", "")]);
    project.assert_refused(&["mine", "--path", "mine"], "not the root of a heapfuzz checkout");
    for part in ["harness", "cli"] {
        project.write(&format!("{checkout}/{part}/Cargo.toml"), "");
    }
    project.init(&["mine", "--path", checkout]);
    assert!(project.read("mine/Cargo.toml").contains("../a "));
    for manifest in ["mine/Cargo.toml", "mine/fuzz/Cargo.toml"] {
        let text = project.read(manifest);
        let line = text.lines().find(|line| line.starts_with("heapfuzz =")).unwrap();
        let entry: toml_edit::DocumentMut = line.parse().unwrap();
        let path = entry["heapfuzz"]["path"].as_str().unwrap();
        let found = project.path(manifest).with_file_name(path).canonicalize().unwrap();
        assert_eq!(found, project.path(checkout).join("harness"));
    }
}

#[test]
fn the_default_is_the_checkout_that_the_program_was_built_in() {
    let project = Project::library(PACKAGE);
    project.init(&[]);
    let harness = Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("harness");
    for manifest in MANIFESTS {
        assert_eq!(project.dependency(manifest, "heapfuzz")["path"], json!(harness));
    }
}

#[test]
fn a_program_installed_from_git_gives_its_revision_but_no_login() {
    let project = Project::library(PACKAGE);
    let origin = "git+https://me:secret@example.invalid/heapfuzz?branch=next#abc123";
    let id = format!("heapfuzz-cli {} ({origin})", env!("CARGO_PKG_VERSION"));
    project.write("root/.crates.toml", &format!("[v1]\n\"{id}\" = [\"heapfuzz\"]\n"));
    project.write("root/bin/.keep", "");
    // A copy written by this process could still be open in a child that another test forks.
    project.run("cp", &[env!("CARGO_BIN_EXE_heapfuzz"), "root/bin/"]);
    assert!(project.run(project.path("root/bin/heapfuzz"), &["init"]).status.success());
    let source = &project.dependency("Cargo.toml", "heapfuzz")["source"];
    assert_eq!(source, "git+https://example.invalid/heapfuzz?rev=abc123");
}
