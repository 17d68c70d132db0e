//! Taking over the system calls that map memory, whoever makes them.
//!
//! A seccomp filter turns them into a signal. Unlike exported hooks, that sees glibc's own calls.

use std::ffi::c_void;
use std::io;
use std::sync::OnceLock;

use libc::c_long;

use super::filter::{self, Programs};
use super::syscall::Syscall;
use super::{registers, sanitizers};
use crate::sys::handler::set_handler;
use crate::sys::platform::types::{CallHandler, Returned};

static HANDLER: OnceLock<CallHandler> = OnceLock::new();
/// The handler of SIGSEGV when the interception began.
static FIRST_FAULT_HANDLER: OnceLock<usize> = OnceLock::new();

fn fault_handler() -> usize {
    // SAFETY: zeros are a valid `sigaction`, and the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(libc::SIGSEGV, std::ptr::null(), &mut action);
        action.sa_sigaction
    }
}

pub(crate) fn has_new_fault_handler() -> bool {
    let handler = fault_handler();
    let is_function = handler != libc::SIG_DFL && handler != libc::SIG_IGN;
    is_function && FIRST_FAULT_HANDLER.get() != Some(&handler)
}

pub(crate) fn is_in_fault_handler() -> bool {
    // The kernel blocks a signal while its handler runs.
    unblock_traps() & 1 << (libc::SIGSEGV - 1) != 0 && has_new_fault_handler()
}

/// # Safety
///
/// `brk` is being intercepted.
pub(crate) unsafe fn set_break(address: usize) {
    // SAFETY: the kernel's break stays, and the C library's malloc allows for one that has moved.
    unsafe { libc::brk(std::ptr::without_provenance_mut(address)) };
}

/// Gives this thread's new mask. The kernel kills a process whose call is trapped while SIGSYS is
/// blocked, and libunwind, for one, blocks every signal before it maps memory.
fn unblock_traps() -> u64 {
    let (traps, mut before): (u64, u64) = (1 << (libc::SIGSYS - 1), 0);
    // SAFETY: both masks have the 8 bytes that the call is told of.
    unsafe {
        libc::syscall(libc::SYS_rt_sigprocmask, libc::SIG_UNBLOCK, &traps, &mut before, 8usize)
    };
    before & !traps
}

/// # Safety
///
/// Only the kernel calls it, as an SA_SIGINFO handler.
unsafe extern "C" fn on_call(_signal: i32, _info: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: `errno` is this thread's own.
    let errno = unsafe { *libc::__errno_location() };
    // SAFETY: the kernel passes a valid context.
    let read = |register: i32| unsafe { registers::read(context, register) };
    let syscall = Syscall {
        number: read(registers::NUMBER_AND_RESULT) as c_long,
        arguments: registers::ARGUMENTS.map(read),
    };
    let returned = if let Some(call) = syscall.decode() {
        // SAFETY: this is the call that the program was making, at most with other free addresses.
        let kernel = |forward| unsafe { syscall.forward(forward) };
        let answer = HANDLER.get().and_then(|handle| handle(call, &kernel));
        // SAFETY: this is the very call that the program was making.
        answer.unwrap_or_else(|| unsafe { syscall.make() })
    } else if syscall.number == libc::SYS_rt_sigprocmask {
        // SAFETY: as above, and the context is this handler's.
        unsafe { set_mask_but_for_traps(syscall, context.cast()) }
    } else {
        return;
    };
    let result = returned.unwrap_or_else(|errno| -errno as usize);
    // SAFETY: the program expects the call's result there, and its `errno` as it was.
    unsafe {
        registers::write(context, registers::NUMBER_AND_RESULT, result);
        *libc::__errno_location() = errno;
    }
}

/// # Safety
///
/// `syscall` is the `rt_sigprocmask` that was trapped, and `context` that of its handler.
unsafe fn set_mask_but_for_traps(syscall: Syscall, context: *mut libc::ucontext_t) -> Returned {
    // SAFETY: see above. The kernel's mask is the first 8 bytes of the C library's.
    unsafe {
        let returned = syscall.make();
        // Returning from the handler puts this mask in force.
        (&raw mut (*context).uc_sigmask).cast::<u64>().write_unaligned(unblock_traps());
        returned
    }
}

/// glibc's limits would otherwise follow the harness's past.
fn prepare_malloc() {
    #[cfg(target_env = "gnu")]
    // SAFETY: these only tune malloc. The block leaves it room for what loading a library takes.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 128 << 10);
        libc::mallopt(libc::M_ARENA_MAX, 64);
        libc::free(std::hint::black_box(libc::malloc(64 << 10)));
    }
}

/// A program that this process runs inherits the filter but not the handler. So its libraries are
/// sent to addresses of their own, which the filter knows them by.
fn set_programs_apart() -> Programs {
    const ONLY_ASK: libc::c_ulong = 0xffff_ffff;
    // SAFETY: the flag changes nothing until a program is run.
    let is_set = unsafe {
        let flags = libc::personality(ONLY_ASK);
        flags & libc::ADDR_COMPAT_LAYOUT == 0
            && libc::personality((flags | libc::ADDR_COMPAT_LAYOUT) as libc::c_ulong) != -1
    };
    if is_set { Programs::Apart } else { Programs::Trapped }
}

pub(crate) fn intercept(handler: CallHandler) -> io::Result<()> {
    prepare_malloc();
    let sanitizer = sanitizers::runtime_code().unwrap_or_default();
    HANDLER.get_or_init(|| handler);
    FIRST_FAULT_HANDLER.get_or_init(fault_handler);
    unblock_traps();
    let flags = libc::SA_SIGINFO | libc::SA_NODEFER;
    // SAFETY: `on_call` has the type that SA_SIGINFO calls for.
    unsafe { set_handler(libc::SIGSYS, on_call as *const () as usize, flags) };
    filter::install(sanitizer, set_programs_apart()).map_err(|error| {
        io::Error::other(format!("cannot serve mmap and brk through seccomp: {error}"))
    })
}
