use std::path::{Path, PathBuf};

use heapfuzz::__internal::{Expect, Origin, shell_word};
use heapfuzz::{Finding, Outcome};
use serde_json::json;

use crate::args::Case;
use crate::catalog::Catalog;
use crate::console::{Console, Failure, Status, program};
use crate::findings::{annotated, file_stem};
use crate::save::save_unique;

/// Shrink a failing trace and save it as a regression test
///
/// The test fails until the allocator is fixed, and guards the fix from then on.
#[derive(clap::Args)]
pub(crate) struct Regress {
    #[command(flatten)]
    case: Case,
    /// The folder that the tests replay [default: that of heapfuzz.toml, or regressions/traces if there is one, else regressions]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Make the test expect the finding, for a bug that stays. Specimens always do
    #[arg(long)]
    expect_finding: bool,
}

impl Case {
    /// For the commands that make something of a finding.
    pub fn finding<'a>(&self, outcome: &'a Outcome) -> Result<&'a Finding, Failure> {
        let why = match outcome {
            _ if outcome.was_interrupted() => "was not run to its end",
            _ if outcome.is_unsettled() => "loses memory too slowly to prove a leak",
            _ if outcome.is_untested() => "is outside the contract",
            _ => "is clean",
        };
        let (file, subject) = (self.file.display(), self.subject.display());
        Ok(outcome.findings().first().ok_or(format!("no finding: {file} {why} on {subject}"))?)
    }
}

impl Regress {
    pub fn run(self, catalog: &Catalog, console: &Console) -> Result<Status, Failure> {
        let (subject, outcome) = self.case.shrink(catalog, console)?;
        let finding = self.case.finding(&outcome)?;
        let is_specimen = matches!(subject.origin(), Origin::Specimen(_));
        let stays = self.expect_finding || is_specimen;
        let expect = if stays { Expect::Finding(finding.kind()) } else { Expect::Clean };
        let text =
            annotated(finding, &finding.trace().clone().labelled(finding.subject(), Some(expect)));

        let nested = Path::new("regressions/traces");
        let usual = if nested.is_dir() { nested } else { Path::new("regressions") };
        let own = catalog.folders(&subject)?.regressions;
        let folder = self.out.as_deref().or(own.as_deref()).unwrap_or(usual);
        let file = save_unique(folder, &file_stem(finding), "trace", text.as_bytes())
            .map_err(|error| format!("cannot save in {}: {error}", folder.display()))?;
        let effect =
            if stays { "expects the finding" } else { "fails until the allocator is fixed" };
        console.say(format!("Saved {}. Its test {effect}.", shell_word(&file)));
        if !catalog.subjects().iter().any(|known| known.name() == subject.name()) {
            let (subject, folder) = (shell_word(&self.case.subject), shell_word(folder));
            let (heapfuzz, flags) = (program(), catalog.flags());
            console.say(format!("Run it with: {heapfuzz} replay {subject} {folder}{flags}"));
        }
        console.json(&json!({ "trace": file.to_string_lossy(), "expect": expect.to_string() }));
        Ok(Status::Clean)
    }
}
