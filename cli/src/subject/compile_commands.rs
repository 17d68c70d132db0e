//! Takes include paths and definitions from the `compile_commands.json` of the user's own build.

use std::path::{Path, PathBuf};

use serde_json::Value;

const FILE_NAME: &str = "compile_commands.json";
const FOLDER_FLAGS: [&str; 4] = ["-I", "-isystem", "-iquote", "-idirafter"];
const FILE_FLAGS: [&str; 2] = ["-include", "-imacros"];
const MACRO_FLAGS: [&str; 2] = ["-D", "-U"];
/// These change what the source means, on any processor.
const LANGUAGE_FLAGS: [&str; 4] = ["-std=", "-funsigned-char", "-fsigned-char", "-fshort-enums"];
/// What follows these is not for the compiler itself.
const FORWARDING_FLAGS: [&str; 3] = ["-Xclang", "-Xlinker", "-Xassembler"];
/// Only a build for a microcontroller has one of these.
const DEVICE_FLAGS: [&str; 5] =
    ["-mthumb", "-mcpu=cortex-", "-mmcu=", "-march=rv32", "-mlongcalls"];

/// The flags of a build that hold on the host too.
#[derive(Debug, Default, PartialEq)]
pub(super) struct BuildFlags {
    pub settings: Vec<String>,
    pub folders: Vec<String>,
    pub is_for_device: bool,
}

struct Entry {
    directory: PathBuf,
    file: PathBuf,
    arguments: Vec<String>,
}

pub(super) struct Database {
    path: PathBuf,
    entries: Vec<Value>,
}

impl Database {
    /// `path` is the file, or the folder that holds it.
    pub fn read(path: &Path) -> Result<Self, String> {
        let path = if path.is_dir() { path.join(FILE_NAME) } else { path.into() };
        let failed = |error: &dyn std::fmt::Display| format!("{}: {error}", path.display());
        if path.exists() && !path.is_file() {
            return Err(failed(&"it is no regular file"));
        }
        let bytes = std::fs::read(&path).map_err(|error| failed(&error))?;
        let entries = serde_json::from_slice(&bytes).map_err(|error| failed(&error))?;
        Ok(Self { path, entries })
    }

    fn entry(&self, value: &Value) -> Option<Entry> {
        let directory = self.path.parent()?.join(value["directory"].as_str()?);
        let arguments = match value["arguments"].as_array() {
            Some(words) => words.iter().filter_map(Value::as_str).map(String::from).collect(),
            None => shlex::split(value["command"].as_str()?)?,
        };
        Some(Entry { file: directory.join(value["file"].as_str()?), directory, arguments })
    }

    /// Those of all `files` together. At least one must be in the database.
    pub fn flags_of(&self, files: &[PathBuf]) -> Result<BuildFlags, String> {
        let entries: Vec<Entry> = self.entries.iter().filter_map(|it| self.entry(it)).collect();
        let mut flags = None;
        for file in files.iter().filter_map(|file| file.canonicalize().ok()) {
            let is_own = |entry: &&Entry| entry.file.canonicalize().is_ok_and(|it| it == file);
            if let Some(entry) = entries.iter().find(is_own) {
                entry.add_flags(flags.get_or_insert_default());
            }
        }
        flags.ok_or_else(|| {
            format!(
                "{} has no command for {}. Its paths must be those of this machine, so make it \
                 again if it comes from another",
                self.path.display(),
                files[0].display()
            )
        })
    }
}

impl Entry {
    /// With the files of flags that it names written out.
    fn words(&self) -> Vec<String> {
        let mut words = Vec::new();
        for word in &self.arguments {
            let file = word.strip_prefix('@').map(|name| self.directory.join(name));
            let text =
                file.filter(|it| it.is_file()).and_then(|it| std::fs::read_to_string(it).ok());
            words.extend(text.and_then(|text| shlex::split(&text)).unwrap_or(vec![word.clone()]));
        }
        words
    }

    fn add_flags(&self, flags: &mut BuildFlags) {
        let starts_with =
            |word: &str, starts: &[&str]| starts.iter().any(|it| word.starts_with(it));
        let mut words = self.words().into_iter().skip(1);
        while let Some(word) = words.next() {
            flags.is_for_device |= starts_with(&word, &DEVICE_FLAGS);
            if FORWARDING_FLAGS.contains(&&*word) {
                words.next();
            } else if starts_with(&word, &LANGUAGE_FLAGS) {
                add_once(&mut flags.settings, word);
            } else if let Some(flag) = flag_with_value(&word) {
                let value = match &word[flag.len()..] {
                    "" => words.next().unwrap_or_default(),
                    joined => joined.into(),
                };
                self.add_flag(flag, &value, flags);
            }
        }
    }

    fn add_flag(&self, flag: &str, value: &str, flags: &mut BuildFlags) {
        let path = self.directory.join(value);
        let with_path = format!("{flag}{}", path.display());
        if FOLDER_FLAGS.contains(&flag) {
            // The headers of the device's compiler and C library do not suit the host's.
            if !["stdio.h", "stddef.h"].iter().any(|header| path.join(header).exists()) {
                add_once(&mut flags.folders, with_path);
            }
        } else if FILE_FLAGS.contains(&flag) && path.exists() {
            add_once(&mut flags.settings, with_path);
        } else {
            add_once(&mut flags.settings, format!("{flag}{value}"));
        }
    }
}

fn flag_with_value(word: &str) -> Option<&'static str> {
    let mut flags = FOLDER_FLAGS.into_iter().chain(FILE_FLAGS).chain(MACRO_FLAGS);
    flags.find(|flag| word.starts_with(flag) && word != "-include-pch")
}

fn add_once(flags: &mut Vec<String>, flag: String) {
    if !flags.contains(&flag) {
        flags.push(flag);
    }
}
