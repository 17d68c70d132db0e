//! A folder of cases, which `cargo fuzz` can share.

use std::io;
use std::path::Path;

use heapfuzz::__internal::list_traces;
use heapfuzz::Trace;

use crate::console::{Console, Failure};
use crate::save::save_unique;

/// Makes the folder if need be, so that a bad path is known before the search.
pub(crate) fn read_corpus(folder: &Path, console: &Console) -> Result<Vec<Trace>, Failure> {
    if folder.exists() && !folder.is_dir() {
        return Err(format!("--corpus {} is not a folder", folder.display()).into());
    }
    std::fs::create_dir_all(folder)
        .map_err(|error| format!("--corpus {}: {error}", folder.display()))?;
    let listed = list_traces(folder);
    let mut errors = listed.unreadable;
    let mut traces = Vec::new();
    // Reading a pipe or a device might never end.
    for file in listed.files.iter().filter(|file| file.is_file()) {
        match Trace::read(file) {
            Ok(trace) => traces.push(trace),
            Err(error) => errors.push(error),
        }
    }
    for error in errors {
        console.warn(format!("left out of the corpus: {error}"));
    }
    Ok(traces)
}

/// FNV-1a, which unlike the standard library's hashes is the same in every release.
fn hash(text: &str) -> u64 {
    text.bytes().fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    })
}

/// Names each trace by its content, and gives the number of files that are new.
pub(crate) fn save_corpus(folder: &Path, traces: &[Trace]) -> io::Result<usize> {
    let mut added = 0;
    for text in traces.iter().map(Trace::to_string) {
        let stem = format!("{:016x}", hash(&text));
        if !std::fs::read(folder.join(format!("{stem}.trace")))
            .is_ok_and(|old| old == text.as_bytes())
        {
            save_unique(folder, &stem, "trace", text.as_bytes())?;
            added += 1;
        }
    }
    Ok(added)
}
