//! Signals, mounts and devices that get in a command's way.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

use super::{Folder, lacks};

const HEAPFUZZ: &str = env!("CARGO_BIN_EXE_heapfuzz");

/// Runs in `folder`, with an empty TMPDIR in it.
fn command(folder: &Folder, program: &str) -> Command {
    std::fs::create_dir_all(folder.path("tmp")).unwrap();
    let mut command = Command::new(program);
    command.current_dir(folder.path("")).env("CC", &folder.compiler);
    command.env("TMPDIR", folder.path("tmp"));
    command
}

fn files_in(folder: &Folder, name: &str) -> usize {
    std::fs::read_dir(folder.path(name)).unwrap().count()
}

#[test]
fn a_full_standard_output_is_an_error() {
    if !Path::new("/dev/full").exists() {
        return eprintln!("skipped a test that needs /dev/full");
    }
    let folder = Folder::new("cc");
    std::fs::write(folder.path("t"), "heapfuzz-trace 1\nheap 64\nalloc a 24 zeroed\n").unwrap();
    for words in ["export-test trusting-zero t", "stats t", "replay hole-list t --json", "list"] {
        let full = File::options().write(true).open("/dev/full").unwrap();
        let output =
            command(&folder, HEAPFUZZ).args(words.split(' ')).stdout(full).output().unwrap();
        let errors = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(2), "{words}: {errors}");
        assert!(errors.contains("cannot write to standard output"), "{words}: {errors}");
    }
}

#[test]
fn a_signal_during_compilation_leaves_no_build_folder() {
    let folder = Folder::new("cc");
    for signal in ["INT", "TERM", "HUP"] {
        // This compiler signals the command that has started it.
        std::fs::write(folder.path("cc.sh"), format!("kill -{signal} $PPID; exit 1")).unwrap();
        let mut fuzz = command(&folder, HEAPFUZZ);
        let output = fuzz.env("CC", "sh cc.sh").args(["fuzz", "heap.c"]).output().unwrap();
        assert_eq!((output.status.code(), files_in(&folder, "tmp")), (Some(130), 0), "{signal}");
    }
}

#[test]
fn a_hang_up_keeps_the_corpus() {
    if lacks("gcc") {
        return;
    }
    let folder = Folder::new("gcc");
    let words = "fuzz heap.c -j1 --seed=1 --time=1h --corpus=cases --keep-going \
                 --cflags=-DLEAK_IF_REQUEST=size==48271";
    let mut fuzz = command(&folder, HEAPFUZZ);
    fuzz.args(words.split(' ')).stdout(Stdio::null()).stderr(Stdio::piped());
    let mut child = fuzz.spawn().unwrap();
    // Only the solver finds that size, so by then there is a corpus.
    let mut progress = BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(progress.any(|line| line.unwrap().contains("shrinking")));
    // SAFETY: this only sends a signal, to the test's own child.
    unsafe { libc::kill(child.id() as i32, libc::SIGHUP) };
    assert_eq!(child.wait().unwrap().code(), Some(1));
    assert!(files_in(&folder, "cases") > 0);
    assert_eq!(files_in(&folder, "tmp"), 0);
}

#[test]
fn a_noexec_folder_is_named() {
    let folder = Folder::new("cc");
    let with_own_mount = |words: &str| {
        let script = format!("mount -t tmpfs -o noexec none tmp && {words}");
        command(&folder, "unshare").args(["-rm", "sh", "-c", &script, HEAPFUZZ]).output()
    };
    if !with_own_mount("true").is_ok_and(|output| output.status.success()) {
        return eprintln!("skipped a test that needs a mount namespace");
    }
    let output = with_own_mount("\"$0\" fuzz heap.c").unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("is mounted noexec"));
}

#[test]
fn races_on_one_core_get_a_warning() {
    let folder = Folder::new("cc");
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let allowed = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:"));
    let Some(core) = allowed.and_then(|list| list.trim().split([',', '-']).next()) else {
        return eprintln!("skipped a test that needs Linux");
    };
    if lacks("taskset") || lacks("gcc") {
        return;
    }
    let warns = |contract: &str| {
        let mut fuzz = command(&folder, "taskset");
        fuzz.args(["-c", core, HEAPFUZZ, "fuzz", "guarded.c", "--cflags=-DON_ALLOC=return(NULL)"]);
        let output = fuzz.args(["--runs=10", "--contract", contract]).output().unwrap();
        String::from_utf8_lossy(&output.stderr).contains("only one core")
    };
    assert!(warns("threads=yes") && !warns("threads=no"));
}
