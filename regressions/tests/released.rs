//! A saved finding fails for as long as its bug is there. The specimens keep their bugs, so each
//! trace that a release saved for one must still fail. `released/README.md` says how to add a release.

use std::path::{Path, PathBuf};

use heapfuzz::__internal::trace_files;
use heapfuzz::{Harness, Trace};
use libtest_mimic::{Arguments, Failed, Trial};

/// The folders of `released/`, each named for its commit.
const RELEASES: [&str; 2] = ["535b9cc", "b0ad508"];

fn still_fails(specimen: &str, file: &Path) -> Result<(), Failed> {
    let subject = heapfuzz_subjects::find(specimen).ok_or("the catalog has lost this specimen")?;
    let outcome = Harness::new(&subject).replay(&Trace::read(file)?)?;
    if outcome.findings().is_empty() {
        return Err(format!("the trace passes, though {specimen} still has its bug").into());
    }
    Ok(())
}

fn traces_in(folder: &Path) -> Result<Vec<PathBuf>, Failed> {
    let files = trace_files(folder)?;
    if files.is_empty() {
        return Err(format!("{} holds no trace", folder.display()).into());
    }
    Ok(files)
}

/// One test for each trace, or one that fails if there is none.
fn trials_of(root: &Path, release: &str, specimen: &str) -> Vec<Trial> {
    let files = match traces_in(&root.join(release).join(specimen)) {
        Ok(files) => files,
        Err(error) => return vec![Trial::test(format!("{release}/{specimen}"), || Err(error))],
    };
    let mut trials = Vec::new();
    for file in files {
        let name = file.strip_prefix(root).unwrap_or(&file).display().to_string();
        let specimen = specimen.to_owned();
        trials.push(Trial::test(name, move || still_fails(&specimen, &file)));
    }
    trials
}

fn main() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("released");
    let mut trials = Vec::new();
    for release in RELEASES {
        let list = root.join(release).join("specimens.txt");
        let specimens = std::fs::read_to_string(&list)
            .unwrap_or_else(|error| panic!("{}: {error}", list.display()));
        assert!(!specimens.trim().is_empty(), "{} names no specimen", list.display());
        for specimen in specimens.lines() {
            trials.extend(trials_of(&root, release, specimen));
        }
    }
    libtest_mimic::run(&Arguments::from_args(), trials).exit()
}
