use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use heapfuzz::__internal::shell_word;
use heapfuzz::Finding;
use serde_json::json;

use crate::args::Case;
use crate::catalog::Catalog;
use crate::console::{Console, Failure, Status};
use crate::save::save_new;
use crate::subject::Loaded;

/// Shrink a failing trace and print it as a stand-alone test in Rust or C, for a bug report
#[derive(clap::Args)]
pub(crate) struct ExportTest {
    #[command(flatten)]
    case: Case,
    /// Write the test to this new file: a C program if its name ends in .c, else a Rust #[test]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

fn save(file: &Path, text: &str) -> Result<(), String> {
    save_new(file, text.as_bytes()).map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => format!("{} holds something else", file.display()),
        _ => format!("cannot write {}: {error}", file.display()),
    })
}

impl ExportTest {
    pub fn run(self, catalog: &Catalog, console: &Console) -> Result<Status, Failure> {
        let c_file = self.out.as_deref().filter(|file| file.extension() == Some("c".as_ref()));
        let (subject, outcome) = self.case.shrink(catalog, console)?;
        if outcome.was_interrupted() {
            console.say("interrupted");
            console.json(&json!({ "verdict": "interrupted" }));
            return Ok(Status::Interrupted);
        } else if c_file.is_some() {
            subject.check_is_c()?;
        }
        let finding = self.case.finding(&outcome)?;
        let loaded = catalog.loaded(&subject);
        let source = match c_file {
            Some(file) => export_c(finding, loaded.as_deref(), file, console)?,
            None => self.export_rust(finding, loaded.as_deref(), console)?,
        };
        console.json(&json!({ "source": source }));
        Ok(Status::Clean)
    }

    fn export_rust(
        &self,
        finding: &Finding,
        loaded: Option<&Loaded>,
        console: &Console,
    ) -> Result<String, Failure> {
        let source = finding.export_rust()?;
        match &self.out {
            Some(file) => {
                save(file, &source)?;
                console.say(format!("Saved {}.", shell_word(file)));
            }
            None => console.say(source.trim_end()),
        }
        if finding.rust_test_needs_a_line() {
            console.warn("the test needs one line from you, which builds the allocator: see its `compile_error!`");
        }
        if loaded.is_some_and(|loaded| !loaded.glue.text.is_empty()) {
            console.warn(
                "the test must be linked with the glue that heapfuzz wrote for this subject. A C \
                 program carries it along: give --out a name that ends in .c",
            );
        }
        Ok(source)
    }
}

fn export_c(
    finding: &Finding,
    loaded: Option<&Loaded>,
    file: &Path,
    console: &Console,
) -> Result<String, Failure> {
    let build = loaded.map(|loaded| loaded.program.clone()).unwrap_or_default();
    let glue = loaded.map(Loaded::glue_for_program).unwrap_or_default();
    let command = build.command(file);
    let source = finding.export_c(&command, &glue)?;
    for (header, text) in build.headers(file) {
        save(&header, text)?;
    }
    save(file, &source)?;
    console.say(format!("Saved {}.", shell_word(file)));
    console.say(format!("Run it with: {command} -o bug && ./bug"));
    Ok(source)
}
