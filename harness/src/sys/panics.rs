//! Catching a subject's panic without the noise, and without libfuzzer-sys's abort.

use std::cell::{Cell, RefCell};
use std::io::Write;
use std::panic::{self, AssertUnwindSafe, PanicHookInfo};
use std::sync::{Once, OnceLock};

use crate::text::printable;

/// Precedes a panic's text in a worker's output, for a panic that aborts and cannot be caught.
pub(crate) const PANIC_MARK: &str = "\nheapfuzz: panic: ";

thread_local! {
    static CATCHING: Cell<bool> = const { Cell::new(false) };
    static CAUGHT: RefCell<Option<String>> = const { RefCell::new(None) };
    static QUIET: Cell<bool> = const { Cell::new(false) };
}

static ECHO: OnceLock<std::fs::File> = OnceLock::new();

fn describe(panic: &PanicHookInfo<'_>) -> String {
    let text = printable(panic.payload_as_str().unwrap_or("no message"));
    let Some(location) = panic.location() else { return text.into_owned() };
    // A published crate's path starts at its name, and so is the same on every machine.
    let in_registry = location.file().split_once("/registry/src/");
    let file = in_registry.and_then(|(_, path)| path.split_once('/'));
    format!(
        "{text} ({}:{})",
        printable(file.map_or(location.file(), |(_, path)| path)),
        location.line()
    )
}

fn install_hook() {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        let others = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !CATCHING.get() {
                return others(panic);
            }
            let text = describe(panic);
            if let Some(mut file) = ECHO.get().filter(|_| !QUIET.get()) {
                let _ = writeln!(file, "{PANIC_MARK}{text}");
            }
            CAUGHT.with_borrow_mut(|caught| _ = caught.get_or_insert(text));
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
pub(super) fn raise_again(text: String) -> ! {
    CAUGHT.set(Some(text));
    panic::resume_unwind(Box::new(()))
}

/// Runs `body`, or gives the text and place of its panic.
pub(crate) fn catch<T>(body: impl FnOnce() -> T) -> Result<T, String> {
    install_hook();
    let outer = CATCHING.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(body));
    CATCHING.set(outer);
    let caught = CAUGHT.take();
    result.map_err(|_| caught.unwrap_or_else(|| "no message".into()))
}
