//! Setting a signal's handler.

use std::ptr;

/// # Safety
///
/// `handler` is `SIG_DFL`, `SIG_IGN`, or a function of the type that `flags` calls for.
pub(super) unsafe fn set_handler(signal: i32, handler: libc::sighandler_t, flags: i32) {
    // SAFETY: all zeros is a valid `sigaction`, and the caller vouches for the handler.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = handler;
        action.sa_flags = flags;
        libc::sigaction(signal, &action, ptr::null_mut());
    }
}

pub(super) fn is_ignored(signal: i32) -> bool {
    // SAFETY: all zeros is a valid `sigaction`, and with no new action the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, ptr::null(), &mut action);
        action.sa_sigaction == libc::SIG_IGN
    }
}
