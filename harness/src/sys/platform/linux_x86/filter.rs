//! The seccomp filter that turns calls for memory into SIGSYS.

use std::io;
use std::ops::Range;

use libc::{BPF_ABS, BPF_JEQ, BPF_JGE, BPF_JMP, BPF_JSET, BPF_K, BPF_LD, BPF_RET, BPF_W};
use libc::{c_long, sock_filter};

#[cfg(target_arch = "x86_64")]
pub(super) const MMAP: c_long = libc::SYS_mmap;
#[cfg(target_arch = "x86")]
pub(super) const MMAP: c_long = libc::SYS_mmap2;

/// As the sixth argument, this gets a call past the filter. An anonymous `mmap` ignores it as an
/// offset, and the other calls have no such argument.
pub(super) const PASS: usize = 0x4846_5000;

// Offsets in the kernel's `seccomp_data`, which a filter reads 32 bits at a time.
const NUMBER: u32 = 0;
const CALLER_LOW: u32 = 8;
const CALLER_HIGH: u32 = 12;
const FIRST_ARGUMENT: u32 = 16;

/// The number of no system call.
const NO_CALL: c_long = -1;

fn statement(code: u32, value: u32) -> sock_filter {
    sock_filter { code: code as u16, jt: 0, jf: 0, k: value }
}

fn load(offset: u32) -> sock_filter {
    statement(BPF_LD | BPF_W | BPF_ABS, offset)
}

fn load_argument(index: u32) -> sock_filter {
    load(FIRST_ARGUMENT + 8 * index)
}

fn answer(action: u32) -> sock_filter {
    statement(BPF_RET | BPF_K, action)
}

/// Tests what was loaded against `value`, and skips so many steps.
fn jump(test: u32, value: u32, skip_if_true: u8, skip_if_false: u8) -> sock_filter {
    sock_filter { jt: skip_if_true, jf: skip_if_false, ..statement(BPF_JMP | test | BPF_K, value) }
}

fn steps(sanitizer: Range<usize>) -> [sock_filter; 23] {
    // A sanitizer wraps the handler, which then cannot run in a thread that is still starting.
    let set_mask = if sanitizer.is_empty() { libc::SYS_rt_sigprocmask } else { NO_CALL };
    [
        // A sanitizer's own calls are not the subject's.
        load(CALLER_HIGH),
        jump(BPF_JEQ, (sanitizer.start as u64 >> 32) as u32, 0, 4),
        load(CALLER_LOW),
        jump(BPF_JGE, sanitizer.start as u32, 0, 2),
        jump(BPF_JGE, sanitizer.end as u32, 1, 0),
        answer(libc::SECCOMP_RET_ALLOW),
        // A call that may block SIGSYS.
        load(NUMBER),
        jump(BPF_JEQ, set_mask as u32, 0, 3),
        load_argument(0),
        jump(BPF_JEQ, libc::SIG_BLOCK as u32, 9, 0),
        jump(BPF_JEQ, libc::SIG_SETMASK as u32, 8, 11),
        // A call for memory that is neither a file nor a stack.
        jump(BPF_JEQ, libc::SYS_munmap as u32, 7, 0),
        jump(BPF_JEQ, libc::SYS_mprotect as u32, 6, 0),
        jump(BPF_JEQ, libc::SYS_mremap as u32, 5, 0),
        jump(BPF_JEQ, libc::SYS_brk as u32, 4, 0),
        jump(BPF_JEQ, MMAP as u32, 0, 6),
        load_argument(3),
        jump(BPF_JSET, libc::MAP_ANONYMOUS as u32, 0, 4),
        jump(BPF_JSET, libc::MAP_STACK as u32, 3, 0),
        // Either kind is trapped unless it has the pass.
        load_argument(5),
        jump(BPF_JEQ, PASS as u32, 1, 0),
        answer(libc::SECCOMP_RET_TRAP),
        answer(libc::SECCOMP_RET_ALLOW),
    ]
}

/// `sanitizer` is the code of a sanitizer's runtime, or empty. SIGSYS needs its handler first.
pub(super) fn install(sanitizer: Range<usize>) -> io::Result<()> {
    let mut steps = steps(sanitizer);
    let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    // Without this flag a filter would slow the process with a guard against speculation.
    let flags = libc::SECCOMP_FILTER_FLAG_SPEC_ALLOW;
    // SAFETY: the program outlives the call.
    let failed = unsafe {
        libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1usize, 0usize, 0usize, 0usize) != 0
            || libc::syscall(libc::SYS_seccomp, libc::SECCOMP_SET_MODE_FILTER, flags, &program) != 0
    };
    if failed { Err(io::Error::last_os_error()) } else { Ok(()) }
}
