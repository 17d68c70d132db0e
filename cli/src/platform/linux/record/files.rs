//! The files of a recording: FILE for the first process, and FILE.PID for each child.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use rustix::process::{Pid, test_kill_process};

use crate::console::Failure;

/// The library claims at most this much beyond what it has written: `WINDOW` in preload/log.c.
const MAX_PADDING: u64 = 256 << 10;

/// Creates the first process's file, and returns its absolute path.
pub(super) fn create(path: &Path) -> Result<PathBuf, Failure> {
    let create = || match path.metadata() {
        Ok(existing) if !existing.is_file() => Err(io::Error::other("it is not a regular file")),
        Ok(existing) if existing.len() > 0 => {
            Err(io::Error::other("it exists; remove it or choose another name"))
        }
        _ => {
            path.parent().map(fs::create_dir_all).transpose()?;
            File::options().append(true).create(true).open(path)?;
            path.canonicalize()
        }
    };
    Ok(create().map_err(|error| format!("cannot write {}: {error}", path.display()))?)
}

/// What became of one process's file.
pub(super) struct Written {
    pub path: PathBuf,
    /// Then the file is left as it is.
    pub is_running: bool,
    pub has_records: bool,
    /// Whether the library had to stop, because the file could not grow.
    pub is_cut_short: bool,
}

/// Cuts the unused room off the file of a process that has ended. `None` if the file is not of
/// this `session`.
pub(super) fn finish(path: &Path, session: u64) -> Option<Written> {
    let file = File::options().read(true).write(true).open(path).ok()?;
    let mut bytes = Vec::new();
    (&file).take(128).read_to_end(&mut bytes).ok()?;
    let head = String::from_utf8_lossy(&bytes);
    let (pid, rest) =
        head.strip_prefix(&format!("heapfuzz-record 1 {session:x} "))?.split_once('\n')?;
    let pid = Pid::from_raw(i32::from_str_radix(pid, 16).ok()?)?;
    let is_running = test_kill_process(pid) != Err(rustix::io::Errno::SRCH) && !is_zombie(pid);

    let start = file.metadata().ok()?.len().saturating_sub(MAX_PADDING);
    let mut tail = vec![0; (file.metadata().ok()?.len() - start) as usize];
    file.read_exact_at(&mut tail, start).ok()?;
    let used = tail.iter().rposition(|&byte| byte == b'\n').map_or(0, |last| last + 1);
    // A shorter file would be a SIGBUS for a process that still writes.
    if !is_running {
        let _ = file.set_len(start + used as u64);
    }
    Some(Written {
        path: path.into(),
        is_running,
        has_records: !rest.trim_end_matches('\0').is_empty(),
        is_cut_short: tail[..used].ends_with(b"\n!\n"),
    })
}

/// An orphan that has ended stays in the process table until something collects it.
fn is_zombie(pid: Pid) -> bool {
    fs::read_to_string(format!("/proc/{}/status", pid.as_raw_nonzero()))
        .is_ok_and(|status| status.contains("\nState:\tZ") && status.contains("\nThreads:\t1\n"))
}

/// As [`finish`], for every child of the recording whose first file is `first`.
pub(super) fn finish_children(first: &Path, session: u64) -> Vec<Written> {
    let prefix = [first.file_name().unwrap_or_default().as_bytes(), b"."].concat();
    let is_named_as_child = |entry: &fs::DirEntry| {
        let name = entry.file_name();
        let suffix = name.as_bytes().strip_prefix(&*prefix);
        suffix.is_some_and(|suffix| suffix.iter().all(|byte| matches!(byte, b'0'..=b'9' | b'.')))
            && entry.file_type().is_ok_and(|kind| kind.is_file())
    };
    let entries = first.parent().and_then(|folder| folder.read_dir().ok()).into_iter().flatten();
    let files = entries.flatten().filter(is_named_as_child);
    let mut children: Vec<_> = files.filter_map(|file| finish(&file.path(), session)).collect();
    children.sort_by(|left, right| left.path.cmp(&right.path));
    children
}
