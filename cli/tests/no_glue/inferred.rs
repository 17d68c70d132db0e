//! Heaps whose glue is inferred from their signatures.

use serde_json::{Value, json};

use crate::{Folder, assert_has};

const HEAPS: [&str; 5] = ["handle.c", "control.c", "global.c", "own_memory.c", "class.cpp"];

fn clean_subject(folder: &Folder, arguments: &[&str]) -> Value {
    folder.fuzz(arguments, 100, 0)["subjects"][0].take()
}

fn folder_for(heap: &str, compiler: &str) -> Option<Folder> {
    let flags: &[&str] = if heap.ends_with(".cpp") { &["-lstdc++", "-xc++"] } else { &[] };
    Some(Folder::with_compiler(compiler, flags)?.with_heaps())
}

#[test]
fn each_interface_is_clean_and_the_same_with_both_compilers() {
    for heap in HEAPS {
        let folders = ["cc", "clang"].map(|compiler| folder_for(heap, compiler));
        let mut subjects = folders.iter().flatten().map(|folder| clean_subject(folder, &[heap]));
        let Some(first) = subjects.next() else { continue };
        assert!(first["calls"].as_array().unwrap().len() >= 3, "{first}");
        assert!(subjects.all(|other| other == first), "{first}");
    }
}

#[test]
fn a_leak_is_found_behind_each_and_its_exported_program_shows_it() {
    for heap in HEAPS {
        let Some(folder) = folder_for(heap, "cc") else { continue };
        let finding = folder.fuzz(&[heap, "--cflags=-DLEAK"], 2000, 1)["findings"][0].take();
        assert_eq!(finding["kind"], "leak", "{heap}");
        let trace = finding["trace"].as_str().unwrap();
        let [said, _] =
            folder.text(&["export-test", heap, trace, "--cflags=-DLEAK", "--out=bug.c"], 0);
        let line = said.lines().find_map(|line| line.strip_prefix("Run it with: ")).unwrap();
        let [_, errors] = folder.output(folder.command("sh").args(["-c", line]), 1);
        assert!(!errors.contains("error"), "{errors}");
        folder.output(folder.command("sh").args(["-c", &line.replace("-DLEAK", "")]), 0);
    }
}

#[test]
fn the_calls_and_the_limits_are_said() {
    let Some(folder) = folder_for("", "cc") else { return };
    let subject = clean_subject(&folder, &["handle.c"]);
    assert_eq!(subject["calls"][2], "zoneFree(heap, block, size)");
    assert_eq!(subject["functions"]["used_bytes"], "zoneGetStats");
    assert_has(&subject["inferred_contract"], &["min_heap=512", "max_heap=1048576"]);
    assert_has(&subject["remarks"][0], &["256 bytes", "--contract min_heap=64"]);
    let unlimited = folder.fuzz(&["handle.c", "--contract=min_heap=64 max_heap=65536"], 2000, 1);
    assert_eq!(unlimited["findings"][0]["kind"], "crash");
}

#[test]
fn a_heap_that_aborts_when_full_has_the_same_limits() {
    let Some(folder) = folder_for("", "cc") else { return };
    folder.write("t", "heapfuzz-trace 1\nheap 1K\nalloc a 2000\n");
    let result = folder.json(&["replay", "handle.c", "t", "--cflags=-DABORTS_WHEN_FULL"], 1);
    assert_has(&result["subjects"][0]["inferred_contract"], &["min_heap=512", "max_heap=1048576"]);
}

#[test]
fn a_status_of_success_may_be_zero_or_one() {
    let Some(folder) = folder_for("", "cc") else { return };
    for (flag, ending) in
        [("--cflags=-DSUCCESS=0", "size) == 0"), ("--cflags=-DSUCCESS=1", "size)")]
    {
        let subject = clean_subject(&folder, &["control.c", flag]);
        assert!(subject["calls"][0].as_str().unwrap().ends_with(ending), "{subject}");
        assert_has(&subject["inferred_contract"], &["max_size=65535"]);
        assert_eq!(subject["stand_ins"], json!({ "irq_disable": "lock", "irq_restore": "unlock" }));
    }
}

#[test]
fn a_heap_may_never_merge_but_not_merge_by_halves() {
    let Some(folder) = folder_for("", "cc") else { return };
    let subject = ["global.c", "--cflags=-DNEVER_MERGES", "--contract=max_heap=2048"];
    let result = folder.fuzz(&subject, 10, 0);
    assert_has(&result["subjects"][0]["remarks"][0], &["does not merge"]);
    folder.write("t", "heapfuzz-trace 1\nheap 1K\nalloc a 24\nfree a\n");
    let faulty = folder.json(&["replay", "global.c", "t", "--cflags=-DMERGES_ONLY_DOWNWARDS"], 1);
    assert_eq!(faulty["findings"][0]["kind"], "leak");
}

#[test]
fn a_count_of_blocks_is_not_taken_for_bytes() {
    let Some(folder) = folder_for("", "cc") else { return };
    let subject = clean_subject(&folder, &["handle.c", "--cflags=-DCOUNTS_BLOCKS"]);
    assert_has(&subject["remarks"].to_string().into(), &["does not count bytes"]);
    let insisted =
        ["handle.c", "--cflags=-DCOUNTS_BLOCKS", "--names=used_bytes=zoneGetStats.allocated"];
    assert_eq!(folder.fuzz(&insisted, 100, 1)["findings"][0]["kind"], "wrong-stats");
}

#[test]
fn a_heap_with_its_own_memory_may_have_a_sized_free() {
    let Some(folder) = folder_for("", "cc") else { return };
    let subject = clean_subject(&folder, &["own_memory.c", "--cflags=-DSIZED"]);
    assert_eq!(subject["calls"][2], "net_free(block, size)");
}

