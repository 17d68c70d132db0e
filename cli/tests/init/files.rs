use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use serde_json::json;

use crate::{PACKAGE, Project};

#[test]
fn a_second_run_changes_nothing() {
    let project = Project::library(PACKAGE);
    let first = project.init(&["--ci"]);
    assert_eq!(first["edited"], json!(["Cargo.toml"]));
    project.write("tests/heapfuzz/adapter.rs", "pub fn subject() {}");
    let before = project.contents();
    let expected = json!({ "created": [], "edited": [], "kept": first["created"], "by_hand": [] });
    assert_eq!(project.init(&["--ci"]), expected);
    assert!(before == project.contents());
}

#[test]
fn the_manifest_keeps_its_bytes_and_permissions() {
    let plain = format!("# Mine\n{PACKAGE}\n[dependencies]\nlog   = '0.4' # why\n# spin = \"1\"");
    for manifest in [plain.clone(), format!("\u{feff}{}\r\n", plain.replace('\n', "\r\n"))] {
        let project = Project::library(&manifest);
        fs::set_permissions(project.path("Cargo.toml"), fs::Permissions::from_mode(0o640)).unwrap();
        project.init(&[]);
        let edited = project.read("Cargo.toml");
        let added = edited.strip_prefix(&manifest).expect("it only grows");
        assert_eq!(added.contains("\r\n"), manifest.contains("\r\n"));
        assert_eq!(project.dependency("Cargo.toml", "heapfuzz")["kind"], "dev");
        assert_eq!(project.path("Cargo.toml").metadata().unwrap().permissions().mode(), 0o100640);
    }
}

#[test]
fn a_table_that_is_there_gains_the_entry() {
    let hosts = r#"'cfg(all(unix, any(target_pointer_width = "64", target_arch = "x86")))'"#;
    for manifest in [
        format!("{PACKAGE}[target.{hosts}.dev-dependencies]\nlog = '0.4' # why\n"),
        format!(
            "target = {{ 'cfg(windows)' = {{ dependencies = {{ log = '0.4' }} }} }}\n{PACKAGE}"
        ),
    ] {
        let project = Project::library(&manifest);
        project.init(&[]);
        assert_eq!(project.dependency("Cargo.toml", "heapfuzz")["kind"], "dev");
        assert_eq!(project.dependency("Cargo.toml", "log")["req"], "^0.4");
    }
}

#[test]
fn a_dependency_that_is_there_is_kept() {
    let manifest = format!("{PACKAGE}[dev-dependencies.heapfuzz]\nversion = \"0.0.7\"\n");
    let project = Project::library(&manifest);
    project.init(&[]);
    assert_eq!(project.read("Cargo.toml"), manifest);
}

#[test]
fn the_test_is_declared_where_cargo_would_not_find_it() {
    let project = Project::library(&format!("{PACKAGE}autotests = false\n"));
    project.init(&[]);
    assert_eq!(project.package("Cargo.toml")["targets"][1]["name"], "heapfuzz");
    assert_eq!(project.init(&[])["edited"], json!([]));
}

#[test]
fn a_fuzz_crate_is_kept_and_what_it_lacks_is_named() {
    let project = Project::library(PACKAGE);
    let theirs = "[package]\nname = 'f'\n[dependencies]\nlibfuzzer-sys = '0.4'\n";
    project.write("fuzz/Cargo.toml", theirs);
    let advice = project.init(&[])["by_hand"].to_string();
    assert_eq!(project.read("fuzz/Cargo.toml"), theirs);
    for wanted in ["fuzz/Cargo.toml", "heapfuzz = {", "my-heap = {", "[[bin]]"] {
        assert!(advice.contains(wanted), "{advice}");
    }
    assert!(!advice.contains("libfuzzer-sys"), "{advice}");
}

#[test]
fn other_files_and_links_are_kept() {
    let project = Project::library(PACKAGE);
    project.write("tests/heapfuzz/main.rs", "// mine");
    symlink("nowhere", project.path("tests/heapfuzz/adapter.rs")).unwrap();
    assert!(project.init(&[])["by_hand"].to_string().contains("assert_sound"));
    assert_eq!(project.read("tests/heapfuzz/main.rs"), "// mine");
    assert!(!project.path("tests/heapfuzz/adapter.rs").exists());
}

#[test]
fn a_regressions_folder_in_other_use_is_not_replayed() {
    let project = Project::library(PACKAGE);
    project.write("regressions/parser.txt", "no trace");
    project.init(&[]);
    assert!(project.read("tests/heapfuzz/main.rs").contains("/regressions/traces\""));
    assert_eq!(project.init(&[])["created"], json!([]));
}

#[test]
fn a_member_with_an_odd_name_gets_valid_manifests() {
    let project = Project::with(&[
        ("Cargo.toml", "[workspace]\nmembers = ['a b']\npackage.edition = '2018'\n"),
        ("a b/Cargo.toml", "[package]\nname = 'Größe-2'\nedition.workspace = true\n"),
        ("a b/src/lib.rs", ""),
    ]);
    project.assert_refused(&[], "virtual workspace");
    project.init(&["a b"]);
    for manifest in ["a b/fuzz/Cargo.toml", "a b/fuzz/cli/Cargo.toml"] {
        assert_eq!(project.package(manifest)["edition"], "2018");
        assert_eq!(project.dependency(manifest, "Größe-2")["path"], json!(project.path("a b")));
    }
}

#[test]
fn what_cannot_work_is_refused() {
    Project::with(&[]).assert_refused(&[], "no Cargo.toml");
    Project::with(&[]).assert_refused(&["absent"], "absent: No such file");
    Project::library("[package").assert_refused(&[], "cargo cannot read");
    Project::library("[package]\nname = 'old'").assert_refused(&[], "edition 2015");
    Project::library(&PACKAGE.replace("my-heap", "heapfuzz")).assert_refused(&[], "is called");
    for (obstacle, cause) in [("fuzz", "fuzz is not a folder"), ("tests/heapfuzz.rs", "rename it")]
    {
        let project = Project::library(PACKAGE);
        project.write(obstacle, "");
        project.assert_refused(&[], cause);
    }
}

#[test]
fn the_c_starter_compiles_only_once_it_is_filled_in() {
    let project = Project::with(&[]);
    assert_eq!(
        project.init(&["--c", "c"])["created"],
        json!(["c/heapfuzz.h", "c/heapfuzz_glue.c"])
    );
    let compile = || project.run("cc", &["-fsyntax-only", "c/heapfuzz_glue.c"]);
    assert!(!compile().status.success());
    project.write("c/heapfuzz_glue.c", &project.read("c/heapfuzz_glue.c").replace("#error", "//"));
    assert!(compile().status.success());
}
