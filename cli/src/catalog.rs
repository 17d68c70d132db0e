//! From a SUBJECT argument to a subject.

use std::cell::RefCell;
use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use heapfuzz::__internal::{catch_interrupts, may_execute, printable, quoted};
use heapfuzz::Subject;
use serde_json::{Map, Value, json};

use crate::console::{Console, Failure, program};
use crate::subject::{Loaded, SubjectOptions, hand_over_for_flags, is_source, load};

/// Where `init` puts the command line over a crate's own allocator.
const OWN_COMMAND: &str = "fuzz/cli/Cargo.toml";

pub(crate) struct Catalog {
    subjects: Vec<Subject>,
    options: SubjectOptions,
    console: Console,
    loaded: RefCell<Vec<Loaded>>,
}

/// From here on there is a build folder, which a signal must not leave behind.
fn prepare_to_compile() -> Result<(), Failure> {
    catch_interrupts();
    // If no file can be made there, compiling says so.
    let Ok(file) = tempfile::NamedTempFile::new() else { return Ok(()) };
    let is_marked = file.as_file().set_permissions(Permissions::from_mode(0o700)).is_ok();
    if is_marked && !may_execute(file.path()) {
        return Err(format!(
            "{} is mounted noexec, so a library that is compiled there cannot be loaded. Set \
             TMPDIR to another folder",
            std::env::temp_dir().display()
        )
        .into());
    }
    Ok(())
}

impl Catalog {
    pub fn new(
        subjects: impl IntoIterator<Item = Subject>,
        options: SubjectOptions,
        console: Console,
    ) -> Self {
        let subjects = subjects.into_iter().collect();
        Self { subjects, options, console, loaded: RefCell::default() }
    }

    /// The flags that a suggested command needs to get the same subject, each after a space.
    pub fn flags(&self) -> String {
        self.options.as_flags()
    }

    /// The words of `--cflags`.
    pub fn cflags(&self) -> Result<Vec<String>, Failure> {
        self.options.cflags()
    }

    /// Prints the functions and remarks of the subjects that came as files, and gives them as JSON.
    pub fn describe_loaded(&self) -> Value {
        let describe = |Loaded { subject, functions, remarks, .. }: &Loaded| {
            let say = |text: &str| {
                self.console.inform(printable(&format!("{}: {text}", subject.name())));
            };
            let pairs: Vec<String> =
                functions.iter().map(|(role, function)| format!("{role}={function}")).collect();
            if !pairs.is_empty() {
                say(&format!("found {}", pairs.join(", ")));
            }
            for remark in remarks.iter() {
                say(remark);
            }
            let functions: Map<String, Value> =
                functions.iter().map(|(role, name)| (role.clone(), json!(name))).collect();
            json!({
                "name": subject.name(), "bits": usize::BITS, "functions": functions, "remarks": remarks,
            })
        };
        self.loaded.borrow().iter().map(describe).collect()
    }

    /// `subject` under the contract that the flags give it.
    pub fn adjusted(&self, subject: Subject) -> Result<Subject, Failure> {
        hand_over_for_flags(&self.options)?;
        // SAFETY: the commands run a subject only in workers.
        Ok(unsafe { subject.with_keys(&self.options.contract_keys()) }?)
    }

    pub fn follows_coverage(&self) -> bool {
        !self.options.no_coverage
    }

    /// The file that holds a subject's code: its library, or this program.
    pub fn code_of(&self, subject: &Subject) -> std::io::Result<PathBuf> {
        let loaded = self.loaded.borrow();
        let own = loaded.iter().find(|loaded| loaded.subject.name() == subject.name());
        own.map_or_else(std::env::current_exe, |loaded| Ok(loaded.library.clone()))
    }

    pub fn subjects(&self) -> &[Subject] {
        &self.subjects
    }

    /// The subject of this name, else the source or library at this path.
    pub fn resolve(&self, argument: &Path) -> Result<Subject, Failure> {
        hand_over_for_flags(&self.options)?;
        self.adjusted(self.find(argument)?)
    }

    fn find(&self, argument: &Path) -> Result<Subject, Failure> {
        let name = argument.to_string_lossy();
        if let Some(subject) = self.subjects.iter().find(|subject| subject.is_called(&name)) {
            return Ok(subject.clone());
        }
        if name.contains('/')
            || name.ends_with(".so")
            || name.ends_with(".dylib")
            || is_source(argument)
            || argument.is_file()
        {
            if is_source(argument) {
                prepare_to_compile()?;
            }
            let loaded = load(argument, &self.options, &self.console)?;
            let subject = loaded.subject.clone();
            self.loaded.borrow_mut().push(loaded);
            return Ok(subject);
        }
        let distance = |subject: &&Subject| strsim::damerau_levenshtein(subject.name(), &name);
        let hint = match self
            .subjects
            .iter()
            .min_by_key(distance)
            .filter(|subject| distance(subject) <= 3)
        {
            Some(similar) => format!("did you mean `{}`?", similar.name()),
            None if Path::new(OWN_COMMAND).is_file()
                && Path::new(&program()).ends_with("heapfuzz") =>
            {
                format!(
                    "for this crate's allocator, put `cargo run --manifest-path {OWN_COMMAND} --` in \
                 the place of `heapfuzz`"
                )
            }
            None => format!("give a name from `{} list`, a C file or a library", program()),
        };
        Err(format!("unknown subject {}: {hint}", quoted(&name)).into())
    }
}
