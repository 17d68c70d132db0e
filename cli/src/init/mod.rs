//! `heapfuzz init`: the files that put an allocator under test.

mod ci;
mod manifest;
mod package;
mod plan;
mod rust;
mod source;

use std::path::PathBuf;

use heapfuzz::__internal::{C_HEADER, shell_word};

use crate::console::{Console, Failure, Status, program};
use package::Package;
use plan::Plan;
use source::Source;

/// Add an adapter, tests, a fuzz target and a command line to your allocator's crate
///
/// No file is overwritten, and Cargo.toml only gains entries. Without --git or --path, the crate
/// gets heapfuzz from where this program came from.
#[derive(clap::Args)]
pub(crate) struct Init {
    /// The crate's folder [default: the current one]
    #[arg(value_name = "DIR")]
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
    /// Also write GitHub workflows and the files for ClusterFuzzLite and OSS-Fuzz
    #[arg(long)]
    ci: bool,
    /// Write heapfuzz.h and a starter for a C allocator instead
    #[arg(long, conflicts_with_all = ["git", "path", "ci", "memory"])]
    c: bool,
}

impl Init {
    pub fn run(self, console: &Console) -> Result<Status, Failure> {
        let plan = if self.c { self.plan_for_c() } else { self.plan_for_rust()? };
        plan.carry_out(console)?;
        Ok(Status::Clean)
    }

    fn plan_for_rust(&self) -> Result<Plan, Failure> {
        let package = Package::read(self.folder.as_deref().unwrap_or(".".as_ref()))?;
        let source = match (&self.git, &self.path) {
            (Some(url), _) => Source::git(url)?,
            (_, Some(checkout)) => Source::checkout(checkout, &package.folder)?,
            _ => Source::of_this_program(),
        };
        let mut plan = Plan::default();
        rust::add(&mut plan, &package, &source, self.memory)?;
        if self.ci {
            ci::add(&mut plan, &package, &source)?;
        }
        Ok(plan)
    }

    fn plan_for_c(&self) -> Plan {
        let in_folder = |name: &str| self.folder.clone().unwrap_or_default().join(name);
        let glue = in_folder("heapfuzz_glue.c");
        let mut plan = Plan::default();
        plan.file(in_folder("heapfuzz.h"), C_HEADER);
        plan.file(glue.clone(), include_str!("templates/c/heapfuzz_glue.c"));
        let glue = shell_word(glue);
        plan.next_steps = vec![
            format!("Fill in {glue}, then:"),
            format!("    {} fuzz {glue} --cflags=YOUR_ALLOCATOR.c", program()),
            "An allocator that has its own memory needs none of this:".into(),
            format!("    {} fuzz YOUR_ALLOCATOR.c", program()),
        ];
        plan
    }
}
