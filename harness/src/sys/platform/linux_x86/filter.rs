//! The seccomp filter that turns calls for memory into SIGSYS.

use std::io;
use std::ops::Range;

use libc::{BPF_ABS, BPF_JEQ, BPF_JGE, BPF_JMP, BPF_JSET, BPF_K, BPF_LD, BPF_RET, BPF_W};
use libc::{SECCOMP_RET_ALLOW as ALLOW, SECCOMP_RET_TRAP as TRAP, c_long, sock_filter};

pub(super) use numbers::{MMAP, SHMAT};

#[cfg(target_arch = "x86_64")]
mod numbers {
    pub const AUDIT_ARCH: u32 = 0xc000_003e;
    pub const MMAP: libc::c_long = libc::SYS_mmap;
    pub const SHMAT: libc::c_long = libc::SYS_shmat;
}

#[cfg(target_arch = "x86")]
mod numbers {
    pub const AUDIT_ARCH: u32 = 0x4000_0003;
    pub const MMAP: libc::c_long = libc::SYS_mmap2;
    pub const SHMAT: libc::c_long = 397;
}

/// As the sixth argument, this gets a call past the filter. Only `mmap` has such an argument.
pub(super) const PASS: usize = 0x4846_5000;
/// This flag gets an `mmap` past it. The kernel ignores it, and the loader sets it for libraries.
pub(super) const MAP_PASS: i32 = libc::MAP_DENYWRITE;

// Offsets in the kernel's `seccomp_data`, which a filter reads 32 bits at a time.
const NUMBER: u32 = 0;
const ARCH: u32 = 4;
const CALLER_LOW: u32 = 8;
const CALLER_HIGH: u32 = 12;
const FIRST_ARGUMENT: u32 = 16;

/// The upper halves of the addresses that libraries get under `ADDR_COMPAT_LAYOUT`.
const LIBRARIES_OF_PROGRAMS: Range<u32> = 0x2aaa..0x3b00;
/// Those of a program that is linked statically.
const STATIC_PROGRAMS: Range<u32> = 0..1;

/// Whether the calls of a program that this process runs can be told from its own.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Programs {
    Apart,
    Trapped,
}

/// A few steps, which either answer or go on to the next rule.
type Rule = Vec<sock_filter>;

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

fn upper_half(address: usize) -> u32 {
    (address as u64 >> 32) as u32
}

fn if_equal(loading: sock_filter, value: u32, then: Rule) -> Rule {
    [vec![loading, jump(BPF_JEQ, value, 0, then.len() as u8)], then].concat()
}

fn if_call(number: c_long, then: Rule) -> Rule {
    if_equal(load(NUMBER), number as u32, then)
}

fn allow_within(offset: u32, values: Range<u32>) -> Rule {
    let (from, to) = (jump(BPF_JGE, values.start, 0, 2), jump(BPF_JGE, values.end, 1, 0));
    vec![load(offset), from, to, answer(ALLOW)]
}

/// A sanitizer's own calls are not the subject's, and nor are those of another program.
fn allow_other_callers(sanitizer: &Range<usize>, programs: Programs) -> Rule {
    let mut rule = vec![load(ARCH), jump(BPF_JEQ, numbers::AUDIT_ARCH, 1, 0), answer(ALLOW)];
    let in_sanitizer = allow_within(CALLER_LOW, sanitizer.start as u32..sanitizer.end as u32);
    rule.extend(if_equal(load(CALLER_HIGH), upper_half(sanitizer.start), in_sanitizer));
    let own_code = [install as *const (), libc::syscall as *const ()];
    for area in [LIBRARIES_OF_PROGRAMS, STATIC_PROGRAMS] {
        let is_own = own_code.iter().any(|code| area.contains(&upper_half(code.addr())));
        if programs == Programs::Apart && !is_own {
            rule.extend(allow_within(CALLER_HIGH, area));
        }
    }
    rule
}

/// Traps the call unless it has the pass.
fn trap() -> Rule {
    vec![load_argument(5), jump(BPF_JEQ, PASS as u32, 0, 1), answer(ALLOW), answer(TRAP)]
}

fn steps(sanitizer: Range<usize>, programs: Programs) -> Vec<sock_filter> {
    let mut steps = allow_other_callers(&sanitizer, programs);
    let left_alone = jump(BPF_JSET, (libc::MAP_STACK | MAP_PASS) as u32, 0, 1);
    steps.extend(if_call(MMAP, vec![load_argument(3), left_alone, answer(ALLOW), answer(TRAP)]));
    let protections = [libc::SYS_mprotect, libc::SYS_pkey_mprotect];
    for call in
        [libc::SYS_munmap, libc::SYS_mremap, libc::SYS_brk, SHMAT].iter().chain(&protections)
    {
        steps.extend(if_call(*call, trap()));
    }
    let lazy_free = if_equal(load_argument(2), libc::MADV_FREE as u32, trap());
    steps.extend(if_call(libc::SYS_madvise, lazy_free));
    // These may block SIGSYS. A sanitizer wraps the handler, which then cannot run in a thread that
    // is still starting.
    if sanitizer.is_empty() {
        for how in [libc::SIG_BLOCK, libc::SIG_SETMASK] {
            let blocking = if_equal(load_argument(0), how as u32, trap());
            steps.extend(if_call(libc::SYS_rt_sigprocmask, blocking));
        }
    }
    // `posix_spawn` would clear the handler of SIGSYS with it, and falls back on `clone`.
    let unknown = answer(libc::SECCOMP_RET_ERRNO | libc::ENOSYS as u32);
    steps.extend(if_call(libc::SYS_clone3, vec![unknown]));
    if programs == Programs::Trapped {
        steps.extend(if_call(libc::SYS_execve, trap()));
    }
    steps.push(answer(ALLOW));
    steps
}

/// `sanitizer` is the code of a sanitizer's runtime, or empty. SIGSYS needs its handler first.
pub(super) fn install(sanitizer: Range<usize>, programs: Programs) -> io::Result<()> {
    let mut steps = steps(sanitizer, programs);
    let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    let is_set = |flags: libc::c_ulong| {
        // SAFETY: the program outlives the call.
        unsafe {
            libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1usize, 0usize, 0usize, 0usize) == 0
                && libc::syscall(libc::SYS_seccomp, libc::SECCOMP_SET_MODE_FILTER, flags, &program)
                    == 0
        }
    };
    // Without the flag a filter slows the process with a guard against speculation, but gVisor
    // refuses it.
    if is_set(libc::SECCOMP_FILTER_FLAG_SPEC_ALLOW) || is_set(0) {
        Ok(())
    } else {
        Err(io::Error::last_os_error())
    }
}
