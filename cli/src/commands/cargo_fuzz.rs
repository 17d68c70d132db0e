//! cargo-fuzz with this program as its rustc wrapper, which keeps coverage out of the harness.

use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::process::CommandExt;
use std::process::Command;

use crate::console::{Failure, Status};

/// Set while this program is the wrapper. It holds the user's own wrapper, if there is one.
const WRAPPING: &str = "HEAPFUZZ_WRAPS_RUSTC";
/// Cargo does not notice a wrapper, so a flag keeps these builds apart from plain ones.
const OWN_BUILD: &str = " --cfg heapfuzz_uninstrumented";

/// Run `cargo fuzz` with coverage of the allocator alone, which is faster
#[derive(clap::Args)]
#[command(after_help = "Example: heapfuzz cargo-fuzz run -s none hole_list")]
pub(crate) struct CargoFuzz {
    /// The arguments for `cargo fuzz`, after an optional +TOOLCHAIN
    #[arg(required = true, trailing_var_arg = true, allow_hyphen_values = true)]
    arguments: Vec<OsString>,
}

impl CargoFuzz {
    pub fn run(self) -> Result<Status, Failure> {
        let is_toolchain = |word: &OsString| word.as_encoded_bytes().starts_with(b"+");
        let (toolchain, arguments) =
            self.arguments.split_at(is_toolchain(&self.arguments[0]).into());
        let mut flags = env::var_os("RUSTFLAGS").unwrap_or_default();
        flags.push(OWN_BUILD);
        let error = Command::new("cargo")
            .args(toolchain)
            .arg("fuzz")
            .args(arguments)
            .env(WRAPPING, env::var_os("RUSTC_WRAPPER").unwrap_or_default())
            .env("RUSTC_WRAPPER", env::current_exe()?)
            .env("RUSTFLAGS", flags)
            .exec();
        Err(format!("cannot run cargo: {error}").into())
    }

    /// Becomes rustc if cargo has called this program as its wrapper, and else returns.
    pub fn wrap_rustc() -> Result<(), Failure> {
        let Some(users_wrapper) = env::var_os(WRAPPING) else { return Ok(()) };
        let words = Some(users_wrapper).filter(|wrapper| !wrapper.is_empty()).into_iter();
        let mut words: Vec<OsString> = words.chain(env::args_os().skip(1)).collect();
        if builds_harness(&words, &env::var("CARGO_PKG_NAME").unwrap_or_default()) {
            words.retain(|word| !is_instrumenting(word));
        }
        let (program, arguments) = words.split_first().ok_or("no compiler to run")?;
        Err(format!("cannot run rustc: {}", Command::new(program).args(arguments).exec()).into())
    }
}

/// The user's own fuzz target may be called `heapfuzz` too, but it is a program.
fn builds_harness(words: &[OsString], package: &str) -> bool {
    let has = |flag: &str, value: &str| words.windows(2).any(|pair| pair == [flag, value]);
    package == "heapfuzz" && has("--crate-name", "heapfuzz") && has("--crate-type", "lib")
}

fn is_instrumenting(flag: &OsStr) -> bool {
    let starts = ["-Cpasses=sancov", "-Cllvm-args=-sanitizer-coverage", "-Cdebug-assertions"];
    starts.iter().any(|start| flag.as_encoded_bytes().starts_with(start.as_bytes()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_harness_loses_its_coverage() {
        let is_harness = |package: &str, name: &str, kind: &str| {
            let words = ["rustc", "--crate-name", name, "--crate-type", kind].map(OsString::from);
            builds_harness(&words, package)
        };
        assert!(is_harness("heapfuzz", "heapfuzz", "lib"));
        assert!(!is_harness("my-heap-fuzz", "heapfuzz", "bin"));
        assert!(!is_harness("my-heap", "heapfuzz", "lib"));
        assert!(!is_harness("heapfuzz-allocators", "heapfuzz_allocators", "lib"));
        assert!(is_instrumenting("-Cllvm-args=-sanitizer-coverage-level=4".as_ref()));
        assert!(!is_instrumenting("-Zsanitizer=address".as_ref()));
    }
}
