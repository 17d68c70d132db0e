use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use heapfuzz::__internal::shell_word;
use serde_json::json;

use crate::args::Case;
use crate::catalog::Catalog;
use crate::console::{Console, Failure, Status};
use crate::save::save_new;
use crate::subject::{OPTIMISATION, flag_word, is_source};

/// Shrink a failing trace and print it as a stand-alone test in Rust or C, for a bug report
#[derive(clap::Args)]
pub(crate) struct ExportTest {
    #[command(flatten)]
    case: Case,
    /// Write the test to this new file: a C program if its name ends in .c, else a Rust #[test]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

impl ExportTest {
    pub fn run(self, catalog: &Catalog, console: &Console) -> Result<Status, Failure> {
        let is_c = self.out.as_deref().is_some_and(is_source);
        let (subject, outcome) = self.case.shrink(catalog, console)?;
        if outcome.was_interrupted() {
            console.say("interrupted");
            console.json(&json!({ "verdict": "interrupted" }));
            return Ok(Status::Interrupted);
        } else if is_c {
            subject.check_is_c()?;
        }
        let finding = self.case.finding(&outcome)?;
        let build = self.build_line(catalog)?;
        let source = if is_c {
            finding.export_c(&build, &Default::default())
        } else {
            finding.export_rust()
        }?;
        match &self.out {
            Some(file) => {
                save_new(file, source.as_bytes()).map_err(|error| match error.kind() {
                    ErrorKind::AlreadyExists => format!("{} holds something else", file.display()),
                    _ => format!("cannot write {}: {error}", file.display()),
                })?;
                console.say(format!("Saved {}.", shell_word(file)));
                if is_c {
                    console.say(format!("Run it with: {build} -o bug && ./bug"));
                }
            }
            None => console.say(source.trim_end()),
        }
        if !is_c && finding.rust_test_needs_a_line() {
            console.warn("the test needs one line from you, which builds the allocator: see its `compile_error!`");
        }
        console.json(&json!({ "source": source }));
        Ok(Status::Clean)
    }

    /// The compiler's command for a C program, with the flags that the bug was found under.
    fn build_line(&self, catalog: &Catalog) -> Result<String, Failure> {
        let subject = &self.case.subject;
        // The loader does not look in the current folder for a bare name.
        let is_bare_library = !is_source(subject) && subject.components().count() == 1;
        let subject = Path::new(if is_bare_library { "." } else { "" }).join(subject);
        let mut flags = catalog.cflags()?;
        if is_source(&subject) {
            flags.splice(..0, OPTIMISATION.split(' ').chain(["-fno-builtin"]).map(String::from));
        }
        if usize::BITS < 64 && !flags.iter().any(|flag| flag == "-m32") {
            flags.push("-m32".into());
        }
        let files = self.out.iter().chain([&subject]).map(shell_word);
        let words: Vec<String> = files.chain(flags.iter().map(|flag| flag_word(flag))).collect();
        Ok(format!("cc {}", words.join(" ")))
    }
}
