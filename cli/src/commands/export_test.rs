use std::io::ErrorKind;
use std::path::PathBuf;

use heapfuzz::__internal::shell_word;
use serde_json::json;

use crate::args::Case;
use crate::catalog::Catalog;
use crate::console::{Console, Failure, Status};
use crate::save::save_new;

/// Shrink a failing trace and print it as a stand-alone Rust #[test], for a bug report
#[derive(clap::Args)]
pub(crate) struct ExportTest {
    #[command(flatten)]
    case: Case,
    /// Write the test to this new file
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

impl ExportTest {
    pub fn run(self, catalog: &Catalog, console: &Console) -> Result<Status, Failure> {
        let (_, outcome) = self.case.shrink(catalog, console)?;
        let source = self.case.finding(&outcome)?.to_rust_test();
        match &self.out {
            Some(file) => {
                save_new(file, source.as_bytes()).map_err(|error| match error.kind() {
                    ErrorKind::AlreadyExists => format!("{} holds something else", file.display()),
                    _ => format!("cannot write {}: {error}", file.display()),
                })?;
                console.say(format!("Saved {}.", shell_word(file)));
            }
            None => console.say(source.trim_end()),
        }
        console.json(&json!({ "source": source }));
        Ok(Status::Clean)
    }
}
