//! Saving files without losing any.

use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

/// Writes a file whole or not at all. Fails with `AlreadyExists` if it holds something else.
pub(crate) fn save_new(path: &Path, content: &[u8]) -> io::Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    let folder = folder.unwrap_or(Path::new("."));
    fs::create_dir_all(folder).map_err(|error| match error.kind() {
        io::ErrorKind::AlreadyExists => io::ErrorKind::NotADirectory.into(),
        _ => error,
    })?;
    let mut file =
        tempfile::Builder::new().permissions(Permissions::from_mode(0o666)).tempfile_in(folder)?;
    file.write_all(content)?;
    file.as_file().sync_all()?;
    match file.persist_noclobber(path) {
        Ok(_) => Ok(()),
        Err(_) if path.is_file() && fs::read(path).is_ok_and(|old| old == content) => Ok(()),
        Err(refused) => Err(refused.error),
    }
}

/// Saves as `STEM.EXTENSION` in `folder`, or as `STEM-2.EXTENSION` and so on if that name holds
/// something else.
pub(crate) fn save_unique(
    folder: &Path,
    stem: &str,
    extension: &str,
    content: &[u8],
) -> io::Result<PathBuf> {
    let stem: String = stem
        .chars()
        .take(100)
        .map(|c| if c.is_ascii_alphanumeric() || "-_.".contains(c) { c } else { '_' })
        .collect();
    let stem = stem.trim_start_matches(['.', '-']);
    let mut attempt: u64 = 1;
    loop {
        let number = if attempt == 1 { String::new() } else { format!("-{attempt}") };
        let path = folder.join(format!("{stem}{number}.{extension}"));
        match save_new(&path, content) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => attempt += 1,
            result => return result.map(|()| path),
        }
    }
}
