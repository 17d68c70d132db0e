//! Taking over the system calls that map memory, whoever makes them.
//!
//! A seccomp filter turns them into a signal. Unlike exported hooks, that sees glibc's own calls.

use std::ffi::c_void;
use std::io;
use std::sync::OnceLock;

use libc::{BPF_ABS, BPF_JEQ, BPF_JGE, BPF_JMP, BPF_JSET, BPF_K, BPF_LD, BPF_RET, BPF_W, c_long};

#[cfg(target_arch = "x86_64")]
const MMAP: c_long = libc::SYS_mmap;
#[cfg(target_arch = "x86_64")]
const REGISTERS: [i32; 7] = [
    libc::REG_RAX,
    libc::REG_RDI,
    libc::REG_RSI,
    libc::REG_RDX,
    libc::REG_R10,
    libc::REG_R8,
    libc::REG_R9,
];
#[cfg(target_arch = "x86")]
const MMAP: c_long = libc::SYS_mmap2;
#[cfg(target_arch = "x86")]
const REGISTERS: [i32; 7] = [
    libc::REG_EAX,
    libc::REG_EBX,
    libc::REG_ECX,
    libc::REG_EDX,
    libc::REG_ESI,
    libc::REG_EDI,
    libc::REG_EBP,
];

/// As the sixth argument, this gets a call past the filter. An anonymous `mmap` ignores it as an
/// offset, and the other calls have no such argument.
const PASS: usize = 0x4846_5000;

