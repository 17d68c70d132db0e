//! Progress on standard error: a changing line on a terminal, and a line now and then elsewhere.

use std::io::Write;
use std::time::{Duration, Instant};

use indicatif::ProgressBar;

use crate::console::Console;

/// Work that ends sooner shows nothing.
const QUIET_START: Duration = Duration::from_millis(500);
const ON_TERMINAL: Duration = Duration::from_millis(100);
const IN_FILE: Duration = Duration::from_secs(5);

pub(super) struct Meter {
    bar: ProgressBar,
    due: Instant,
}

impl Meter {
    pub fn new(console: &Console) -> Self {
        Self { bar: console.progress(), due: Instant::now() + QUIET_START }
    }

    pub fn show(&mut self, message: impl FnOnce() -> String) {
        let now = Instant::now();
        if now < self.due {
            return;
        }
        if self.bar.is_hidden() {
            let _ = writeln!(std::io::stderr(), "{}", message());
            self.due = now + IN_FILE;
        } else {
            self.bar.set_message(message());
            self.due = now + ON_TERMINAL;
        }
    }
}
