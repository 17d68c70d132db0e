//! Compiles source into a shared library, and links glue to it.

use std::cell::{Cell, OnceCell};
use std::ffi::OsString;
use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use heapfuzz::__internal::{
    C_HEADER, COVERAGE_HOOKS, catch_interrupts, may_execute, printable, quoted,
};
use tempfile::TempDir;

use super::glue::stand_ins::HEADERS;
use super::restart::without_preload;
use super::sources::Sources;
use crate::console::{Console, Failure};
use crate::platform::PROCESSOR;

/// The user's flags can override these. An exported program is built with them too, as whether a
/// race or a stray access shows can depend on them.
pub(super) const OPTIMISATION: &str = "-O1 -fno-strict-aliasing";
/// These leave out the code that nothing calls, and with it the symbols that only it uses.
pub(super) const DROP_UNUSED: &str = "-ffunction-sections -fdata-sections -Wl,--gc-sections";
/// A compiler that knows these functions turns a `calloc` of `malloc` and `memset` into a call of
/// itself, and drops writes to a header.
const NO_BUILTINS: &str = "-fno-builtin-malloc -fno-builtin-calloc -fno-builtin-realloc \
                           -fno-builtin-free -fno-builtin-aligned_alloc -fno-builtin-memalign \
                           -fno-builtin-posix_memalign";
/// With `-Bsymbolic`, a source that defines `malloc` calls its own and not the process's.
const LIBRARY_FLAGS: &str = "-shared -fPIC -fvisibility=default -Wl,-Bsymbolic";
/// A jump to a hook would hide where it came from.
const COVERAGE_FLAGS: &str =
    "-fsanitize-coverage=trace-pc,trace-cmp -fno-optimize-sibling-calls -fno-plt";
/// Glue gets none of the user's flags, and no coverage.
const GLUE_FLAGS: &str = "-c -O1 -fPIC -w -x c";
const BUILT_IN_FOLDER: &str = "built-in";
const MOST_LINES_SHOWN: usize = 30;

/// `$CC`, which may hold flags or a wrapper such as ccache, or else `cc`.
pub(super) fn compiler() -> Command {
    let variable = std::env::var_os("CC").unwrap_or_default();
    let text = variable.to_str().filter(|text| !Path::new(text).is_file());
    let words: Vec<OsString> = match text.and_then(shlex::split) {
        Some(words) => words.into_iter().map(Into::into).collect(),
        None => vec![variable],
    };
    let mut command = Command::new(words.first().map_or("cc".as_ref(), OsString::as_os_str));
    without_preload(&mut command).args(words.iter().skip(1)).stdin(Stdio::null());
    command
}

fn compiler_name() -> String {
    quoted(&compiler().get_program().to_string_lossy())
}

fn words(flags: &str) -> impl Iterator<Item = OsString> {
    flags.split_whitespace().map(OsString::from)
}

/// With `--wrap`, the calls reach our hooks even beside those of a sanitizer's runtime.
fn coverage_flags() -> Vec<OsString> {
    let wrapped = COVERAGE_HOOKS.iter().map(|hook| format!("-Wl,--wrap={hook}").into());
    words(COVERAGE_FLAGS).chain(wrapped).collect()
}

/// Builds the libraries of one subject, in a private folder that is made when it is first needed.
pub(super) struct Builder {
    subject: String,
    console: Console,
    folder: OnceCell<TempDir>,
    files: Cell<u32>,
    with_coverage: Cell<bool>,
    /// What the first build printed. It waits until no restart can repeat it.
    warnings: OnceCell<String>,
}

impl Builder {
    pub fn new(subject: &str, with_coverage: bool, console: &Console) -> Self {
        Self {
            subject: subject.into(),
            console: console.clone(),
            folder: OnceCell::new(),
            files: Cell::new(0),
            with_coverage: Cell::new(with_coverage && !COVERAGE_HOOKS.is_empty()),
            warnings: OnceCell::new(),
        }
    }

    /// Shows the compiler's warnings, and gives the folder that must outlive the subject.
    pub fn finish(self) -> Option<TempDir> {
        self.show(self.warnings.get().map_or("", String::as_str));
        self.folder.into_inner()
    }

    fn show(&self, messages: &str) {
        for line in messages.lines().take(MOST_LINES_SHOWN) {
            self.console.tell(printable(&line.replace('\t', " ")));
        }
    }

