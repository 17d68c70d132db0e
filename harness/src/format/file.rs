//! Reading trace files.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::encoding::looks_like_text;
use super::{TraceError, parse};
use crate::model::Trace;

const SNIFFED_BYTES: u64 = 4096;
const MAX_RAW_BYTES: u64 = 100 << 20;
const COMPRESSED: [&[u8]; 2] = [b"\x1f\x8b\x08", b"\x28\xb5\x2f\xfd"];

/// libFuzzer names what it saves by its SHA-1, after a prefix such as `crash-`.
fn is_named_by_libfuzzer(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let hash = name.rsplit('-').next().unwrap_or_default();
    hash.len() == 40 && hash.bytes().all(|byte| byte.is_ascii_hexdigit())
}

fn read_with(path: &Path, raw: bool) -> Result<Trace, TraceError> {
    let failed = |error: io::Error| TraceError::new(None, error);
    let mut file = File::open(path).map_err(failed)?;
    let mut bytes = Vec::new();
    Read::by_ref(&mut file).take(SNIFFED_BYTES).read_to_end(&mut bytes).map_err(failed)?;
    if !raw {
        if COMPRESSED.iter().any(|magic| bytes.starts_with(magic)) {
            return Err(TraceError::new(None, "the file is compressed: unpack it first"));
        }
        let named_as_text = path.extension().is_some_and(|extension| extension == "trace");
        if named_as_text || parse::starts_as_trace(&bytes) || looks_like_text(&bytes) {
            return parse::parse(bytes.chain(file));
        }
    }
    file.take(MAX_RAW_BYTES).read_to_end(&mut bytes).map_err(failed)?;
    if bytes.len() as u64 > MAX_RAW_BYTES {
        return Err(TraceError::new(None, "the fuzzer input is larger than the limit of 100 MiB"));
    }
    Ok(Trace::from_bytes(&bytes))
}

impl Trace {
    /// Reads a text trace or a raw fuzzer input.
    ///
    /// # Errors
    ///
    /// Fails if the file cannot be read, or if it looks like text and is not a valid trace, unless
    /// it has the name of a file that libFuzzer saved.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, TraceError> {
        let path = path.as_ref();
        read_with(path, is_named_by_libfuzzer(path)).map_err(|error| error.in_file(path))
    }
}

/// Reads a file as a fuzz target would, whatever it looks like.
pub fn read_raw(path: &Path) -> Result<Trace, TraceError> {
    read_with(path, true).map_err(|error| error.in_file(path))
}

/// `path` itself, or the files below it in order, leaving out hidden ones and Markdown notes.
pub fn trace_files(path: &Path) -> Result<Vec<PathBuf>, TraceError> {
    let Listed { files, unreadable } = list_traces(path);
    unreadable.into_iter().next().map_or(Ok(files), Err)
}

/// What a folder of traces holds.
#[derive(Default)]
pub struct Listed {
    /// In order.
    pub files: Vec<PathBuf>,
    /// Such as links that lead nowhere.
    pub unreadable: Vec<TraceError>,
}

/// The same as [`trace_files`], but it goes on past an entry that cannot be read.
#[must_use]
pub fn list_traces(path: &Path) -> Listed {
    let mut listed = Listed::default();
    listed.add(path);
    listed.files.sort();
    listed
}

impl Listed {
    fn add(&mut self, path: &Path) {
        if let Err(error) = self.try_add(path) {
            self.unreadable.push(TraceError::new(None, error).in_file(path));
        }
    }

    fn try_add(&mut self, path: &Path) -> io::Result<()> {
        if !fs::metadata(path)?.is_dir() {
            self.files.push(path.to_owned());
            return Ok(());
        }
        for entry in fs::read_dir(path)? {
            let entry = entry?;
            let name = entry.file_name();
            let name = name.as_encoded_bytes();
            if !name.starts_with(b".") && !name.ends_with(b".md") {
                self.add(&entry.path());
            }
        }
        Ok(())
    }
}
