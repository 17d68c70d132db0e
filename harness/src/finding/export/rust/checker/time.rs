//! For an allocator that may not return.

use std::io::Write;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

/// Ends the process unless the result is dropped in time.
pub fn time_limit(seconds: u64) -> impl Sized {
    let (done, wait) = channel::<()>();
    std::thread::spawn(move || {
        if wait.recv_timeout(Duration::from_secs(seconds)) == Err(RecvTimeoutError::Timeout) {
            // Past the test harness, which would keep the text to itself.
            let _ = std::io::stderr().write_all(b"the allocator did not return\n");
            std::process::abort();
        }
    });
    done
}
