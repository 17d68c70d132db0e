//! What `init` is about to write. Nothing is written before all of it is known.

use std::fs;
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use heapfuzz::__internal::{printable, shell_word};
use serde_json::json;

use crate::console::{Console, Failure};
use crate::save::save_new;

#[derive(Default)]
pub(super) struct Plan {
    created: Vec<(PathBuf, String)>,
    kept: Vec<PathBuf>,
    pub edited: Option<(PathBuf, String)>,
    /// What could not be done for the user. Each may have several lines.
    pub by_hand: Vec<String>,
    pub next_steps: Vec<String>,
}

/// Replaces each `@@KEY@@`. It makes one pass, so a value is never taken for a template.
pub(super) fn fill(template: &str, values: &[(&str, &str)]) -> String {
    let value = |key| values.iter().find(|(name, _)| *name == key).expect("the key is given").1;
    let parts = template.split("@@").enumerate();
    parts.map(|(index, part)| if index % 2 == 0 { part } else { value(part) }).collect()
}

/// `path` from the current folder, if it lies below that.
pub(super) fn shortened(path: &Path) -> &Path {
    std::env::current_dir().ok().and_then(|here| path.strip_prefix(here).ok()).unwrap_or(path)
}

impl Plan {
    /// Plans a new file. False if the name is taken, even by a link to nothing.
    pub fn file(&mut self, path: PathBuf, content: &str) -> bool {
        let is_new = path.symlink_metadata().is_err();
        match is_new {
            true => self.created.push((path, content.to_owned())),
            false => self.kept.push(path),
        }
        is_new
    }

    /// The same, but a file that is there without the text `sign` needs the user's attention.
    pub fn file_with(&mut self, path: PathBuf, content: &str, sign: &str) {
        let has_sign = fs::read_to_string(&path).is_ok_and(|text| text.contains(sign));
        if !self.file(path.clone(), content) && !has_sign {
            self.ask_to_add(&path, content);
        }
    }

    pub fn ask_to_add(&mut self, path: &Path, text: &str) {
        let lines: Vec<String> = text.lines().map(|line| format!("    {line}")).collect();
        let file = shell_word(shortened(path));
        self.by_hand.push(format!("Merge this into {file}:\n{}", lines.join("\n")));
    }

    pub fn carry_out(self, console: &Console) -> Result<(), Failure> {
        let mut folders = self.created.iter().flat_map(|(path, _)| path.ancestors().skip(1));
        if let Some(obstacle) =
            folders.find(|path| path.symlink_metadata().is_ok() && !path.is_dir())
        {
            return Err(format!("{} is not a folder", shortened(obstacle).display()).into());
        }
        let failed = |path: &Path, error| format!("cannot write {}: {error}", path.display());
        for (path, content) in &self.created {
            create(path, content).map_err(|error| failed(path, error))?;
        }
        if let Some((path, content)) = &self.edited {
            replace(path, content).map_err(|error| failed(path, error))?;
        }
        self.report(console);
        Ok(())
    }

    fn report(&self, console: &Console) {
        let lists: [(&str, Vec<&PathBuf>); 3] = [
            ("created", self.created.iter().map(|(path, _)| path).collect()),
            ("edited", self.edited.iter().map(|(path, _)| path).collect()),
            ("kept", self.kept.iter().collect()),
        ];
        let mut object = json!({});
        for (verb, paths) in lists {
            let paths = paths.into_iter().map(|path| shortened(path));
            for path in paths.clone() {
                console.say(format!("{verb:8}{}", shell_word(path)));
            }
            object[verb] = paths.map(Path::to_string_lossy).collect();
        }
        object["by_hand"] = self.by_hand.clone().into();
        console.json(&object);
        for paragraph in self.by_hand.iter().chain([&self.next_steps.join("\n")]) {
            console.say("");
            for line in paragraph.lines() {
                console.say(printable(line).trim_end());
            }
        }
    }
}

fn create(path: &Path, content: &str) -> io::Result<()> {
    save_new(path, content.as_bytes())?;
    if content.starts_with("#!/") {
        let mode = path.metadata()?.permissions().mode();
        // Whoever may read the script may run it.
        fs::set_permissions(path, fs::Permissions::from_mode(mode | (mode & 0o444) >> 2))?;
    }
    Ok(())
}

/// Whole or not at all, through a link, and with the permissions it had.
fn replace(path: &Path, content: &str) -> io::Result<()> {
    let path = path.canonicalize()?;
    let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
    file.write_all(content.as_bytes())?;
    file.as_file().set_permissions(path.metadata()?.permissions())?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(())
}