#[test]
fn a_free_that_only_asserts_is_not_called() {
    let Some(folder) = folder_for("", "cc") else { return };
    let subject = clean_subject(&folder, &["own_memory.c", "--cflags=-DNEVER_FREES"]);
    assert_has(&subject["inferred_contract"], &["frees=no"]);
}

#[test]
fn what_is_open_or_fails_at_once_is_no_finding() {
    let Some(folder) = folder_for("", "cc") else { return };
    folder.assert_refused(&["open.c"], &["open_init(start, size, slots)", "--args slots=VALUE"]);
    folder.assert_refused(
        &["open.c", "--args=slots=3"],
        &["no finding", "open_init(start, size, 3)"],
    );
    clean_subject(&folder, &["open.c", "--args=slots=4"]);
    let finding = folder.fuzz(&["open.c", "--args=slots=4", "--cflags=-DLEAK"], 2000, 1);
    assert_eq!(folder.reproduce(&finding["findings"][0])["kind"], "leak");
    let unusual = ["open.c", "--cflags=-DSETUP=boot"];
    folder.assert_refused(&unusual, &["gave no block", "--names init=boot"]);
}

#[test]
fn a_missing_symbol_is_named_if_a_called_function_needs_it() {
    let Some(folder) = folder_for("", "gcc") else { return };
    let names = "stub=wait_for_memory,zeroed=waiting_threads";
    folder.assert_refused(&["control.c", "--cflags=-DWAITS"], &[&format!("--names {names},")]);
    clean_subject(&folder, &["control.c", "--cflags=-DWAITS", "--names", names]);
    folder.assert_refused(&["control.c", "--names=lock=pool_dump"], &["nothing defines"]);
}

#[test]
fn the_locks_count_through_one_symbol() {
    let Some(folder) = folder_for("", "cc") else { return };
    folder.json(&["init", "--c", "global.c"], 0);
    let program = "extern struct { long held, unmatched; } heapfuzz_locks;
        void vTaskSuspendAll(void), xTaskResumeAll(void);
        int main(void) {
            xTaskResumeAll();
            vTaskSuspendAll();
            vTaskSuspendAll();
            return 10 * heapfuzz_locks.held + heapfuzz_locks.unmatched;
        }";
    folder.write("main.c", program);
    let line = "cc main.c heapfuzz_glue.c -Wl,--unresolved-symbols=ignore-all -static && ./a.out";
    folder.output(folder.command("sh").args(["-c", line]), 21);
}

#[test]
fn the_users_own_headers_win() {
    let Some(folder) = folder_for("", "cc") else { return };
    std::fs::create_dir(folder.path("port")).unwrap();
    folder.write("port/task.h", "#define vTaskSuspendAll()\n#define xTaskResumeAll()\n");
    assert_eq!(clean_subject(&folder, &["global.c", "--cflags=-Iport"])["stand_ins"], json!({}));
}

#[test]
fn a_library_with_debug_information_gets_the_same() {
    let Some(folder) = folder_for("", "cc") else { return };
    for (heap, flags, status) in
        [("handle.c", "-O2", 0), ("own_memory.c", "-O0", 0), ("own_memory.c", "-DLEAK", 1)]
    {
        let line =
            format!("cc -shared -fPIC -g -Wl,-soname,libheap.so.1 {flags} {heap} -o heap.so");
        folder.output(folder.command("sh").args(["-c", &line]), 0);
        let result = folder.fuzz(&["heap.so"], 500, status);
        assert_eq!(result["subjects"][0]["calls"], clean_subject(&folder, &[heap])["calls"]);
    }
}

#[test]
fn sources_that_are_not_each_a_heap_are_one_subject() {
    let Some(folder) = folder_for("", "cc") else { return };
    folder.write("port.c", "int irq_disable(void) { return 0; }\nvoid irq_restore(int state) {}\n");
    let result = folder.fuzz(&["control.c", "port.c", "--cflags=-DLEAK"], 2000, 1);
    assert_eq!(result["subjects"].as_array().unwrap().len(), 1);
    assert_eq!(result["subjects"][0]["stand_ins"], json!({}));
    assert_has(&result["findings"][0]["reproduce"], &["--cflags=port.c"]);
    let apart = folder.fuzz(&["control.c", "handle.c"], 10, 0);
    assert_eq!(apart["subjects"].as_array().unwrap().len(), 2);
}

#[test]
fn a_cross_build_gives_its_folders_and_definitions() {
    let Some(folder) = folder_for("", "cc") else { return };
    for name in ["build", "inc", "newlib"] {
        std::fs::create_dir(folder.path(name)).unwrap();
    }
    std::fs::rename(folder.path("first_fit.h"), folder.path("inc/first_fit.h")).unwrap();
    folder.write("newlib/stdio.h", "");
    folder.write("newlib/string.h", "#error this is the device's C library");
    let command = "arm-none-eabi-gcc -mthumb -mcpu=cortex-m4 --specs=nano.specs -isystem ../newlib \
                   -I ../inc -DLEAK -Os -MD -o handle.o -c ../handle.c";
    let entry =
        json!({ "directory": folder.path("build"), "file": "../handle.c", "command": command });
    folder.write("build/compile_commands.json", &json!([entry]).to_string());
    let result = folder.fuzz(&["handle.c", "--compile-commands=build"], 2000, 1);
    assert_has(&result["subjects"][0]["remarks"].to_string().into(), &["--cflags=-m32"]);
    assert_eq!(folder.reproduce(&result["findings"][0])["kind"], "leak");
    folder.fuzz(&["handle.c", "--compile-commands=build", "--cflags=-ULEAK"], 100, 0);
    folder.assert_refused(&["open.c", "--compile-commands=build"], &["no command for open.c"]);
}
