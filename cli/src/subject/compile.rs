//! Compiles C source into a shared library.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use heapfuzz::__internal::{C_HEADER, COVERAGE_HOOKS, printable, quoted};
use tempfile::TempDir;

use super::restart::without_preload;
use crate::console::{Console, Failure};

/// The user's flags can override these. An exported program is built with them too, as whether a
/// race or a stray access shows can depend on them.
pub(crate) const OPTIMISATION: &str = "-O1 -fno-strict-aliasing";
/// A compiler that knows these functions turns a `calloc` of `malloc` and `memset` into a call of
/// itself, and drops writes to a header.
const NO_BUILTINS: &str = "-fno-builtin-malloc -fno-builtin-calloc -fno-builtin-realloc \
                           -fno-builtin-free -fno-builtin-aligned_alloc -fno-builtin-memalign \
                           -fno-builtin-posix_memalign";
/// With `-Bsymbolic`, a source that defines `malloc` calls its own and not the process's.
const LIBRARY_FLAGS: &str = "-shared -fPIC -fvisibility=default -Wl,-Bsymbolic";
/// A jump to a hook would hide where it came from.
const COVERAGE_FLAGS: &str =
    "-fsanitize-coverage=trace-pc,trace-cmp -fno-optimize-sibling-calls -fno-plt";
const MOST_LINES_SHOWN: usize = 30;

pub(super) struct Compiled {
    pub library: PathBuf,
    folder: TempDir,
    warnings: String,
}

impl Compiled {
    /// Shows the compiler's warnings, which wait until no restart can repeat them.
    pub fn finish(self, console: &Console) -> TempDir {
        show(&self.warnings, console);
        self.folder
    }
}

/// `$CC`, which may hold flags or a wrapper such as ccache, or else `cc`.
pub(super) fn compiler() -> Command {
    let variable = std::env::var_os("CC").unwrap_or_default();
    let words = variable.to_str().filter(|text| !Path::new(text).is_file()).and_then(shlex::split);
    let words = words.map_or(vec![variable], |words| words.into_iter().map(Into::into).collect());
    let mut command = Command::new(words.first().map_or("cc".as_ref(), OsString::as_os_str));
    without_preload(&mut command).args(words.iter().skip(1)).stdin(Stdio::null());
    command
}

/// The compiler's arguments. `folder` is private, and holds `heapfuzz.h`.
fn arguments(source: &Path, cflags: &[String], folder: &Path, library: &Path) -> Vec<OsString> {
    let words = |flags: &'static str| flags.split_whitespace().map(OsString::from);
    // To a compiler, a leading `-` starts a flag and a leading `@` names a file of flags.
    let is_plain = !matches!(source.as_os_str().as_encoded_bytes(), [b'-' | b'@', ..]);
    let source = if is_plain { source.to_owned() } else { Path::new(".").join(source) };
    let mut arguments: Vec<OsString> =
        [OPTIMISATION, "-g", NO_BUILTINS].into_iter().flat_map(words).collect();
    // A library among the flags must follow the source that uses it.
    arguments.push(source.into());
    arguments.extend(cflags.iter().map(OsString::from).chain(words(LIBRARY_FLAGS)));
    arguments.extend(["-I".into(), folder.into(), "-o".into(), library.into()]);
    arguments
}

/// With `--wrap`, the calls reach our hooks even beside those of a sanitizer's runtime.
fn coverage_flags() -> Vec<String> {
    let wrapped = COVERAGE_HOOKS.iter().map(|hook| format!("-Wl,--wrap={hook}"));
    COVERAGE_FLAGS.split_whitespace().map(String::from).chain(wrapped).collect()
}

pub(super) fn compile(
    source: &Path,
    cflags: &[String],
    with_coverage: bool,
    console: &Console,
) -> Result<Compiled, Failure> {
    let name = source.display();
    if !source.metadata().map_err(|error| format!("{name}: {error}"))?.is_file() {
        return Err(format!("{name} is no regular file").into());
    }
    let folder = tempfile::Builder::new()
        .prefix("heapfuzz-build-")
        .tempdir()
        .and_then(|folder| {
            std::fs::write(folder.path().join("heapfuzz.h"), C_HEADER).map(|()| folder)
        })
        .map_err(|error| format!("cannot write to a temporary folder: {error}. Set TMPDIR"))?;
    let library = folder.path().join("subject.so");
    let program = quoted(&compiler().get_program().to_string_lossy());
    let run = |first_flags: Vec<String>| {
        compiler()
        .args(first_flags)
        .args(arguments(source, cflags, folder.path(), &library))
        // The messages are read below.
        .env("LC_ALL", "C")
        .output()
        .map_err(|error| {
            format!(
                "cannot run {program} to compile {name}: {error}. Install a C compiler, or set CC"
            )
        })
    };
    let with_coverage = with_coverage && !COVERAGE_HOOKS.is_empty();
    let covered = with_coverage.then(|| run(coverage_flags())).transpose()?;
    let covered = covered.filter(|output| output.status.success());
    let lacks_coverage = with_coverage && covered.is_none();
    let output = covered.map_or_else(|| run(Vec::new()), Ok)?;
    let mut messages = String::from_utf8_lossy(&output.stderr).into_owned();
    if !output.status.success() {
        show(&messages, console);
        let cause =
            first_error(&messages).map_or(format!("{program}: {}", output.status), Into::into);
        return Err(format!("{name} does not compile: {cause}. {}", remedy(&cause, cflags)).into());
    }
    if !library.is_file() {
        return Err(format!("{program} made no library of {name}: check CC and --cflags").into());
    }
    if lacks_coverage {
        messages.insert_str(
            0,
            &format!(
                "{name} has no coverage, as {program} cannot build it with {COVERAGE_FLAGS}\n"
            ),
        );
    }
    Ok(Compiled { library, folder, warnings: messages })
}

fn show(messages: &str, console: &Console) {
    for line in messages.lines().take(MOST_LINES_SHOWN) {
        console.tell(printable(&line.replace('\t', " ")));
    }
}

fn first_error(messages: &str) -> Option<&str> {
    // A compiler's last line only says that the linker failed.
    let is_summary = |line: &str| line.contains("ld returned") || line.contains("linker command");
    let mut lines = messages.lines().filter(|line| !is_summary(line));
    lines.clone().find(|line| line.contains("error: ")).or_else(|| lines.next_back())
}

fn remedy(cause: &str, cflags: &[String]) -> &'static str {
    let names = |words: &[&str]| words.iter().any(|word| cause.contains(word));
    let of_the_system = ["bits/", "gnu/stubs", "asm/", "crti.o", "-lgcc", "-lc:"];
    if cflags.iter().any(|flag| flag == "-m32") && names(&of_the_system) {
        "For -m32, install the compiler's 32-bit libraries: on Debian, gcc-multilib"
    } else if names(&[".h: No such file", "' file not found"]) {
        "Name the header's folder with --cflags=-IFOLDER"
    } else {
        "Give the flags that it needs with --cflags, as in --cflags=\"-Iport -DNAME=1\""
    }
}
