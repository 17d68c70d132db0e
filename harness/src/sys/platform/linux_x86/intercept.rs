//! Taking over the system calls that map memory, whoever makes them.
//!
//! A seccomp filter turns them into a signal. Unlike exported hooks, that sees glibc's own calls.

use std::ffi::c_void;
use std::io;
use std::ops::Range;
use std::sync::OnceLock;

use libc::{MAP_ANONYMOUS, MAP_FIXED, MAP_FIXED_NOREPLACE, MAP_NORESERVE, MAP_PRIVATE, c_long};

use super::filter::{self, MMAP, PASS};
use super::{registers, sanitizers};
use crate::sys::handler::set_handler;
use crate::sys::platform::types::{CallHandler, MemoryCall, Moving, Placement, Returned};

/// The descriptor -1, as an anonymous `mmap` has it.
const NO_FILE: usize = usize::MAX;

static HANDLER: OnceLock<CallHandler> = OnceLock::new();

#[derive(Clone, Copy)]
struct Syscall {
    number: c_long,
    arguments: [usize; 5],
}

impl Syscall {
    /// `None` if it is no call for memory.
    fn decode(self) -> Option<MemoryCall> {
        let [address, len, third, fourth, _] = self.arguments;
        let flags = fourth as i32;
        Some(match self.number {
            MMAP => MemoryCall::Mmap {
                address,
                len,
                protection: third as i32,
                placement: placement(flags),
                is_huge: flags & libc::MAP_HUGETLB != 0,
            },
            libc::SYS_munmap => MemoryCall::Munmap { address, len },
            libc::SYS_mprotect => MemoryCall::Mprotect { address, len, protection: third as i32 },
            libc::SYS_mremap => {
                MemoryCall::Mremap { address, len, new_len: third, moving: moving(flags) }
            }
            libc::SYS_brk => MemoryCall::Brk { address },
            _ => return None,
        })
    }

    /// Makes the call for real.
    ///
    /// # Safety
    ///
    /// The call is safe with these arguments.
    unsafe fn make(self) -> Returned {
        let [first, second, third, fourth, fifth] = self.arguments;
        // SAFETY: see above.
        match unsafe { libc::syscall(self.number, first, second, third, fourth, fifth, PASS) } {
            -1 => Err(io::Error::last_os_error().raw_os_error().unwrap_or(libc::ENOMEM)),
            value => Ok(value as usize),
        }
    }
}

fn placement(flags: i32) -> Placement {
    if flags & MAP_FIXED != 0 {
        Placement::Replace
    } else if flags & MAP_FIXED_NOREPLACE != 0 {
        Placement::OnlyIfFree
    } else {
        Placement::Hint
    }
}

fn moving(flags: i32) -> Moving {
    match flags {
        0 => Moving::Forbidden,
        libc::MREMAP_MAYMOVE => Moving::Allowed,
        _ => Moving::OtherFlags,
    }
}

/// # Safety
///
/// Nothing that is in use lies in `pages`.
pub(crate) unsafe fn map_past_interception(pages: Range<usize>, protection: i32) -> Returned {
    let flags = MAP_ANONYMOUS | MAP_PRIVATE | MAP_FIXED | MAP_NORESERVE;
    let arguments = [pages.start, pages.len(), protection as usize, flags as usize, NO_FILE];
    // SAFETY: see above.
    unsafe { Syscall { number: MMAP, arguments }.make() }
}

/// # Safety
///
/// Nothing that is in use lies in `pages`.
pub(crate) unsafe fn protect_past_interception(pages: Range<usize>, protection: i32) -> Returned {
    let arguments = [pages.start, pages.len(), protection as usize, 0, 0];
    // SAFETY: see above.
    unsafe { Syscall { number: libc::SYS_mprotect, arguments }.make() }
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
        let answer = HANDLER.get().and_then(|handle| handle(call));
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

pub(crate) fn intercept(handler: CallHandler) -> io::Result<()> {
    prepare_malloc();
    let sanitizer = sanitizers::runtime_code().unwrap_or_default();
    HANDLER.get_or_init(|| handler);
    unblock_traps();
    let flags = libc::SA_SIGINFO | libc::SA_NODEFER;
    // SAFETY: `on_call` has the type that SA_SIGINFO calls for.
    unsafe { set_handler(libc::SIGSYS, on_call as *const () as usize, flags) };
    filter::install(sanitizer).map_err(|error| {
        io::Error::other(format!("cannot serve mmap and brk through seccomp: {error}"))
    })
}
