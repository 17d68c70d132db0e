//! A library that was built with a sanitizer needs its runtime loaded before all else.

use std::ffi::OsString;
use std::path::Path;
use std::process::Command;

use heapfuzz_logs::SourceMap;

use super::compile::compiler;
use super::elf::Elf;
use super::restart::{Restart, preloaded};
use crate::console::Failure;
use crate::platform::PROCESSOR;

/// The short name that its symbols and files have, and clang's name for its runtime.
const SANITIZERS: [(&str, &str); 3] =
    [("asan", "asan"), ("tsan", "tsan"), ("ubsan", "ubsan_standalone")];

/// A report must end the worker, and soon: looking up names takes a sanitizer long enough to count
/// as a hang, in each of a shrinker's runs. [`frame_name`] does that once.
const OPTIONS: &str = "abort_on_error=1:halt_on_error=1:allocator_may_return_null=1:detect_leaks=0:\
                       symbolize=0:stack_trace_format='#%n in [%m+%o]'";
const VARIABLES: [&str; 3] = ["ASAN_OPTIONS", "TSAN_OPTIONS", "UBSAN_OPTIONS"];

/// The function and the line of a frame that a sanitizer has printed.
pub(crate) fn frame_name(file: &Path, offset: u64) -> Option<String> {
    let callers = SourceMap::open(file).ok()?.callers(offset);
    Some(match callers.first()? {
        (function, Some(source)) => format!("{function} ({source})"),
        (function, None) => function.clone(),
    })
}

/// clang leaves its runtime out of a shared library, and keeps it where the loader does not look.
fn file_of_compiler(owner: &str, file: &str) -> Option<OsString> {
    [compiler(), Command::new(owner)].into_iter().find_map(|mut command| {
        command.args(PROCESSOR.compiler_flag);
        let output = command.arg(format!("-print-file-name={file}")).output().ok()?;
        let path = Path::new(str::from_utf8(&output.stdout).ok()?.trim_end());
        (path.is_absolute() && path.is_file()).then(|| path.into())
    })
}

/// The error is a [`Restart`] if the runtime that `elf` needs has yet to be loaded.
pub(super) fn check(subject: &str, elf: &Elf) -> Result<(), Failure> {
    let is_used = |(short, _): &(&str, &str)| {
        elf.imports.iter().any(|symbol| symbol.starts_with(&format!("__{short}_")))
    };
    let Some((short, clang_name)) = SANITIZERS.into_iter().find(is_used) else { return Ok(()) };
    let is_runtime = |file: &str| {
        let name = file.rsplit('/').next().unwrap_or(file);
        [format!("lib{short}."), format!("libclang_rt.{short}")]
            .iter()
            .any(|start| name.starts_with(start))
    };
    match preloaded() {
        Some(runtime) if is_runtime(&runtime) || short == "ubsan" => return Ok(()),
        Some(_) => {
            return Err(format!("{subject} needs another sanitizer than the subject before it: give each a command of its own").into());
        }
        None => {}
    }
    let of_gcc = elf.libraries.iter().find(|file| is_runtime(file) && !file.contains("clang"));
    let runtimes: Vec<OsString> = match of_gcc {
        Some(file) => vec![file.into()],
        // Some releases of clang have a runtime that cannot be preloaded. gcc's has the same functions.
        None => {
            let machine = PROCESSOR.clang_name;
            let files = [
                ("clang", format!("libclang_rt.{clang_name}-{machine}.so")),
                ("clang", format!("libclang_rt.{clang_name}.so")),
                ("gcc", format!("lib{short}.so")),
            ];
            files.iter().filter_map(|(owner, file)| file_of_compiler(owner, file)).collect()
        }
    };
    let mut restarts = runtimes
        .into_iter()
        .map(|runtime| Restart::with_preload(runtime, &VARIABLES.map(|name| (name, OPTIONS))));
    Err(restarts.find(Restart::works).map(Failure::from).unwrap_or_else(|| {
        format!(
            "{subject} needs the runtime of its sanitizer, {short}, and none was found that starts \
             here: set CC to the compiler that built it, and install its runtimes (for clang on \
             Debian, libclang-rt-dev)"
        )
        .into()
    }))
}
