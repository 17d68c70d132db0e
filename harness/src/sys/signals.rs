//! Ctrl-C in the parent, and fatal signals in a worker.

use std::backtrace::Backtrace;
use std::ffi::c_void;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicPtr};

use rustix::process::Signal;

use super::mapping::{AllWords, Shared, Word, Words};
use super::process::Exit;

/// Ends a hung worker the way a crash would, so that it prints its stack.
pub(crate) const WHERE_SIGNAL: Signal = Signal::USR2;
/// Precedes a stack in a worker's output.
pub(crate) const STACK_MARK: &str = "\nheapfuzz: stack:\n";
const FATAL: [i32; 7] = [
    libc::SIGSEGV,
    libc::SIGBUS,
    libc::SIGILL,
    libc::SIGFPE,
    libc::SIGABRT,
    libc::SIGTRAP,
    WHERE_SIGNAL.as_raw(),
];
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
const INSTRUCTION_POINTER: usize = libc::REG_RIP as usize;
#[cfg(all(target_os = "linux", target_arch = "x86"))]
const INSTRUCTION_POINTER: usize = libc::REG_EIP as usize;
const DEEP_STACK: usize = 500;
const SIGNAL_STACK_BYTES: usize = 1 << 20;

static INTERRUPTED: AtomicBool = AtomicBool::new(false);
static DYING: AtomicBool = AtomicBool::new(false);
static CRASH_SITE: AtomicPtr<CrashSite> = AtomicPtr::new(ptr::null_mut());

/// What a worker's handler of fatal signals shares with the parent.
pub(crate) struct CrashSite {
    /// The address that could not be accessed, or 0.
    pub address: Word,
    pub was_write: Word,
    /// Set by the parent, to have the stack printed.
    pub wants_stack: Word,
}

// SAFETY: it holds only words.
unsafe impl AllWords for CrashSite {}

/// # Safety
///
/// `handler` is `SIG_DFL`, `SIG_IGN`, or a function of the type that `flags` calls for.
pub(super) unsafe fn set_handler(signal: i32, handler: libc::sighandler_t, flags: i32) {
    // SAFETY: all zeros is a valid `sigaction`, and the caller vouches for the handler.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        (action.sa_sigaction, action.sa_flags) = (handler, flags);
        libc::sigaction(signal, &action, ptr::null_mut());
    }
}

/// Makes SIGINT and SIGTERM set [`interrupted`], which ends all waiting for workers.
pub fn catch_interrupts() {
    extern "C" fn note(_signal: i32) {
        INTERRUPTED.store(true, Relaxed);
    }
    for signal in [libc::SIGINT, libc::SIGTERM] {
        // SAFETY: `note` takes one argument, as a handler without SA_SIGINFO does.
        unsafe { set_handler(signal, note as *const () as usize, 0) };
    }
}

/// Whether Ctrl-C was pressed after [`catch_interrupts`].
#[must_use]
pub fn interrupted() -> bool {
    INTERRUPTED.load(Relaxed)
}

/// Resolving the frames of a stack that has overflowed would take many seconds.
fn is_stack_deep() -> bool {
    #[cfg(any(target_env = "gnu", target_os = "macos"))]
    // SAFETY: the buffer has room for as many frames as are asked for.
    return unsafe {
        libc::backtrace([ptr::null_mut(); DEEP_STACK].as_mut_ptr(), DEEP_STACK as i32)
    } == DEEP_STACK as i32;
    #[cfg(not(any(target_env = "gnu", target_os = "macos")))]
    false
}