    /// It holds `heapfuzz.h` and the built-in headers.
    fn folder(&self) -> Result<&Path, Failure> {
        if let Some(folder) = self.folder.get() {
            return Ok(folder.path());
        }
        prepare_to_compile()?;
        let folder = new_folder().map_err(cannot_write)?;
        Ok(self.folder.get_or_init(|| folder).path())
    }

    fn new_path(&self, extension: &str) -> Result<PathBuf, Failure> {
        self.files.set(self.files.get() + 1);
        Ok(self.folder()?.join(format!("subject-{}.{extension}", self.files.get())))
    }

    fn new_file(&self, extension: &str, text: &str) -> Result<PathBuf, Failure> {
        let path = self.new_path(extension)?;
        std::fs::write(&path, text).map_err(cannot_write)?;
        Ok(path)
    }

    fn run(&self, arguments: impl IntoIterator<Item = OsString>) -> Result<Output, Failure> {
        // The messages are read for their first error.
        compiler().args(arguments).env("LC_ALL", "C").output().map_err(|error| {
            let (program, subject) = (compiler_name(), &self.subject);
            format!("cannot run {program} to compile {subject}: {error}. Install a C compiler, or set CC")
                .into()
        })
    }

    /// Shows what a compiler that failed has printed, and gives the cause.
    fn failure(&self, output: &Output) -> Option<String> {
        if output.status.success() {
            return None;
        }
        let messages = String::from_utf8_lossy(&output.stderr);
        self.show(&messages);
        let status = || format!("{}: {}", compiler_name(), output.status);
        Some(first_error(&messages).map_or_else(status, String::from))
    }

    /// `extra` follows the user's flags.
    fn arguments(
        &self,
        sources: &Sources,
        extra: &[OsString],
        library: &Path,
    ) -> Result<Vec<OsString>, Failure> {
        let folder = self.folder()?;
        let mut arguments: Vec<OsString> =
            [OPTIMISATION, "-g", NO_BUILTINS].into_iter().flat_map(words).collect();
        arguments.extend(sources.arguments());
        arguments.extend(words(LIBRARY_FLAGS));
        arguments.extend(extra.iter().cloned());
        arguments.extend(["-I".into(), folder.into()]);
        arguments.extend(["-idirafter".into(), folder.join(BUILT_IN_FOLDER).into()]);
        arguments.extend(["-o".into(), library.into()]);
        Ok(arguments)
    }

    /// Builds with coverage, or from now on without it if only that works.
    fn run_with_coverage(&self, arguments: Vec<OsString>) -> Result<Output, Failure> {
        if !self.with_coverage.get() {
            return self.run(arguments);
        }
        let covered = self.run(coverage_flags().into_iter().chain(arguments.clone()))?;
        if covered.status.success() {
            return Ok(covered);
        }
        self.with_coverage.set(false);
        let mut output = self.run(arguments)?;
        if output.status.success() {
            let (program, subject) = (compiler_name(), &self.subject);
            let warning = format!(
                "{subject} has no coverage, as {program} cannot build it with {COVERAGE_FLAGS}\n"
            );
            output.stderr.splice(..0, warning.into_bytes());
        }
        Ok(output)
    }

    pub fn compile(&self, sources: &Sources, extra: &[OsString]) -> Result<PathBuf, Failure> {
        let library = self.new_path("so")?;
        let output = self.run_with_coverage(self.arguments(sources, extra, &library)?)?;
        let subject = &self.subject;
        if let Some(cause) = self.failure(&output) {
            let remedy = remedy(&cause, &sources.flags);
            return Err(format!("{subject} does not compile: {cause}. {remedy}").into());
        }
        if !library.is_file() {
            let program = compiler_name();
            return Err(
                format!("{program} made no library of {subject}: check CC and --cflags").into()
            );
        }
        self.warnings.get_or_init(|| String::from_utf8_lossy(&output.stderr).into());
        Ok(library)
    }

    /// With no assertions and no coverage, to see what code is left.
    pub fn compile_bare(&self, sources: &Sources) -> Result<PathBuf, Failure> {
        let library = self.new_path("so")?;
        self.run(self.arguments(sources, &["-DNDEBUG".into(), "-O1".into()], &library)?)?;
        Ok(library)
    }

    fn run_on_glue(&self, mut arguments: Vec<OsString>) -> Result<(), Failure> {
        arguments.extend(PROCESSOR.compiler_flag.map(OsString::from));
        match self.failure(&self.run(arguments)?) {
            Some(cause) => {
                Err(format!("the glue for {} does not build: {cause}", self.subject).into())
            }
            None => Ok(()),
        }
    }

