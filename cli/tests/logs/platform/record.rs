//! `record` on real programs.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::Folder;
use crate::tools::leaking_line;

/// A signal's number, as [`crate::Run`] gives it.
const ABORTED: i32 = -libc::SIGABRT;
const KILLED: i32 = -libc::SIGKILL;

fn with_calls(flags: &str) -> Option<Folder> {
    let folder = Folder::new();
    folder.compile("cc", &format!("{flags} -pthread"), "@calls.c -o calls").then_some(folder)
}

fn stats(folder: &Folder, log: &str) -> Value {
    let stats = folder.run(&format!("stats {log} --json")).exits(0).json();
    assert_eq!(stats["warnings"], serde_json::json!([]));
    stats
}

fn children(folder: &Folder) -> Vec<String> {
    let names = folder.0.path().read_dir().unwrap().map(|file| file.unwrap().file_name());
    names.map(|name| name.into_string().unwrap()).filter(|name| name.starts_with("log.")).collect()
}

#[test]
fn a_leak_behind_wrappers_is_named_after_an_abort() {
    for flags in ["-O0", "-O2", "-O2 -no-pie"] {
        let (folder, flags) = (Folder::new(), format!("-g {flags}"));
        if !folder.compile("cc", "-g -fPIC", "-shared @early.c -o libearly.so") {
            return;
        }
        folder.compile("cc", &flags, "@leaky.c -L. -learly -Wl,-rpath,$ORIGIN -o leaky");
        let run = folder.run("record --out log -- ./leaky").exits(ABORTED);
        assert_eq!((&*run.stdout, &*run.stderr), ("from the shell\n", ""));
        assert_eq!(stats(&folder, "log")["bytes_live_at_end"], 100 * 200 + 4321);
        assert!(!children(&folder).is_empty());

        let found = folder.run("explain log --json").exits(0).json();
        let site = found["leaks"][0]["site"].as_str().unwrap();
        assert!(
            site.starts_with("open_session at ")
                && site.contains(&format!("{}, through obtain at ", leaking_line("leaky.c")))
                && !site.contains("xmalloc"),
            "{site}"
        );
        assert!(found["top_sites"][1]["site"].as_str().unwrap().starts_with("set_up at "));
        let found = folder.run("explain log --wrapper open_session --json").json();
        assert!(found["leaks"][0]["site"].as_str().unwrap().starts_with("main at "));
    }
}

#[test]
fn the_standard_library_of_cpp_is_passed_over() {
    for level in ["-O0", "-O2"] {
        let folder = Folder::new();
        if folder.compile("c++", &format!("-g {level}"), "@leaky.cpp -o leaky") {
            folder.run("record --out log -- ./leaky").exits(0);
            let leak = &folder.run("explain log --json").json()["leaks"][0];
            let site = leak["site"].as_str().unwrap();
            assert!(
                site.starts_with("shop::add_order(int) at ")
                    && site.ends_with(&leaking_line("leaky.cpp")),
                "{site}"
            );
            assert_eq!(leak["never_freed"], 100);
        }
    }
}

#[test]
fn alignments_and_failures_are_kept() {
    let Some(folder) = with_calls("-g") else { return };
    folder.run("record --out log -- ./calls kinds").exits(0);
    let trace = folder.run("import log").stdout;
    for expected in [
        " 300 align 16 zeroed",
        " 512 align 256",
        " 70 align 64",
        "realloc c 900",
        "# failed: alloc",
    ] {
        assert!(trace.contains(expected), "{trace} lacks {expected:?}");
    }
}

#[test]
fn threads_that_swap_blocks_are_logged_in_a_true_order() {
    let Some(folder) = with_calls("-g") else { return };
    folder.run("record --out log -- ./calls threads").exits(0);
    assert_eq!(stats(&folder, "log")["reallocs"], 80_000);
}

#[test]
fn a_child_has_its_own_file_and_an_exec_its_own_run() {
    let Some(folder) = with_calls("-g") else { return };
    folder.run("record --out log -- ./calls fork").exits(0);
    let [child] = &children(&folder)[..] else { panic!("one child") };
    let live = |log| stats(&folder, log)["bytes_live_at_end"].clone();
    assert_eq!((live("log"), live(child)), (50.into(), 7000.into()));

    folder.run("record --out twice -- ./calls exec").exits(0);
    let allocations = |boot| {
        folder.run(&format!("stats twice --boot {boot} --json")).json()["allocations"].clone()
    };
    assert_eq!((allocations(1), allocations(2)), (20_000.into(), 3.into()));
}

#[test]
fn a_kill_loses_nothing_even_after_all_descriptors_were_closed() {
    let Some(folder) = with_calls("-g") else { return };
    folder.run("record --out log -- ./calls kill").exits(KILLED);
    assert_eq!(stats(&folder, "log")["allocations"], 30_000);
    assert!(folder.read("log").ends_with('\n'));
}

#[test]
fn a_program_that_uses_up_its_address_space_is_explained() {
    let other_word = cfg!(target_arch = "x86_64").then_some("-m32 -g");
    for folder in ["-g"].into_iter().chain(other_word).filter_map(with_calls) {
        let run = folder.run("record --out log -- ./calls exhaust");
        if run.stderr.contains("cannot record a 32-bit program") {
            return crate::tools::skip("a build made with `cc -m32` at hand");
        }
        let found = folder.run("explain log --json").exits(1).json();
        assert_eq!(
            (&found["cause"], &found["failure"]["size"]),
            (&"program-leak".into(), &2000.into())
        );
    }
}

#[test]
fn a_program_that_has_changed_names_nothing_unless_the_old_one_is_given() {
    let Some(folder) = with_calls("-g -Wl,--build-id") else { return };
    folder.run("record --out log -- ./calls fork").exits(0);
    std::fs::rename(folder.path("calls"), folder.path("old")).unwrap();
    folder.compile("cc", "-g -O2 -pthread -Wl,--build-id", "@calls.c -o calls");
    let run = folder.run("import log");
    assert!(run.stderr.contains("has changed") && !run.stdout.contains("hoard"), "{}", run.stderr);
    assert!(folder.run("import log --elf old").stdout.contains("# hoard at "));
}

#[test]
fn input_output_status_and_signals_are_passed_on() {
    let folder = Folder::new().with("script", "cat; echo said >&2; exit 7\n");
    let run = folder.pipe(b"heard", "record --out log -- sh script").exits(7);
    assert_eq!((&*run.stdout, &*run.stderr), ("heard", "said\n"));

    let mut child = Command::new(env!("CARGO_BIN_EXE_heapfuzz"))
        .args(["record", "--out", "other", "sh", "-c", "trap 'exit 9' TERM; echo ready; read line"])
        .current_dir(&folder.0)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let _open = child.stdin.take();
    BufReader::new(child.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
    // SAFETY: the process is our child, and has not been waited for.
    unsafe { libc::kill(child.id() as i32, libc::SIGTERM) };
    assert_eq!(child.wait().unwrap().code(), Some(9));
}

#[test]
fn what_cannot_be_recorded_is_named() {
    let folder = Folder::new().with("kept", "mine");
    folder.run("record --out kept -- true").refuses("kept: it exists");
    assert_eq!(folder.read("kept"), "mine");
    folder.run("record --out log -- ./missing").refuses("cannot run ./missing");
    assert!(!folder.path("log").exists());
    if folder.compile("cc", "-static -pthread", "@calls.c -o calls") {
        let run = folder.run("record --out log -- ./calls fork").exits(0);
        assert!(run.stderr.contains("linked statically"), "{}", run.stderr);
    }
}