/// # Safety
///
/// Only the kernel calls it, as an SA_SIGINFO handler.
unsafe extern "C" fn on_fatal(signal: i32, info: *mut libc::siginfo_t, _context: *mut c_void) {
    // SAFETY: the pointer was a `&'static` when it was stored, before this handler was set.
    let CrashSite { address, was_write, wants_stack } = unsafe { &*CRASH_SITE.load(Relaxed) };
    DYING.store(true, Relaxed);
    // SAFETY: the kernel passes a valid `info`. A signal that a process has sent has no address.
    if (signal == libc::SIGSEGV || signal == libc::SIGBUS) && unsafe { (*info).si_code } > 0 {
        // SAFETY: the kernel passes a valid `info`, which for these signals holds an address.
        address.set(unsafe { (*info).si_addr() } as u64);
        #[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86")))]
        // SAFETY: the kernel passes a valid context. Bit 1 of the page fault's code marks a write.
        let write = unsafe {
            (*_context.cast::<libc::ucontext_t>()).uc_mcontext.gregs[libc::REG_ERR as usize] & 2
                != 0
        };
        #[cfg(not(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86"))))]
        let write = true;
        was_write.set(write.into());
    }
    // This allocates, so it is asked for only of a run whose finding is already known.
    if wants_stack.get() != 0 {
        wants_stack.set(0);
        // A backtrace looks up the byte before each address, which suits all frames but this one.
        #[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86")))]
        // SAFETY: the kernel passes a valid context, and the process never returns to it.
        unsafe {
            (*_context.cast::<libc::ucontext_t>()).uc_mcontext.gregs[INSTRUCTION_POINTER] += 1;
        }
        let text = match is_stack_deep() {
            true => format!("{STACK_MARK}0: a recursion over {DEEP_STACK} calls deep"),
            false => format!("{STACK_MARK}{}", Backtrace::force_capture()),
        };
        let _ = rustix::io::write(rustix::stdio::stderr(), text.as_bytes());
    }
    // SAFETY: SA_RESETHAND has restored the default action, so this ends the process.
    unsafe { libc::raise(signal) };
}

/// For a worker: a fatal signal fills in `site`. Ctrl-C is left to the parent.
pub(crate) fn report_fatal_signals(site: Shared<CrashSite>) {
    let site: &'static CrashSite = Box::leak(Box::new(site));
    CRASH_SITE.store(ptr::from_ref(site).cast_mut(), Relaxed);
    std::mem::forget(add_signal_stack());
    let flags = libc::SA_SIGINFO | libc::SA_ONSTACK | libc::SA_RESETHAND | libc::SA_NODEFER;
    // SAFETY: `on_fatal` has the type that SA_SIGINFO calls for.
    unsafe {
        FATAL.iter().for_each(|&fatal| set_handler(fatal, on_fatal as *const () as usize, flags));
        set_handler(libc::SIGINT, libc::SIG_IGN, 0);
    }
}

/// Whether the handler of a fatal signal is running.
pub(crate) fn is_dying() -> bool {
    DYING.load(Relaxed)
}

/// A stack for this thread's handlers, so that they can run after a stack overflow.
pub(super) struct SignalStack(#[allow(dead_code, reason = "it keeps the memory")] Words);

pub(super) fn add_signal_stack() -> Option<SignalStack> {
    let mut memory = Words::for_stack(SIGNAL_STACK_BYTES / 8).ok()?;
    let stack = libc::stack_t {
        ss_sp: memory.as_mut_ptr().cast(),
        ss_flags: 0,
        ss_size: SIGNAL_STACK_BYTES,
    };
    // SAFETY: the memory is the handlers' alone until it is dropped, which takes it back first.
    unsafe { libc::sigaltstack(&stack, ptr::null_mut()) };
    Some(SignalStack(memory))
}

impl Drop for SignalStack {
    fn drop(&mut self) {
        let none = libc::stack_t { ss_sp: ptr::null_mut(), ss_flags: libc::SS_DISABLE, ss_size: 0 };
        // SAFETY: this only switches the stack off.
        unsafe { libc::sigaltstack(&none, ptr::null_mut()) };
    }
}

/// Ends this process as a child of it has ended.
pub(crate) fn end_like(exit: Exit) -> ! {
    // SAFETY: these calls have no conditions.
    unsafe {
        match exit {
            Exit::Code(code) if is_worker() => libc::_exit(code),
            Exit::Signal(signal) => _ = libc::raise(signal),
            Exit::Code(_) => {}
        }
        libc::abort()
    }
}

pub(crate) fn is_worker() -> bool {
    !CRASH_SITE.load(Relaxed).is_null()
}

/// For a child of libFuzzer, whose handlers would save an input and print statistics.
pub(crate) fn restore_default_signals() {
    for signal in
        FATAL.into_iter().chain([libc::SIGINT, libc::SIGTERM, libc::SIGALRM, libc::SIGUSR1])
    {
        // SAFETY: the default action is always a valid handler.
        unsafe { set_handler(signal, libc::SIG_DFL, 0) };
    }
}
