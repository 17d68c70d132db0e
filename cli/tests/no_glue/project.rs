//! `heapfuzz.toml`, and `init --c`, which writes it.

use serde_json::json;

use crate::{Folder, assert_has};

fn folder() -> Option<Folder> {
    Some(Folder::with_cc()?.with_heaps())
}

#[test]
fn after_init_the_commands_need_no_flags() {
    for source in ["control.c", "own_memory.c", "pool.c"] {
        let Some(folder) = folder() else { return };
        let created = folder.json(&["init", "--c", source], 0)["created"].to_string();
        assert_eq!(created.contains("heapfuzz_glue.c"), source != "pool.c", "{created}");
        let subject = folder.fuzz(&[], 100, 0)["subjects"][0].take();
        assert_eq!(subject["name"], source.trim_end_matches(".c"));
        assert_eq!(subject["calls"], json!([]));
        assert_eq!(folder.json(&["replay"], 0)["runs"], 1);
    }
}

#[test]
fn a_finding_becomes_a_regression_of_its_own_subject() {
    let Some(folder) = folder() else { return };
    folder.json(&["init", "--c", "open.c", "--args=slots=4"], 0);
    let finding = folder.fuzz(&["--cflags=-DLEAK"], 2000, 1)["findings"][0].take();
    assert_eq!(folder.reproduce(&finding)["kind"], "leak");
    let trace = finding["trace"].as_str().unwrap();
    folder.json(&["replay", trace, "--cflags=-DLEAK"], 1);
    assert_has(
        &folder.json(&["regress", trace, "--cflags=-DLEAK"], 0)["trace"],
        &["regressions/open/"],
    );

    let second = folder.json(&["init", "--c", "handle.c"], 0);
    assert_eq!(second["edited"], json!(["heapfuzz.toml"]));
    assert_eq!(folder.json(&["replay"], 0)["runs"], 3);
    folder.json(&["replay", "--cflags=-DLEAK"], 1);
    folder.json(&["replay", "handle", "--cflags=-DLEAK"], 0);
    assert_has(&folder.json(&["replay", trace], 2)["error"], &["open", "handle"]);
}

#[test]
fn flags_override_the_file() {
    let Some(folder) = folder() else { return };
    let subject = "[subjects.buddy]\nsources = ['open.c']\ncflags = '-DLEAK'\nargs.slots = 4\n\
                   findings = 'found'\n";
    folder.write("heapfuzz.toml", subject);
    assert_has(&folder.fuzz(&["buddy"], 2000, 1)["findings"][0]["trace"], &["found/buddy-leak"]);
    folder.fuzz(&["--cflags=-ULEAK"], 100, 0);
    folder.assert_refused(&["--args=slots=3"], &["no finding"]);
}

#[test]
fn a_mistake_in_the_file_names_its_line() {
    let folder = Folder::new();
    folder.write("heapfuzz.toml", "[subjects.pool]\nsources = ['pool.c']\nflags = '-DX'\n");
    folder.assert_refused(&[], &["heapfuzz.toml:3: unknown key `flags`"]);
    folder.write("heapfuzz.toml", "[subjects.pool]\nsources = ['gone.c']\n");
    folder.assert_refused(&[], &["heapfuzz.toml:2: gone.c"]);
}

#[test]
fn init_writes_a_workflow_and_overwrites_nothing() {
    let Some(folder) = folder() else { return };
    folder.json(&["init", "--c", "handle.c"], 0);
    folder.write("heapfuzz_glue.c", "edited");
    let again = folder.json(&["init", "--c", "handle.c", "--ci", "--git=https://example.com/h"], 0);
    assert_eq!(again["created"], json!([".github/workflows/heapfuzz.yml"]));
    let read = |name: &str| std::fs::read_to_string(folder.path(name)).unwrap();
    assert_eq!(read("heapfuzz_glue.c"), "edited");
    let workflow = read(".github/workflows/heapfuzz.yml");
    assert_has(&workflow.into(), &["--git https://example.com/h heapfuzz-cli", "heapfuzz replay"]);
}
