//! C source as a subject.

use crate::{Folder, HERE, assert_has};

#[test]
fn a_source_that_defines_malloc_calls_its_own() {
    for compiler in ["cc", "clang"] {
        let Some(folder) = Folder::with_compiler(compiler, &[]) else { continue };
        let result = folder.fuzz(&["pool.c", "--cflags", "-O2 -fvisibility=hidden"], 100, 0);
        let zeroed = &result["basis"][0]["operations"]["alloc zeroed"];
        assert!(zeroed["granted"].as_u64() > Some(0), "{result}");
    }
}

#[test]
fn a_source_with_glue_finds_the_header() {
    let Some(folder) = Folder::with_cc() else { return };
    let [glue, heap] =
        ["heapfuzz_glue.c", "heap.c"].map(|file| format!("{HERE}/../../../examples/c/{file}"));
    let result = folder.fuzz(&[&glue, &format!("--cflags='{heap}' -DPLANT_LEAK")], 2000, 1);
    let finding = &result["findings"][0];
    assert_eq!((&finding["kind"], &finding["subject"]), (&"leak".into(), &glue.into()));
}

#[test]
fn each_failure_names_its_cause_and_the_remedy() {
    let Some(mut folder) = Folder::with_cc() else { return };
    for (flags, words) in [
        ("-DON_MALLOC=)", ["pool.c does not compile", "error: expected", "--cflags"]),
        ("-include port.h", ["does not compile", "port.h", "--cflags=-I"]),
        ("-lnowhere", ["does not compile", "nowhere", "--cflags"]),
        ("'-DON_MALLOC=void lock(void); lock()'", ["pool.c", "undefined symbol: lock", "--cflags"]),
        ("-DA='b", ["--cflags", "-DA", "open quote"]),
        ("-fsyntax-only", ["no library", "pool.c", "--cflags"]),
    ] {
        folder.assert_refused(&["pool.c", "--cflags", flags], &words);
    }
    folder.assert_refused(&["absent.c"], &["absent.c", "No such file"]);
    folder.variables.push(("CC", "./no-compiler".into()));
    folder.assert_refused(&["pool.c"], &["no-compiler", "set CC"]);
}

#[test]
fn paths_and_flags_stay_text_in_the_suggested_command_too() {
    let Some(folder) = Folder::with_cc() else { return };
    let name = "@it's $(touch ran) ;.c";
    std::fs::rename(folder.path("pool.c"), folder.path(name)).unwrap();
    let flags = "--cflags=-DPREFIX=t_ -Dt_malloc=get '-DUNUSED=`touch ran`' \
                 '-DON_MALLOC=if (size > 100) size -= 8'";
    let arguments = [name, flags, "--names=malloc=get", "--contract=max_size=1000"];
    let finding = folder.fuzz(&arguments, 200, 1)["findings"][0].take();
    assert_eq!(folder.reproduce(&finding)["message"], finding["message"]);
    assert!(!folder.path("ran").exists());
}

#[test]
fn the_compilers_warnings_are_shown_and_stay_out_of_an_exported_test() {
    let Some(folder) = Folder::with_cc() else { return };
    folder.write("t", "heapfuzz-trace 1\nheap 8K nearest\nalloc a 200\n");
    let flags = "--cflags=-Wall '-DON_MALLOC=int idle; size /= 2'";
    let [test, errors] = folder.text(&["export-test", "pool.c", "t", flags], 0);
    assert_has(&errors.into(), &["warning", "idle"]);
    assert!(test.starts_with("//"), "{test}");
}
