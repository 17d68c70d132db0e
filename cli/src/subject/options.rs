//! The flags that say how to take a SUBJECT.

use heapfuzz::__internal::{quoted, shell_word};

use super::names::{Named, parse_named};
use crate::console::Failure;

#[derive(clap::Args)]
#[command(next_help_heading = "Options for a SUBJECT")]
pub(crate) struct SubjectOptions {
    /// Add to or override the subject's contract, as in "max_align=16 recovers=steady"
    #[arg(long, global = true, value_name = "KEY=VALUE ...")]
    contract: Vec<String>,
    /// Flags and further files for compiling FILE.c with $CC or cc, as in "-Iport -DX=1 -m32"
    #[arg(long, global = true, value_name = "FLAGS", allow_hyphen_values = true)]
    cflags: Vec<String>,
    /// Name the functions of a malloc-style subject, as in malloc=pool_get,free=pool_put
    ///
    /// The roles are malloc, free, realloc, calloc, aligned_alloc, memalign, posix_memalign,
    /// usable_size, init, check, free_bytes and min_free_bytes. `ROLE=` leaves a role out.
    #[arg(long, global = true, value_name = "ROLE=FUNCTION,...")]
    #[arg(value_delimiter = ',', value_parser = parse_named)]
    pub(super) names: Vec<Named>,
    /// Compile FILE.c without coverage, and follow none that a subject reports
    #[arg(long, global = true)]
    pub no_coverage: bool,
}

/// As `shell_word`, which takes a word that starts with a dash for a path.
pub(crate) fn flag_word(text: &str) -> String {
    shell_word(text).replacen("./", "", text.starts_with('-').into())
}

impl SubjectOptions {
    pub fn contract_keys(&self) -> String {
        self.contract.join(" ")
    }

    /// Split at spaces outside quotes. Nothing in them is expanded.
    pub fn cflags(&self) -> Result<Vec<String>, Failure> {
        let split = |flags: &String| {
            shlex::split(flags).ok_or(format!("--cflags {} has an open quote", quoted(flags)))
        };
        Ok(self.cflags.iter().map(split).collect::<Result<Vec<_>, _>>()?.concat())
    }

    /// These flags for a suggested command, each after a space.
    pub fn as_flags(&self) -> String {
        let cflags = self.cflags.iter().map(|flags| format!(" --cflags={}", flag_word(flags)));
        let names: Vec<String> = self.names.iter().map(Named::to_string).collect();
        let names = names.first().map(|_| format!(" --names {}", shell_word(names.join(","))));
        let contract = self.contract.iter().map(|keys| format!(" --contract {}", shell_word(keys)));
        let no_coverage = self.no_coverage.then(|| " --no-coverage".into());
        cflags.chain(names).chain(contract).chain(no_coverage).collect()
    }
}