    /// The arguments that link `glue` into a library.
    pub fn glue_object(&self, glue: &str) -> Result<Vec<OsString>, Failure> {
        let source = self.new_file("c", glue)?;
        let object = self.new_path("o")?;
        let files = [source.into(), "-o".into(), object.clone().into()];
        self.run_on_glue(words(GLUE_FLAGS).chain(files).collect())?;
        // The user's flags may have chosen a language for the files that follow.
        Ok(vec!["-x".into(), "none".into(), object.into()])
    }

    /// The arguments that leave out all that is not reached from `symbols` or from a plug-in's functions.
    pub fn keeping_only(&self, symbols: &[String]) -> Result<Vec<OsString>, Failure> {
        let symbols: String = symbols.iter().map(|symbol| format!(" \"{symbol}\";")).collect();
        let script = format!("{{ global: heapfuzz_*;{symbols} local: *; }};\n");
        let mut flag = OsString::from("--version-script=");
        flag.push(self.new_file("map", &script)?);
        Ok(words(DROP_UNUSED).chain(["-Xlinker".into(), flag]).collect())
    }

    /// A library of `glue` alone, which needs `library`. That may call itself `own_name`.
    pub fn wrap(
        &self,
        library: &Path,
        own_name: Option<&str>,
        glue: &str,
    ) -> Result<PathBuf, Failure> {
        let library = library.canonicalize()?;
        let folder = self.folder()?;
        // The loader looks for a library by the name that it gives itself.
        if let Some(name) = own_name.filter(|name| !name.contains('/'))
            && !folder.join(name).exists()
        {
            std::os::unix::fs::symlink(&library, folder.join(name)).map_err(cannot_write)?;
        }
        let wrapper = self.new_path("so")?;
        let mut arguments = self.glue_object(glue)?;
        arguments.extend(["-shared".into(), library.into(), "-o".into(), wrapper.clone().into()]);
        arguments.extend(["-Xlinker".into(), "-rpath".into(), "-Xlinker".into(), folder.into()]);
        self.run_on_glue(arguments)?;
        Ok(wrapper)
    }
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

fn new_folder() -> std::io::Result<TempDir> {
    let folder = tempfile::Builder::new().prefix("heapfuzz-build-").tempdir()?;
    std::fs::write(folder.path().join("heapfuzz.h"), C_HEADER)?;
    let built_in = folder.path().join(BUILT_IN_FOLDER);
    std::fs::create_dir(&built_in)?;
    for (name, text) in HEADERS {
        std::fs::write(built_in.join(name), text)?;
    }
    Ok(folder)
}

fn cannot_write(error: std::io::Error) -> String {
    format!("cannot write to a temporary folder: {error}. Set TMPDIR")
}

fn first_error(messages: &str) -> Option<&str> {
    // A compiler's last line only says that the linker failed.
    let is_summary = |line: &str| line.contains("ld returned") || line.contains("linker command");
    let mut lines = messages.lines().filter(|line| !is_summary(line));
    let is_error = |line: &&str| line.contains("error: ") || line.contains("Error: ");
    lines.clone().find(is_error).or_else(|| lines.next_back())
}

/// A compiler tells what is wrong only in words.
fn remedy(cause: &str, flags: &[String]) -> &'static str {
    let names = |words: &[&str]| words.iter().any(|word| cause.contains(word));
    let of_the_system = ["bits/", "gnu/stubs", "asm/", "crti.o", "-lgcc", "-lc:"];
    if flags.iter().any(|flag| flag == "-m32") && names(&of_the_system) {
        "For -m32, install the compiler's 32-bit libraries: on Debian, gcc-multilib"
    } else if names(&[".h: No such file", ".hpp: No such file", "' file not found"]) {
        "Name the header's folder with --cflags=-IFOLDER, or take the folders from your build with \
         --compile-commands. A header of your own settings or of your device has to be written for \
         the host, and can often be empty"
    } else if names(&["no such instruction", "instruction mnemonic", "in 'asm'", "in asm"]) {
        "It has assembly for another processor, most likely in a port's header. Put a header for \
         the host before that one with --cflags=-IFOLDER"
    } else {
        "Give the flags that it needs with --cflags, as in --cflags=\"-Iport -DNAME=1\""
    }
}
