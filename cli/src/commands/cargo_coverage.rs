//! Cargo with this program as its rustc wrapper, which builds Rust allocators with coverage for the
//! built-in engine. `RUSTFLAGS` alone would instrument the harness and build scripts too.

use std::env;
use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use heapfuzz::__internal::COVERAGE_HOOKS;

use crate::console::{Failure, Status};
use crate::save::save_unique;

/// Set while this program is the wrapper. It holds the user's own wrapper, if there is one.
const WRAPPING: &str = "HEAPFUZZ_ADDS_COVERAGE";
/// Cargo does not notice a wrapper, so a flag keeps these builds apart from plain ones. It also names
/// the packages, and does not reach what is built for build scripts.
const MARK: &str = "--cfg=heapfuzz_coverage=";
const COVERAGE: [&str; 4] = [
    "-Cpasses=sancov-module",
    "-Cllvm-args=-sanitizer-coverage-level=3",
    "-Cllvm-args=-sanitizer-coverage-trace-pc",
    "-Cllvm-args=-sanitizer-coverage-trace-compares",
];
const OWN_PACKAGES: [&str; 6] = [
    "heapfuzz",
    "heapfuzz-allocators",
    "heapfuzz-cli",
    "heapfuzz-logs",
    "heapfuzz-recorder",
    "heapfuzz-subjects",
];

/// Run a cargo command that builds your allocator with coverage for the built-in engine
#[derive(clap::Args)]
#[command(after_help = "Example: heapfuzz cargo-coverage test --test heapfuzz")]
pub(crate) struct CargoCoverage {
    /// Also cover this dependency. Your own packages and their path dependencies always are
    #[arg(long, value_name = "PACKAGE", value_parser = package_name)]
    cover: Vec<String>,
    /// The arguments for `cargo`
    #[arg(required = true, trailing_var_arg = true, allow_hyphen_values = true)]
    arguments: Vec<OsString>,
}

fn package_name(text: &str) -> Result<String, String> {
    let is_name = text.chars().all(|c| c.is_alphanumeric() || "-_".contains(c));
    is_name.then(|| text.replace('_', "-")).ok_or_else(|| "give the name of a package".into())
}

impl CargoCoverage {
    pub fn run(self) -> Result<Status, Failure> {
        let mut flags = env::var_os("RUSTFLAGS").unwrap_or_default();
        flags.push(format!(" {MARK}\"{}\"", self.cover.join(",")));
        let error = Command::new("cargo")
            .args(&self.arguments)
            .env(WRAPPING, env::var_os("RUSTC_WRAPPER").unwrap_or_default())
            .env("RUSTC_WRAPPER", env::current_exe()?)
            .env("RUSTFLAGS", flags)
            .env(
                "CARGO_BUILD_TARGET",
                env::var_os("CARGO_BUILD_TARGET").unwrap_or("host-tuple".into()),
            )
            .exec();
        Err(format!("cannot run cargo: {error}").into())
    }

    /// Becomes rustc if cargo has called this program as its wrapper, and else returns.
    pub fn wrap_rustc() -> Result<(), Failure> {
        let Some(users_wrapper) = env::var_os(WRAPPING) else { return Ok(()) };
        // The program that `cargo run` starts has the variable too.
        let first = env::args_os().nth(1).unwrap_or_default();
        let tool = Path::new(&first).file_name().unwrap_or_default().to_string_lossy();
        if !tool.contains("rustc") && !tool.contains("clippy") {
            return Ok(());
        }
        let words = Some(users_wrapper).filter(|wrapper| !wrapper.is_empty()).into_iter();
        let mut words: Vec<OsString> = words.chain(env::args_os().skip(1)).collect();
        if is_covered(&words, &env::var("CARGO_PKG_NAME").unwrap_or_default()) {
            words.extend(COVERAGE.map(OsString::from));
        }
        let folder = words.windows(2).find(|pair| pair[0] == "--out-dir").map(|pair| &pair[1]);
        // A plug-in gets the hooks when it is loaded.
        let is_plugin = words.iter().any(|word| word == "cdylib");
        if let Some(folder) = folder.filter(|_| named_packages(&words).is_some() && !is_plugin) {
            let file =
                save_unique(Path::new(folder), "heapfuzz-hooks", "s", idle_hooks().as_bytes())?;
            words.push([OsString::from("-Clink-arg="), file.into()].into_iter().collect());
        }
        Err(format!("cannot run rustc: {}", Command::new(&words[0]).args(&words[1..]).exec())
            .into())
    }
}

/// For programs that lack the harness, such as the allocator's unit tests. They come last in a link,
/// so the harness's own win.
fn idle_hooks() -> String {
    let labels: String =
        COVERAGE_HOOKS.iter().map(|name| format!(".weak {name}\n{name}:\n")).collect();
    format!(".text\n{labels}ret\n.section .note.GNU-stack, \"\", @progbits\n")
}

fn named_packages(words: &[OsString]) -> Option<&str> {
    words.iter().find_map(|word| Some(word.to_str()?.strip_prefix(MARK)?.trim_matches('"')))
}

fn is_covered(words: &[OsString], package: &str) -> bool {
    // Cargo silences the lints of every package but the local ones.
    let is_local = !words.iter().any(|word| word == "--cap-lints");
    let package = package.replace('_', "-");
    named_packages(words).is_some_and(|named| {
        !package.is_empty()
            && (is_local && !OWN_PACKAGES.contains(&&*package)
                || named.split(',').any(|name| name == package))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_local_and_named_packages_are_covered() {
        let covered = |flags: &str, package| {
            is_covered(&flags.split(' ').map(Into::into).collect::<Vec<_>>(), package)
        };
        let marked = format!("rustc {MARK}\"talc,good-heap\"");
        let published = format!("{marked} --cap-lints allow");
        assert!(covered(&marked, "my-heap") && covered(&published, "good_heap"));
        assert!(!covered(&marked, "heapfuzz") && !covered(&published, "libc"));
        assert!(!covered("rustc --crate-name build_script_build", "my-heap"));
    }
}
