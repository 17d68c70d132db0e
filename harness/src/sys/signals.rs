//! Ctrl-C in the parent, and fatal signals in a worker.

use std::backtrace::Backtrace;
use std::ffi::c_void;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8};

use rustix::process::Signal;

use super::handler::{is_ignored, set_handler};
use super::mapping::{Shared, Words};
use super::process::Exit;
use super::word::{AllWords, Word};
use super::{panics, platform};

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
/// Resolving the frames of a stack that has overflowed would take many seconds.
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
    /// Not 0 if the last call to fail before the signal was short of memory.
    pub lacked_memory: Word,
    /// Set by the parent, to have the stack printed.
    pub wants_stack: Word,
}

// SAFETY: it holds only words.
unsafe impl AllWords for CrashSite {}

/// Rust aborts when an allocation fails, and `errno` then still tells why.
fn lacks_memory() -> bool {
    std::io::Error::last_os_error().raw_os_error() == Some(libc::ENOMEM)
}

/// Makes this process end with `status` if it aborts, as it does for lack of memory.
pub fn exit_on_abort(status: u8) {
    static STATUS: AtomicU8 = AtomicU8::new(0);
    extern "C" fn on_abort(_signal: i32) {
        let message = if lacks_memory() {
            "error: heapfuzz itself ran out of memory, which is no finding\n"
        } else {
            "error: heapfuzz itself had to stop, for the reason above, which is no finding\n"
        };
        let _ = rustix::io::write(rustix::stdio::stderr(), message.as_bytes());
        // SAFETY: _exit is always safe to call.
        unsafe { libc::_exit(STATUS.load(Relaxed).into()) }
    }
    STATUS.store(status, Relaxed);
    // SAFETY: `on_abort` takes one argument, as a handler without SA_SIGINFO does.
    unsafe { set_handler(libc::SIGABRT, on_abort as *const () as usize, libc::SA_RESETHAND) };
}

/// Makes SIGINT, SIGTERM and SIGHUP set [`interrupted`], which ends all waiting for workers.
pub fn catch_interrupts() {
    extern "C" fn note(_signal: i32) {
        INTERRUPTED.store(true, Relaxed);
    }
    for signal in [libc::SIGINT, libc::SIGTERM, libc::SIGHUP] {
        // That is how `nohup` keeps a command running.
        if signal == libc::SIGHUP && is_ignored(signal) {
            continue;
        }
        // SAFETY: `note` takes one argument, as a handler without SA_SIGINFO does.
        unsafe { set_handler(signal, note as *const () as usize, 0) };
    }
}

/// Whether Ctrl-C was pressed after [`catch_interrupts`].
#[must_use]
pub fn interrupted() -> bool {
    INTERRUPTED.load(Relaxed)
}

/// Runs `call`, or gives `None` if it panics or, where the host can survive that, aborts.
pub(crate) fn recover_from_abort<T>(call: impl FnOnce() -> T) -> Option<T> {
    let mut call = Some(call);
    let mut result = None;
    platform::surviving_abort(&mut || result = call.take().and_then(panics::catch_quietly));
    result
}

fn print_stack() {
    let text = if platform::is_stack_deep::<DEEP_STACK>() {
        format!("{STACK_MARK}0: a recursion over {DEEP_STACK} calls deep")
    } else {
        format!("{STACK_MARK}{}", Backtrace::force_capture())
    };
    let _ = rustix::io::write(rustix::stdio::stderr(), text.as_bytes());
}

/// # Safety
///
/// Only the kernel calls it, as an SA_SIGINFO handler.
unsafe extern "C" fn on_fatal(signal: i32, info: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: the pointer was a `&'static` when it was stored, before this handler was set.
    let CrashSite { address, was_write, lacked_memory, wants_stack } =
        unsafe { &*CRASH_SITE.load(Relaxed) };
    lacked_memory.set(lacks_memory().into());
    DYING.store(true, Relaxed);
    // SAFETY: the kernel passes a valid `info`. A signal that a process has sent has no address.
    if (signal == libc::SIGSEGV || signal == libc::SIGBUS) && unsafe { (*info).si_code } > 0 {
        // SAFETY: the kernel passes a valid `info`, which for these signals holds an address.
        address.set(unsafe { (*info).si_addr() } as u64);
        // SAFETY: the kernel passes a valid context.
        was_write.set(unsafe { platform::was_write(context) }.into());
    }
    // This allocates, so it is asked for only of a run whose finding is already known.
    if wants_stack.get() != 0 {
        wants_stack.set(0);
        // SAFETY: the kernel passes a valid context, and the process never returns to it.
        unsafe { platform::step_into_instruction(context) };
        print_stack();
    }
    // SAFETY: SA_RESETHAND has restored the default action, so this ends the process.
    unsafe { libc::raise(signal) };
}

/// For a worker: a fatal signal fills in `site`. Ctrl-C is left to the parent.
pub(crate) fn report_fatal_signals(site: Shared<CrashSite>) {
    let site: &'static CrashSite = Box::leak(Box::new(site));
    CRASH_SITE.store(ptr::from_ref(site).cast_mut(), Relaxed);
    std::mem::forget(add_signal_stack());
    // Printing a backtrace for a failed allocation would change `errno`.
    // SAFETY: a worker has only this thread so far.
    unsafe { libc::unsetenv(c"RUST_BACKTRACE".as_ptr()) };
    let flags = libc::SA_SIGINFO | libc::SA_ONSTACK | libc::SA_RESETHAND | libc::SA_NODEFER;
    // SAFETY: `on_fatal` has the type that SA_SIGINFO calls for.
    unsafe {
        for signal in FATAL {
            set_handler(signal, on_fatal as *const () as usize, flags);
        }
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
            Exit::Signal(signal) => {
                // The child has filled in the crash site, which must stay as it is.
                if is_worker() && FATAL.contains(&signal) {
                    set_handler(signal, libc::SIG_DFL, 0);
                }
                libc::raise(signal);
            }
            Exit::Code(_) => {}
        }
        libc::abort()
    }
}

fn is_worker() -> bool {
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
