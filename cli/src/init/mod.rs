//! `heapfuzz init`: the files that put an allocator under test.

mod c;
mod ci;
mod manifest;
mod package;
mod plan;
mod rust;
mod source;

use std::path::{Path, PathBuf};

use crate::catalog::Catalog;
use crate::console::{Console, Failure, Status};
use crate::subject::is_source;
use package::Package;
use plan::Plan;
use source::Source;

/// Add an adapter, tests, a fuzz target and a command line to your allocator's crate
///
/// No file is overwritten, and Cargo.toml only gains entries. Without --git or --path, the crate
/// gets heapfuzz from where this program came from.
#[derive(clap::Args)]
pub(crate) struct Init {
    /// The crate's folder [default: the current one], or with --c the allocator's source
    #[arg(value_name = "DIR|SOURCE")]
    folder: Option<PathBuf>,
    /// Depend on the heapfuzz in this git repository
    #[arg(long, value_name = "URL", conflicts_with = "path")]
    git: Option<String>,
    /// Depend on the heapfuzz in this checkout
    #[arg(long, value_name = "DIR")]
    path: Option<PathBuf>,
    /// Where the allocator gets its memory, which decides the adapter
    #[arg(long, value_enum, default_value_t)]
    memory: rust::Memory,
    /// Also write GitHub workflows, and for Rust the files for ClusterFuzzLite and OSS-Fuzz
    #[arg(long)]
    ci: bool,
    /// For a C allocator, write heapfuzz.toml and the inferred glue, or with no SOURCE a starter
    #[arg(long, conflicts_with = "memory")]
    c: bool,
}

impl Init {
    pub fn run(self, catalog: &Catalog, console: &Console) -> Result<Status, Failure> {
        let plan = if self.c { self.plan_for_c(catalog, console)? } else { self.plan_for_rust()? };
        plan.carry_out(console)?;
        Ok(Status::Clean)
    }

    fn plan_for_rust(&self) -> Result<Plan, Failure> {
        let package = Package::read(self.folder.as_deref().unwrap_or(".".as_ref()))?;
        let source = self.source(&package.folder)?;
        let mut plan = Plan::default();
        rust::add(&mut plan, &package, &source, self.memory)?;
        if self.ci {
            ci::add(&mut plan, &package, &source)?;
        }
        Ok(plan)
    }

    fn plan_for_c(&self, catalog: &Catalog, console: &Console) -> Result<Plan, Failure> {
        let given = self.folder.clone().unwrap_or_default();
        if !is_source(&given) || given.is_dir() {
            if self.ci || self.git.is_some() || self.path.is_some() {
                return Err("with --c, give --ci, --git and --path only with a SOURCE".into());
            }
            return Ok(c::starter(&given));
        }
        let mut plan = c::project(&given, catalog, console)?;
        if self.ci {
            let here = std::env::current_dir()?;
            ci::add_for_c(&mut plan, &here, &self.source(&here)?)?;
        }
        Ok(plan)
    }

    /// Where the project in `folder` is to get heapfuzz from.
    fn source(&self, folder: &Path) -> Result<Source, Failure> {
        match (&self.git, &self.path) {
            (Some(url), _) => Source::git(url),
            (_, Some(checkout)) => Source::checkout(checkout, folder),
            _ => Ok(Source::of_this_program()),
        }
    }
}
