//! Any host but Linux.

use std::process::ExitCode;

use crate::console::{Console, Failure};

/// Whether this program's C library is glibc.
pub(crate) const HAS_GLIBC: bool = false;

/// The commands that only this kind of host has.
#[derive(clap::Subcommand)]
pub(crate) enum HostCommand {}

impl HostCommand {
    pub fn run(self, _console: &Console) -> Result<ExitCode, Failure> {
        match self {}
    }
}
