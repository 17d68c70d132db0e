//! One test for each file in `regressions/traces/` and in the subjects' folders of `corpus/`.

use std::path::Path;

use heapfuzz::__internal::{Origin, check_expectation, trace_files};
use heapfuzz::{Harness, Subject, Trace};
use libtest_mimic::{Arguments, Failed, Trial};

/// The subject on the trace's `subject` line, else the one its folder is named for, else all that
/// are sound.
fn subjects_for(file: &Path, trace: &Trace) -> Result<Vec<Subject>, String> {
    if let Some(name) = trace.subject() {
        return Ok(vec![heapfuzz_subjects::find(name).ok_or(format!("unknown subject {name}"))?]);
    }
    let mut sound = heapfuzz_subjects::catalog();
    sound.retain(|subject| !matches!(subject.origin(), Origin::Specimen(_)));
    Ok(subject_of_folder(file).map_or(sound, |subject| vec![subject]))
}

fn subject_of_folder(file: &Path) -> Option<Subject> {
    heapfuzz_subjects::find(file.parent()?.file_name()?.to_str()?)
}

fn replay(file: &Path) -> Result<(), Failed> {
    let trace = Trace::read(file)?;
    let (subjects, mut tested) = (subjects_for(file, &trace)?, 0);
    for subject in &subjects {
        let mut harness = Harness::new(subject);
        // A trace for all subjects need not suit each contract.
        if subjects.len() == 1 || !harness.replay(&trace)?.is_untested() {
            check_expectation(&mut harness, &trace)?;
            tested += 1;
        }
    }
    if tested == 0 {
        return Err("every subject's contract rules it out".into());
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().ok_or("no workspace")?;
    let mut files = trace_files(&root.join("corpus"))?;
    // The other targets take inputs that are no traces.
    files.retain(|file| {
        subject_of_folder(file).is_some() || file.starts_with(root.join("corpus/break_heap"))
    });
    files.extend(trace_files(&root.join("regressions/traces"))?);
    let trial = |file: std::path::PathBuf| {
        let name = file.strip_prefix(root).unwrap_or(&file).display().to_string();
        Trial::test(name, move || replay(&file))
    };
    libtest_mimic::run(&Arguments::from_args(), files.into_iter().map(trial).collect()).exit()
}
