//! Linux, which adds `record`.

#[cfg(feature = "record")]
mod record;

use std::process::ExitCode;

use crate::console::{Console, Failure};

pub(crate) const HAS_GLIBC: bool = cfg!(target_env = "gnu");

#[derive(clap::Subcommand)]
pub(crate) enum HostCommand {
    #[cfg(feature = "record")]
    Record(record::Record),
}

impl HostCommand {
    #[cfg_attr(not(feature = "record"), allow(unused_variables))]
    pub fn run(self, console: &Console) -> Result<ExitCode, Failure> {
        match self {
            #[cfg(feature = "record")]
            Self::Record(command) => command.run(console),
        }
    }
}
