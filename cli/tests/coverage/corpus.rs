//! What a campaign with coverage leaves behind.

use heapfuzz::Trace;
use serde_json::json;

use super::{Folder, lacks};

#[test]
fn a_sound_heap_is_clean_and_a_seed_gives_the_same_corpus() {
    if lacks("gcc") {
        return;
    }
    for kind in ["-DPLUGIN", "-DSTATIC"] {
        let [first, second] = [(); 2].map(|()| {
            let folder = Folder::new("gcc");
            let object =
                folder.fuzz(kind, "heap.c -j1 --seed=1 --runs=2000 --corpus=cases", "clean");
            let files = std::fs::read_dir(folder.path("cases")).unwrap();
            let mut texts: Vec<String> =
                files.map(|file| std::fs::read_to_string(file.unwrap().path()).unwrap()).collect();
            texts.sort();
            (object, texts)
        });
        assert!(first == second && first.1.len() > 10);
        // That is how a fuzz target reads its inputs.
        assert!(first.1.iter().all(|text| Trace::from_bytes(text.as_bytes()).to_string() == *text));
    }
}

#[test]
fn the_corpus_carries_coverage_to_the_next_run() {
    if lacks("gcc") {
        return;
    }
    let folder = Folder::new("gcc");
    let cflags = "'-DLEAK_IF_REQUEST=(size == 48271 && secret++ == 0)'";
    let run = |arguments: &str| folder.fuzz(cflags, &format!("heap.c -j1 {arguments}"), "clean");
    let first = run("--seed=1 --runs=2000 --corpus=cases");
    std::fs::write(folder.path("cases/broken.trace"), "nonsense").unwrap();
    let (second, alone) = (run("--seed=2 --runs=100 --corpus=cases"), run("--seed=2 --runs=100"));
    let [first, second, alone] =
        [first, second, alone].map(|all| all["coverage"][0]["edges"].as_u64().unwrap());
    assert!(second == first && alone < first, "{first} {second} {alone}");
}

#[test]
fn what_was_never_reached_is_listed() {
    let line = |text: &str| {
        include_str!("heap.c").lines().position(|line| line.contains(text)).unwrap() + 1
    };
    let entry = |function: &str, text: &str| json!([{ "function": function, "file": "heap.c", "line": line(text) }]);
    for compiler in ["gcc", "clang"].into_iter().filter(|compiler| !lacks(compiler)) {
        let object =
            Folder::new(compiler).fuzz("", "heap.c -j1 --seed=1 --runs=2000 --unreached", "clean");
        let basis = &object["basis"][0];
        assert_eq!(basis["never_called"], json!(["never_called"]));
        let count = |value: &serde_json::Value| value.as_u64().unwrap();
        let missed = count(&basis["edges"]["all"]) - count(&basis["edges"]["reached"]);
        assert_eq!(missed, count(&object["coverage"][0]["unreached"]["edges"]));
        let unreached = &object["coverage"][0]["unreached"];
        assert_eq!(unreached["functions"], entry("never_called", "never_called"));
        assert_eq!(unreached["lines"], entry("heapfuzz_init", "abort()"));
    }
}

#[test]
fn flags_that_cannot_work_say_so() {
    let folder = Folder::new("cc");
    let object = folder.fuzz("", "hole-list -j1 --runs=10 --corpus=cases", "clean");
    assert!(object["warnings"].to_string().contains("reports no coverage"));
    let output = folder.heapfuzz(&["fuzz", "hole-list", "--corpus=heap.c"]);
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("is not a folder"));
}

#[test]
fn a_corpus_holds_no_line_that_the_contract_rules_out() {
    if lacks("gcc") {
        return;
    }
    let folder = Folder::new("gcc");
    std::fs::create_dir(folder.path("seeds")).unwrap();
    let seed = "heapfuzz-trace 1\nheap 4K\nalloc a 8\nalloc b 8 align 64\nextend 32\n";
    std::fs::write(folder.path("seeds/wider.trace"), seed).unwrap();
    std::os::unix::fs::symlink("nowhere", folder.path("seeds/dangling")).unwrap();
    let contract = "--contract=max_align=16";
    folder.fuzz("", &format!("heap.c -j1 --seed=1 --runs=2000 --corpus=seeds {contract}"), "clean");

    for name in ["seeds/wider.trace", "seeds/dangling"] {
        std::fs::remove_file(folder.path(name)).unwrap();
    }
    let output = folder.heapfuzz(&["replay", "heap.c", "seeds", contract, "--json"]);
    let replayed: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!((&replayed["verdict"], &replayed["skipped"]), (&json!("clean"), &json!(0)));
}

#[test]
fn a_library_that_was_built_for_libfuzzer_loads() {
    if lacks("clang") {
        return;
    }
    let folder = Folder::new("clang");
    let flags = format!("-m{} -O1 -shared -fPIC -fsanitize=fuzzer-no-link", usize::BITS);
    let mut build = std::process::Command::new("clang");
    build.current_dir(folder.path("")).args(flags.split(' ')).args(["heap.c", "-o", "heap.so"]);
    assert!(build.status().unwrap().success());
    folder.fuzz("", "./heap.so -j1 --seed=1 --runs=300", "clean");
}
