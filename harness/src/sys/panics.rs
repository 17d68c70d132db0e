//! Catching a subject's panic without the noise, and without libfuzzer-sys's abort.

use std::cell::{Cell, RefCell};
use std::fmt;
use std::io::Write;
use std::panic::{self, AssertUnwindSafe, PanicHookInfo};
use std::sync::{Once, OnceLock};

use crate::text::printable;
use crate::wire::wire;

/// Precedes a panic's text in a worker's output, for a panic that aborts and cannot be caught.
const PANIC_MARK: &str = "\nheapfuzz: panic: ";

thread_local! {
    static CATCHING: Cell<bool> = const { Cell::new(false) };
    static CAUGHT: RefCell<Option<Panic>> = const { RefCell::new(None) };
    static QUIET: Cell<bool> = const { Cell::new(false) };
}

static ECHO: OnceLock<std::fs::File> = OnceLock::new();

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SourceLine {
    file: String,
    line: u32,
}

wire!(struct SourceLine { file, line });

/// Its text and its file are printable, so neither holds a tab or a line break.
#[derive(Clone, Debug)]
pub(crate) struct Panic {
    text: String,
    pub place: Option<SourceLine>,
}

/// The lines of a message, such as that of `assert_eq!`, as one.
fn on_one_line(message: &str) -> String {
    let mut joined = String::new();
    for line in message.lines().map(str::trim).filter(|line| !line.is_empty()) {
        if joined.ends_with([':', ',', ';', '.', '{']) {
            joined.push(' ');
        } else if !joined.is_empty() {
            joined.push_str("; ");
        }
        joined.push_str(&printable(line));
    }
    joined
}

/// A published crate's path starts at its name, and so is the same on every machine.
fn portable_path(file: &str) -> &str {
    let in_registry = file.split_once("/registry/src/").and_then(|(_, path)| path.split_once('/'));
    in_registry.map_or(file, |(_, path)| path)
}

impl Panic {
    fn of(info: &PanicHookInfo<'_>) -> Self {
        let place = info.location().map(|location| SourceLine {
            file: printable(portable_path(location.file())).into_owned(),
            line: location.line(),
        });
        Self { text: on_one_line(info.payload_as_str().unwrap_or("no message")), place }
    }

    /// As it is written to a worker's output.
    fn as_record(&self) -> String {
        match &self.place {
            Some(SourceLine { file, line }) => format!("{PANIC_MARK}{}\t{file}\t{line}", self.text),
            None => format!("{PANIC_MARK}{}", self.text),
        }
    }

    /// The first one in a worker's output.
    pub fn first_in(output: &str) -> Option<Self> {
        let (_, after_mark) = output.split_once(PANIC_MARK)?;
        let mut fields = after_mark.lines().next()?.split('\t').map(printable);
        let text = fields.next()?.into_owned();
        let place = match (fields.next(), fields.next().map(|line| line.parse())) {
            (Some(file), Some(Ok(line))) => Some(SourceLine { file: file.into_owned(), line }),
            _ => None,
        };
        Some(Self { text, place })
    }
}

impl fmt::Display for Panic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.place {
            Some(SourceLine { file, line }) => write!(f, "{} ({file}:{line})", self.text),
            None => f.write_str(&self.text),
        }
    }
}

fn install_hook() {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        let others = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !CATCHING.get() {
                return others(panic);
            }
            let panic = Panic::of(panic);
            if let Some(mut file) = ECHO.get().filter(|_| !QUIET.get()) {
                let _ = writeln!(file, "{}", panic.as_record());
            }
            CAUGHT.with_borrow_mut(|caught| _ = caught.get_or_insert(panic));
        }));
    });
}

/// Call this before a fork, so that the child need not take the hook's lock. The function returned
/// is for the child: it sends panics to `file` as well, and nowhere else.
pub(crate) fn echo_panics() -> impl FnOnce(std::fs::File) {
    install_hook();
    |file| {
        CATCHING.set(true);
        let _ = ECHO.set(file);
    }
}

/// Catches a panic that is expected, and so is no cause of a later death.
pub(super) fn catch_quietly<T>(body: impl FnOnce() -> T) -> Option<T> {
    QUIET.set(true);
    let result = catch(body).ok();
    QUIET.set(false);
    result
}

/// Goes on with a panic that another thread has caught.
pub(super) fn raise_again(caught: Panic) -> ! {
    CAUGHT.set(Some(caught));
    panic::resume_unwind(Box::new(()))
}

/// Runs `body`, or gives the text and place of its panic.
pub(crate) fn catch<T>(body: impl FnOnce() -> T) -> Result<T, Panic> {
    install_hook();
    let outer = CATCHING.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(body));
    CATCHING.set(outer);
    let caught = CAUGHT.take();
    result.map_err(|_| caught.unwrap_or_else(|| Panic { text: "no message".into(), place: None }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_of_several_lines_keeps_its_place_through_a_workers_output() {
        let panic = catch(|| assert_eq!(1 + 1, 3, "sums (a\tb)")).unwrap_err();
        assert_eq!(panic.text, "assertion `left == right` failed: sums (a\\tb); left: 2; right: 3");
        let read = Panic::first_in(&format!("noise{}\nmore", panic.as_record())).unwrap();
        assert_eq!((&read.text, &read.place), (&panic.text, &panic.place));
        assert_eq!(read.place.unwrap().file, file!());
    }
}
