//! From a SUBJECT argument to a subject.

use std::cell::{OnceCell, RefCell};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use heapfuzz::__internal::{interrupted, printable, quoted};
use heapfuzz::Subject;
use serde_json::Value;

use crate::console::{Console, Failure, program};
use crate::subject::{Folders, Loaded, PROJECT_FILE, Project, Restart, SubjectOptions};
use crate::subject::{hand_over_for_flags, is_source, load};

/// Where `init` puts the command line over a crate's own allocator.
const OWN_COMMAND: &str = "fuzz/cli/Cargo.toml";

pub(crate) struct Catalog {
    subjects: Vec<Subject>,
    options: SubjectOptions,
    console: Console,
    project: OnceCell<Result<Project, String>>,
    loaded: RefCell<Vec<Rc<Loaded>>>,
    /// The further sources of a subject that was given as several.
    joined: RefCell<Vec<PathBuf>>,
}

fn with_users_keys(subject: Subject, options: &SubjectOptions) -> Result<Subject, Failure> {
    // SAFETY: the commands run a subject only in workers.
    Ok(unsafe { subject.with_keys(&options.contract_keys()) }?)
}

impl Catalog {
    pub fn new(
        subjects: impl IntoIterator<Item = Subject>,
        options: SubjectOptions,
        console: Console,
    ) -> Self {
        let subjects = subjects.into_iter().collect();
        Self {
            subjects,
            options,
            console,
            project: OnceCell::new(),
            loaded: RefCell::default(),
            joined: RefCell::default(),
        }
    }

    /// The flags that a suggested command needs to get the same subject, each after a space.
    pub fn flags(&self) -> String {
        self.options.with_sources(&self.joined.borrow()).as_flags()
    }

    /// Prints what was learnt of the subjects that came as files, and gives it as JSON.
    pub fn describe_loaded(&self) -> Value {
        let loaded = self.loaded.borrow();
        for loaded in loaded.iter() {
            for line in loaded.description() {
                self.console.inform(printable(&line));
            }
        }
        loaded.iter().map(|loaded| loaded.as_json()).collect()
    }

    /// How `subject` came, if it came as a file.
    pub fn loaded(&self, subject: &Subject) -> Option<Rc<Loaded>> {
        self.loaded.borrow().iter().find(|loaded| loaded.subject.name() == subject.name()).cloned()
    }

    /// `subject` under the contract that the flags give it.
    pub fn adjusted(&self, subject: Subject) -> Result<Subject, Failure> {
        hand_over_for_flags(&self.options)?;
        with_users_keys(subject, &self.options)
    }

    pub fn follows_coverage(&self) -> bool {
        !self.options.no_coverage
    }

    /// The file that holds a subject's code: its library, or this program.
    pub fn code_of(&self, subject: &Subject) -> std::io::Result<PathBuf> {
        self.loaded(subject).map_or_else(std::env::current_exe, |loaded| Ok(loaded.library.clone()))
    }

    pub fn subjects(&self) -> &[Subject] {
        &self.subjects
    }

    /// The `heapfuzz.toml` of the current folder. It is empty if there is none.
    pub fn project(&self) -> Result<&Project, Failure> {
        Ok(self.project.get_or_init(Project::read).as_ref().map_err(String::clone)?)
    }

    /// Those that `heapfuzz.toml` gives `subject`.
    pub fn folders(&self, subject: &Subject) -> Result<Folders, Failure> {
        let entry = self.project()?.entry(subject.name().as_ref());
        Ok(entry.map(|entry| entry.folders.clone()).unwrap_or_default())
    }

    /// The project's subject of this name, else a listed one, else the source or library at this path.
    pub fn resolve(&self, argument: &Path) -> Result<Subject, Failure> {
        let Some(entry) = self.project()?.entry(argument) else {
            hand_over_for_flags(&self.options)?;
            return self.adjusted(self.find(argument)?);
        };
        let options = entry.options.overridden_by(&self.options);
        hand_over_for_flags(&options)?;
        entry.check_files()?;
        let subject = self.load(&entry.name, &entry.file, &options)?.subject.clone();
        with_users_keys(subject, &options)
    }

    /// `source` with the flags alone, for `init` to write down.
    #[cfg(feature = "catalog")]
    pub fn load_for_init(&self, source: &Path) -> Result<(Rc<Loaded>, SubjectOptions), Failure> {
        hand_over_for_flags(&self.options)?;
        let mut options = self.options.clone();
        options.keeps_failing_glue = true;
        Ok((self.load(&source.to_string_lossy(), source, &options)?, options))
    }

    /// A subject for each argument. Sources that are not each a heap are together one.
    pub fn resolve_all(&self, arguments: &[PathBuf]) -> Result<Vec<Subject>, Failure> {
        let apart: Result<Vec<Subject>, Failure> =
            arguments.iter().map(|argument| self.resolve(argument)).collect();
        let (Err(failure), [first, others @ ..]) = (&apart, arguments) else { return apart };
        let can_join = !others.is_empty() && arguments.iter().all(|argument| is_source(argument));
        if !can_join || failure.is::<Restart>() || interrupted() {
            return apart;
        }
        self.loaded.borrow_mut().clear();
        self.joined.replace(others.to_vec());
        let name = first.to_string_lossy();
        let subject = self.load(&name, first, &self.options.with_sources(others))?.subject.clone();
        let notice = format!("{name}: its {} sources are taken as one subject", arguments.len());
        self.console.inform(printable(&notice));
        Ok(vec![self.adjusted(subject)?])
    }

    fn load(
        &self,
        name: &str,
        path: &Path,
        options: &SubjectOptions,
    ) -> Result<Rc<Loaded>, Failure> {
        let loaded = Rc::new(load(name, path, options, &self.console)?);
        self.loaded.borrow_mut().push(loaded.clone());
        Ok(loaded)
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
            return Ok(self.load(&name, argument, &self.options)?.subject.clone());
        }
        if let names @ [_, ..] = &self.project()?.names()[..] {
            let name = quoted(&name);
            let names: Vec<_> = names.iter().map(|name| name.to_string_lossy()).collect();
            return Err(
                format!("unknown subject {name}: {PROJECT_FILE} has {}", names.join(", ")).into()
            );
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