/// A call, and its first five arguments.
#[derive(Clone, Copy)]
pub(crate) struct Syscall {
    pub name: Name,
    pub arguments: [usize; 5],
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Name {
    Mmap,
    Munmap,
    Mprotect,
    Mremap,
    Brk,
}

const NUMBERS: [(Name, c_long); 5] = [
    (Name::Mmap, MMAP),
    (Name::Munmap, libc::SYS_munmap),
    (Name::Mprotect, libc::SYS_mprotect),
    (Name::Mremap, libc::SYS_mremap),
    (Name::Brk, libc::SYS_brk),
];

/// The call's value, or an `errno`.
pub(crate) type Returned = Result<usize, i32>;

/// Answers a call, or with `None` leaves it to the kernel.
type Handler = fn(Syscall) -> Option<Returned>;

static HANDLER: OnceLock<Handler> = OnceLock::new();

impl Syscall {
    /// Makes the call for real.
    ///
    /// # Safety
    ///
    /// Nothing that is in use lies in the memory that it unmaps, replaces or protects.
    pub unsafe fn make(self) -> Returned {
        // SAFETY: see above.
        unsafe { past_filter(NUMBERS[self.name as usize].1, self.arguments) }
    }
}

/// # Safety
///
/// The call must be safe with these arguments.
unsafe fn past_filter(number: c_long, [a, b, c, d, e]: [usize; 5]) -> Returned {
    // SAFETY: see above.
    match unsafe { libc::syscall(number, a, b, c, d, e, PASS) } {
        -1 => Err(io::Error::last_os_error().raw_os_error().unwrap_or(libc::ENOMEM)),
        value => Ok(value as usize),
    }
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
    let context = context.cast::<libc::ucontext_t>();
    // SAFETY: the kernel passes a valid context, and `errno` is this thread's own.
    let (registers, errno) =
        unsafe { (&mut (*context).uc_mcontext.gregs, *libc::__errno_location()) };
    let [number, arguments @ .., _] =
        REGISTERS.map(|register| registers[register as usize] as usize);
    let returned = match NUMBERS.iter().find(|(_, known)| *known as usize == number) {
        Some(&(name, _)) => {
            let call = Syscall { name, arguments };
            // SAFETY: this is the very call that the program was making.
            HANDLER.get().and_then(|handle| handle(call)).unwrap_or_else(|| unsafe { call.make() })
        }
        // SAFETY: as above. The kernel's mask is the first 8 bytes of the C library's.
        None if number == libc::SYS_rt_sigprocmask as usize => unsafe {
            let returned = past_filter(libc::SYS_rt_sigprocmask, arguments);
            // Returning from the handler puts this mask in force.
            (&raw mut (*context).uc_sigmask).cast::<u64>().write_unaligned(unblock_traps());
            returned
        },
        None => return,
    };
    registers[REGISTERS[0] as usize] = returned.unwrap_or_else(|errno| -errno as usize) as _;
    // SAFETY: as above.
    unsafe { *libc::__errno_location() = errno };
}

/// From now on `handle` gets these calls of this thread and of all that it starts. Mappings of
/// files and of stacks are left alone.
pub(crate) fn intercept(handle: Handler) -> io::Result<()> {
    let step =
        |code: u32, k: u32, jt: u8, jf: u8| libc::sock_filter { code: code as u16, jt, jf, k };
    let load = |offset: u32| step(BPF_LD | BPF_W | BPF_ABS, offset, 0, 0);
    let equals =
        |value: c_long, jt: u8, jf: u8| step(BPF_JMP | BPF_JEQ | BPF_K, value as u32, jt, jf);
    let has = |flag: i32, jt: u8, jf: u8| step(BPF_JMP | BPF_JSET | BPF_K, flag as u32, jt, jf);
    let argument = |index: u32| 16 + 8 * index;
    let at_least =
        |value: u64, jt: u8, jf: u8| step(BPF_JMP | BPF_JGE | BPF_K, value as u32, jt, jf);
    let sanitizer = super::sanitizer::runtime_code().unwrap_or_default();
    // A sanitizer wraps the handler, which then cannot run in a thread that is still starting.
    let set_mask = if sanitizer.is_empty() { libc::SYS_rt_sigprocmask } else { -1 };
    // A jump counts the steps that it skips.
    let mut steps = [
        // A sanitizer's own calls are not the subject's. These are the halves of the caller's address.
        load(12),
        equals((sanitizer.start >> 32) as c_long, 0, 4),
        load(8),
        at_least(sanitizer.start, 0, 2),
        at_least(sanitizer.end, 1, 0),
        step(BPF_RET | BPF_K, libc::SECCOMP_RET_ALLOW, 0, 0),
        load(0),
        equals(set_mask, 0, 3),
        load(argument(0)),
        equals(libc::SIG_BLOCK as c_long, 9, 0),
        equals(libc::SIG_SETMASK as c_long, 8, 11),
        equals(libc::SYS_munmap, 7, 0),
        equals(libc::SYS_mprotect, 6, 0),
        equals(libc::SYS_mremap, 5, 0),
        equals(libc::SYS_brk, 4, 0),
        equals(MMAP, 0, 6),
        load(argument(3)),
        has(libc::MAP_ANONYMOUS, 0, 4),
        has(libc::MAP_STACK, 3, 0),
        load(argument(5)),
        equals(PASS as c_long, 1, 0),
        step(BPF_RET | BPF_K, libc::SECCOMP_RET_TRAP, 0, 0),
        step(BPF_RET | BPF_K, libc::SECCOMP_RET_ALLOW, 0, 0),
    ];
    let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    HANDLER.get_or_init(|| handle);
    unblock_traps();
    // SAFETY: `on_call` has the type that SA_SIGINFO calls for, and the program outlives the call.
    let failed = unsafe {
        super::signals::set_handler(
            libc::SIGSYS,
            on_call as *const () as usize,
            libc::SA_SIGINFO | libc::SA_NODEFER,
        );
        // Without this flag a filter would slow the process with a guard against speculation.
        let flags = libc::SECCOMP_FILTER_FLAG_SPEC_ALLOW;
        libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1usize, 0usize, 0usize, 0usize) != 0
            || libc::syscall(libc::SYS_seccomp, libc::SECCOMP_SET_MODE_FILTER, flags, &program) != 0
    };
    if failed { Err(io::Error::last_os_error()) } else { Ok(()) }
}
