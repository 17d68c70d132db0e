//! Puts the preload library, which this program carries, where the loader can read it.

use std::ffi::{OsStr, OsString};
use std::fs::{self, Permissions};
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::fs::StatVfsMountFlags;
use tempfile::TempDir;

use crate::console::Failure;

const NATIVE: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/preload.so"));
/// Empty unless this is x86-64, built where the compiler has its 32-bit libraries.
const NARROW: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/preload-32.so"));
const NAME: &str = "libheapfuzz-record.so";
/// It starts `settings` in preload/log.c.
const MARK: &[u8; 16] = b"heapfuzz-config\0";
const MAX_PATH: usize = 4000;
const ELF_32: &[u8; 5] = b"\x7fELF\x01";

pub(super) struct Library(TempDir);

impl Library {
    /// `log` is an absolute path. `session` tells this recording's files from those of others.
    pub fn unpack(log: &Path, session: u64) -> Result<Self, Failure> {
        if log.as_os_str().len() > MAX_PATH {
            return Err(format!("the log's path is longer than {MAX_PATH} bytes").into());
        }
        let parent = u64::from(std::process::id());
        let settings =
            [&session.to_ne_bytes()[..], &parent.to_ne_bytes(), log.as_os_str().as_bytes()]
                .concat();
        let folder = new_folder().ok_or(
            "no temporary folder can hold a library: set TMPDIR to one that allows execution and \
             has no space or colon in its path",
        )?;
        for (name, library) in [("native", NATIVE), ("32", NARROW)] {
            let Some(mark) = library.windows(MARK.len()).position(|bytes| bytes == MARK) else {
                continue;
            };
            let mut library = library.to_vec();
            library[mark + MARK.len()..][..settings.len()].copy_from_slice(&settings);
            let folder = folder.path().join(name);
            fs::create_dir(&folder)
                .and_then(|()| fs::write(folder.join(NAME), library))
                .map_err(|error| format!("cannot write to {}: {error}", folder.display()))?;
        }
        Ok(Self(folder))
    }

    /// Makes `command` load the library, before any that the user preloads.
    pub fn preload(&self, command: &mut Command) -> Result<(), Failure> {
        let [native, narrow] = ["native", "32"].map(|name| self.0.path().join(name));
        if cfg!(target_pointer_width = "32") || !is_32_bit(command.get_program()) {
            prepend(command, "LD_PRELOAD", native.join(NAME).into());
        } else if NARROW.is_empty() {
            return Err("this build of heapfuzz cannot record a 32-bit program: install it again \
                        where `cc -m32` works (Debian's gcc-multilib)"
                .into());
        } else {
            // Its children may be 64-bit, and a search passes over a library of the wrong kind.
            prepend(command, "LD_LIBRARY_PATH", std::env::join_paths([narrow, native])?);
            prepend(command, "LD_PRELOAD", NAME.into());
        }
        Ok(())
    }

    /// For processes that outlive the recording, and may still start programs.
    pub fn keep(self) -> PathBuf {
        self.0.keep()
    }
}

fn new_folder() -> Option<TempDir> {
    let is_usable = |folder: &PathBuf| {
        !folder.as_os_str().as_bytes().iter().any(|byte| b" :;$".contains(byte))
            && rustix::fs::statvfs(folder)
                .is_ok_and(|mount| !mount.f_flag.contains(StatVfsMountFlags::NOEXEC))
    };
    let mut builder = tempfile::Builder::new();
    // A server that changes its user must still be able to start programs.
    builder.prefix("heapfuzz-record-").permissions(Permissions::from_mode(0o755));
    let folders = [std::env::temp_dir(), "/tmp".into(), "/var/tmp".into(), "/dev/shm".into()];
    let absolute = folders.into_iter().filter_map(|folder| folder.canonicalize().ok());
    absolute.filter(is_usable).find_map(|folder| builder.tempdir_in(folder).ok())
}

fn prepend(command: &mut Command, variable: &str, mut value: OsString) {
    if let Some(existing) = std::env::var_os(variable).filter(|value| !value.is_empty()) {
        value.extend([OsStr::new(":"), &existing]);
    }
    command.env(variable, value);
}

fn is_32_bit(program: &OsStr) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let file = match program.as_bytes().contains(&b'/') {
        true => Some(PathBuf::from(program)).filter(|file| file.is_file()),
        false => {
            std::env::split_paths(&path).map(|at| at.join(program)).find(|file| file.is_file())
        }
    };
    let head = |file| -> io::Result<[u8; 5]> {
        let mut head = [0; 5];
        fs::File::open(file)?.read_exact(&mut head).map(|()| head)
    };
    file.is_some_and(|file| head(file).is_ok_and(|head| &head == ELF_32))
}
