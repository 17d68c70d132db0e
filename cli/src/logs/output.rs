//! Writes a file whole or not at all, and never over the log or anything else of value.

use std::fs::{self, File, Permissions};
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use super::input::Log;
use crate::console::Failure;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Content {
    /// It replaces only an empty file.
    Trace,
    /// It replaces an earlier page too.
    Page,
}

pub(super) struct Output {
    path: PathBuf,
    content: Content,
}

fn is_page(path: &Path) -> bool {
    let mut head = Vec::new();
    let read = File::open(path).and_then(|file| file.take(16).read_to_end(&mut head));
    path.extension().is_some_and(|extension| extension == "html" || extension == "htm")
        || read.is_ok() && head.to_ascii_lowercase().starts_with(b"<!doctype html")
}

fn same_content(left: &Path, right: &Path) -> io::Result<bool> {
    let (mut left, mut right) = (BufReader::new(File::open(left)?), File::open(right)?);
    if left.get_ref().metadata()?.len() != right.metadata()?.len() {
        return Ok(false);
    }
    let mut other = Vec::new();
    loop {
        let chunk = left.fill_buf()?;
        other.resize(chunk.len(), 0);
        right.read_exact(&mut other)?;
        if chunk.is_empty() || chunk != other {
            return Ok(chunk.is_empty());
        }
        left.consume(other.len());
    }
}

impl Output {
    /// Refuses what it can before any work is done.
    pub fn new(path: &Path, content: Content, log: &Log) -> Result<Self, Failure> {
        // Through a link, the file that it names is replaced.
        let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let output = Self { path: target, content };
        let Ok(existing) = path.metadata() else { return Ok(output) };
        let identity = |file: &fs::Metadata| (file.dev(), file.ino());
        let cause = if existing.is_dir() {
            "it is a folder"
        } else if !existing.is_file() {
            return Ok(Self { path: path.to_owned(), content });
        } else if log.metadata().is_ok_and(|log| identity(&log) == identity(&existing)) {
            "it is the log itself"
        } else if content == Content::Page && !output.may_replace() {
            "it exists and is not an HTML page; remove it or choose another name"
        } else {
            return Ok(output);
        };
        Err(format!("cannot write {}: {cause}", path.display()).into())
    }

    fn may_replace(&self) -> bool {
        self.path.metadata().is_ok_and(|file| file.len() == 0)
            || self.content == Content::Page && is_page(&self.path)
    }

    pub fn write(
        &self,
        fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<(), Failure> {
        let failed = |error| format!("cannot write {}: {error}", self.path.display());
        Ok(self.try_write(fill).map_err(failed)?)
    }

    fn try_write(&self, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
        let write_to = |file: &File| {
            let mut out = BufWriter::new(file);
            fill(&mut out)?;
            out.flush()
        };
        // A pipe or a device, such as /dev/stdout, must stay what it is.
        if self.path.metadata().is_ok_and(|existing| !existing.is_file()) {
            return write_to(&File::options().write(true).open(&self.path)?);
        }
        let folder = self.path.parent().filter(|folder| !folder.as_os_str().is_empty());
        let folder = folder.unwrap_or(Path::new("."));
        fs::create_dir_all(folder)?;
        let draft = tempfile::Builder::new()
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(folder)?;
        write_to(draft.as_file())?;
        draft.as_file().sync_all()?;
        let kept = match self.may_replace() {
            true => draft.persist(&self.path),
            false => draft.persist_noclobber(&self.path),
        };
        match kept {
            Ok(_) => Ok(()),
            Err(refused) if refused.error.kind() != io::ErrorKind::AlreadyExists => {
                Err(refused.error)
            }
            Err(refused) if same_content(refused.file.path(), &self.path)? => Ok(()),
            Err(_) => Err(io::Error::other(
                "it exists and holds something else; remove it or choose another name",
            )),
        }
    }
}
