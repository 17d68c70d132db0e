//! Where the user's crate gets heapfuzz from.

use std::path::{Path, PathBuf};

use heapfuzz::__internal::{quoted, shell_word};
use toml_edit::{DocumentMut, InlineTable};

use crate::console::Failure;

/// The folders of a checkout that hold the two crates which users depend on.
pub(super) const LIBRARY: &str = "harness";
pub(super) const COMMAND_LINE: &str = "cli";

pub(super) enum Source {
    Git {
        url: String,
        revision: Option<String>,
    },
    /// Absolute, or from the user's crate. It is valid UTF-8.
    Checkout(PathBuf),
    Registry,
}

fn is_checkout(folder: &Path) -> bool {
    [LIBRARY, COMMAND_LINE].iter().all(|part| folder.join(part).join("Cargo.toml").is_file())
}

impl Source {
    pub fn git(url: &str) -> Result<Self, Failure> {
        if !url.contains("://") {
            let hint = "cargo takes https://, ssh:// or, for a local repository, file:///";
            return Err(format!("--git {} is not a URL: {hint}", quoted(url)).into());
        }
        Ok(Self::Git { url: url.to_owned(), revision: None })
    }

    /// A relative path stays relative, so that the two folders can move together.
    pub fn checkout(given: &Path, users_crate: &Path) -> Result<Self, Failure> {
        let failed = |cause: &str| format!("--path {}: {cause}", given.display());
        let folder = given.canonicalize().map_err(|error| failed(&error.to_string()))?;
        if !is_checkout(&folder) {
            return Err(failed("not the root of a heapfuzz checkout").into());
        }
        let relative = pathdiff::diff_paths(&folder, users_crate).filter(|_| given.is_relative());
        let folder = relative.unwrap_or(folder);
        folder.to_str().ok_or_else(|| failed("Cargo.toml can hold only UTF-8"))?;
        Ok(Self::Checkout(folder))
    }

    pub fn of_this_program() -> Self {
        let built_in = Path::new(env!("CARGO_MANIFEST_DIR")).parent();
        let checkout = built_in.filter(|folder| is_checkout(folder));
        (Self::installed_from_git())
            .or(checkout.map(|folder| Self::Checkout(folder.to_owned())))
            .unwrap_or(Self::Registry)
    }

    /// `cargo install` notes each program's origin beside the `bin` folder.
    fn installed_from_git() -> Option<Self> {
        let notes = std::env::current_exe().ok()?.parent()?.with_file_name(".crates.toml");
        let notes: DocumentMut = std::fs::read_to_string(notes).ok()?.parse().ok()?;
        let ours = concat!(env!("CARGO_PKG_NAME"), " ", env!("CARGO_PKG_VERSION"), " (git+");
        let mut installed = notes.get("v1")?.as_table()?.iter();
        let origin = installed.find_map(|(id, _)| id.strip_prefix(ours)?.strip_suffix(')'))?;
        let (url, revision) = origin.rsplit_once('#')?;
        let (scheme, rest) = url.split('?').next()?.split_once("://")?;
        let local = percent_encoding::percent_decode_str(rest).decode_utf8_lossy();
        if scheme == "file" && !Path::new(&*local).exists() {
            return None;
        }
        // An access token must not end up in a file that gets committed.
        let login = rest.split('/').next()?.rfind('@').filter(|_| scheme.starts_with("http"));
        let url = format!("{scheme}://{}", &rest[login.map_or(0, |at| at + 1)..]);
        Some(Self::Git { url, revision: Some(revision.to_owned()) })
    }

    /// The dependency on `part` of heapfuzz, for a manifest `depth` folders below the user's crate.
    pub fn dependency(&self, part: &str, depth: usize) -> InlineTable {
        match self {
            Self::Git { url, revision } => {
                let pin = revision.iter().map(|revision| ("rev", revision));
                [("git", url)].into_iter().chain(pin).collect()
            }
            Self::Checkout(folder) => {
                let path = Path::new(&"../".repeat(depth)).join(folder).join(part);
                [("path", &*path.to_string_lossy())].into_iter().collect()
            }
            Self::Registry => [("version", env!("CARGO_PKG_VERSION"))].into_iter().collect(),
        }
    }

    /// The command that installs the program.
    pub fn install_command(&self) -> String {
        let origin = match self {
            Self::Git { url, revision: None } => format!("--git {} heapfuzz-cli", shell_word(url)),
            Self::Git { url, revision: Some(revision) } => {
                format!("--git {} --rev {} heapfuzz-cli", shell_word(url), shell_word(revision))
            }
            Self::Checkout(folder) => format!("--path {}", shell_word(folder.join(COMMAND_LINE))),
            Self::Registry => concat!("heapfuzz-cli@", env!("CARGO_PKG_VERSION")).into(),
        };
        format!("cargo install --locked {origin}")
    }

    /// Whether a clone of `repository` on another machine would fail to reach it.
    pub fn is_local(&self, users_crate: &Path, repository: &Path) -> bool {
        match self {
            Self::Git { url, .. } => url.starts_with("file:"),
            Self::Checkout(folder) => {
                let found = users_crate.join(folder).canonicalize();
                folder.is_absolute() || !found.is_ok_and(|found| found.starts_with(repository))
            }
            Self::Registry => false,
        }
    }
}
