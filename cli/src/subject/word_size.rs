//! Hands a command over a 32-bit subject to the 32-bit build of this program.

use std::env;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use heapfuzz::__internal::{quoted, shell_word};
use object::Architecture;

use super::elf::Elf;
use super::options::SubjectOptions;
use super::restart::Restart;
use crate::console::Failure;
use crate::platform::PROCESSOR;

const TARGET: &str = "i686-unknown-linux-gnu";
/// The path of the 32-bit build, where it is in none of the usual places.
const VARIABLE: &str = "HEAPFUZZ_32";
/// With this variable set, the program prints [`VERSION`] and ends.
const VERSION_QUERY: &str = "HEAPFUZZ_PRINT_VERSION";
/// Builds from different commits can have one version number, so it has a hash of the sources too.
const VERSION: &str =
    concat!("heapfuzz ", env!("CARGO_PKG_VERSION"), "+", env!("HEAPFUZZ_SOURCE_HASH"));

/// Where the 32-bit build of `program` may be: installed beside it, or where cargo builds it.
fn places(program: &Path) -> Option<Vec<PathBuf>> {
    let (folder, name) = (program.parent()?, program.file_name()?);
    let root = folder.parent().unwrap_or(folder).join(TARGET);
    Some(vec![
        folder.join(format!("{}-32", name.to_string_lossy())),
        root.join(folder.file_name().unwrap_or_default()).join(name),
    ])
}

fn is_32_bit(program: &Path) -> bool {
    use std::io::Read;
    let mut head = [0; 5];
    let read = || std::fs::File::open(program)?.read_exact(&mut head);
    program.is_file().then(read).is_some_and(|read| read.is_ok()) && head == *b"\x7fELF\x01"
}

/// Answers another build that asks for this one's version. True if that is all that was wanted.
pub(crate) fn answer_version_query() -> bool {
    let is_asked = env::var_os(VERSION_QUERY).is_some();
    if is_asked {
        println!("{VERSION}");
    }
    is_asked
}

/// A build of other sources would run other checks, or not know the flags.
fn restart_as(program: PathBuf) -> Failure {
    let mut query = Command::new(&program);
    query.arg("--version").env(VERSION_QUERY, "1").stdin(Stdio::null());
    // If it cannot be started, the restart says why.
    if let Ok(output) = query.output()
        && let answer = String::from_utf8_lossy(&output.stdout)
        && answer.trim() != VERSION
    {
        return format!(
            "the 32-bit build, {}, is another version than this program: it is {}, and this is \
             `{VERSION}`. Install it again from the same source; in a checkout, run `.ci/setup-32`",
            program.display(),
            quoted(answer.trim())
        )
        .into();
    }
    Restart::as_program(program).into()
}

/// A [`Restart`] as the 32-bit build, or how to get one.
fn hand_over(what: &str) -> Failure {
    if let Some(given) = env::var_os(VARIABLE).filter(|path| !path.is_empty()).map(PathBuf::from) {
        return match is_32_bit(&given) {
            true => restart_as(Path::new(".").join(given)),
            false => format!("{VARIABLE}={} is no 32-bit program", given.display()).into(),
        };
    }
    let program = env::current_exe().unwrap_or_default();
    if let Some(twin) = places(&program).into_iter().flatten().find(|place| is_32_bit(place)) {
        return restart_as(twin);
    }
    let is_dev = program.parent().is_some_and(|folder| folder.ends_with("debug"));
    let dev = if is_dev { " --dev" } else { "" };
    let root = program.ancestors().nth(2).unwrap_or(Path::new("/")).join(TARGET);
    format!(
        "{what} needs the 32-bit build of this program. Install gcc-multilib, run `rustup target add \
         {TARGET}`, and repeat your `cargo install` with `--target {TARGET} --root {}`. In a \
         checkout of heapfuzz, `.ci/setup-32{dev}` does it all. {VARIABLE} can name a build elsewhere",
        shell_word(root)
    )
    .into()
}

/// `--cflags=-m32` asks for 32 bits before anything is compiled, and for subjects from `list` too.
pub(crate) fn hand_over_for_flags(options: &SubjectOptions) -> Result<(), Failure> {
    let cflags = options.cflags()?;
    let last = cflags.iter().rfind(|flag| ["-m32", "-m64"].contains(&flag.as_str()));
    if PROCESSOR.has_32_bit_build && last.is_some_and(|flag| flag == "-m32") {
        return Err(hand_over("--cflags=-m32"));
    }
    Ok(())
}

/// The error is a [`Restart`] if `elf` is for the 32-bit build.
pub(super) fn check(subject: &str, elf: &Elf) -> Result<(), Failure> {
    let Some(own) = PROCESSOR.architecture else { return Ok(()) };
    match elf.architecture {
        same if same == own => Ok(()),
        Architecture::I386 => Err(hand_over(&format!("{subject} is 32-bit, and"))),
        Architecture::X86_64 => Err(format!(
            "{subject} is 64-bit, and this command runs as 32-bit: build it with -m32 (for a \
             source, --cflags=-m32), or give it a command of its own"
        )
        .into()),
        other => Err(format!(
            "{subject} is built for {other:?}, which this machine cannot run: give its source, \
             with --cflags=-m32 if the device has 32 bits"
        )
        .into()),
    }
}
