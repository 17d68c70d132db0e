//! The flags that say how to take a SUBJECT.

use std::path::PathBuf;

use heapfuzz::__internal::{quoted, shell_word};

use super::roles::{Given, Named, parse_given, parse_named};
use super::sources::as_argument;
use crate::console::Failure;

#[derive(Clone, Default, clap::Args)]
#[command(next_help_heading = "Options for a SUBJECT")]
pub(crate) struct SubjectOptions {
    /// Add to or override the subject's contract, as in "max_align=16 recovers=steady"
    #[arg(long, global = true, value_name = "KEY=VALUE ...")]
    pub(super) contract: Vec<String>,
    /// Flags and further files for compiling source with $CC or cc, as in "-Iport -DX=1 -m32"
    #[arg(long, global = true, value_name = "FLAGS", allow_hyphen_values = true)]
    pub(super) cflags: Vec<String>,
    /// Take include paths and definitions from this compile_commands.json, or the one in this folder
    #[arg(long, global = true, value_name = "PATH")]
    pub(super) compile_commands: Option<PathBuf>,
    /// Name the functions of a heap, as in malloc=pool_get,free=pool_put
    ///
    /// The roles are malloc, free, realloc, trim, calloc, aligned_alloc, memalign, posix_memalign,
    /// usable_size, construct, init, add_region, check, free_bytes, min_free_bytes, used_bytes and
    /// total_bytes. `ROLE=` leaves a role out. For a symbol that nothing defines, lock, unlock,
    /// stub and zeroed ask for a stand-in.
    #[arg(long, global = true, value_name = "ROLE=FUNCTION,...")]
    #[arg(value_delimiter = ',', value_parser = parse_named)]
    pub(super) names: Vec<Named>,
    /// Say what to pass for parameters of those functions, as in max_blocks=256,at=start
    ///
    /// A value is a number, or heap, block, size, old_size, count, align, start or end.
    /// FUNCTION.PARAMETER means the parameter of one function only.
    #[arg(long, global = true, value_name = "PARAMETER=VALUE,...")]
    #[arg(value_delimiter = ',', value_parser = parse_given)]
    pub(super) args: Vec<Given>,
    /// Compile source without coverage, and follow none that a subject reports
    #[arg(long, global = true)]
    pub no_coverage: bool,
    /// Whether the glue is wanted even if the first calls through it fail.
    #[arg(skip)]
    pub keeps_failing_glue: bool,
}

/// As `shell_word`, which takes a word that starts with a dash for a path.
pub(crate) fn flag_word(text: &str) -> String {
    shell_word(text).replacen("./", "", text.starts_with('-').into())
}

/// `word` as a part of `--cflags` that is not split.
fn quote_for_cflags(word: &str) -> String {
    shlex::try_quote(word).unwrap_or_default().into()
}

fn list_flag(flag: &str, items: &[impl ToString]) -> String {
    if items.is_empty() {
        return String::new();
    }
    let items: Vec<String> = items.iter().map(ToString::to_string).collect();
    format!(" {flag} {}", shell_word(items.join(",")))
}

impl SubjectOptions {
    pub fn contract_keys(&self) -> String {
        self.contract.join(" ")
    }

    pub(super) fn has_contract_key(&self, key: &str) -> bool {
        self.contract_keys().split_whitespace().any(|entry| entry.split('=').next() == Some(key))
    }

    /// Split at spaces outside quotes. Nothing in them is expanded.
    pub(super) fn cflags(&self) -> Result<Vec<String>, Failure> {
        let mut words = Vec::new();
        for flags in &self.cflags {
            let open_quote = || format!("--cflags {} has an open quote", quoted(flags));
            words.extend(shlex::split(flags).ok_or_else(open_quote)?);
        }
        Ok(words)
    }

    /// The same, with `files` compiled into the subject too.
    pub fn with_sources(&self, files: &[PathBuf]) -> Self {
        let mut options = self.clone();
        let word = |file: &PathBuf| quote_for_cflags(&as_argument(file).to_string_lossy());
        options.cflags.splice(..0, files.iter().map(word));
        options
    }

    /// These options, which `flags` add to or override.
    pub fn overridden_by(&self, flags: &Self) -> Self {
        Self {
            contract: [&self.contract[..], &flags.contract].concat(),
            cflags: [&self.cflags[..], &flags.cflags].concat(),
            compile_commands: flags.compile_commands.clone().or(self.compile_commands.clone()),
            names: [&self.names[..], &flags.names].concat(),
            args: [&self.args[..], &flags.args].concat(),
            ..flags.clone()
        }
    }

    /// These flags for a suggested command, each after a space.
    pub fn as_flags(&self) -> String {
        let mut text = String::new();
        for flags in &self.cflags {
            text += &format!(" --cflags={}", flag_word(flags));
        }
        if let Some(path) = &self.compile_commands {
            text += &format!(" --compile-commands {}", shell_word(path));
        }
        text += &list_flag("--names", &self.names);
        text += &list_flag("--args", &self.args);
        for keys in &self.contract {
            text += &format!(" --contract {}", shell_word(keys));
        }
        if self.no_coverage {
            text += " --no-coverage";
        }
        text
    }
}
