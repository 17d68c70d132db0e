//! The registers of a thread that a signal has interrupted.

use std::ffi::c_void;

pub(super) use names::{ARGUMENTS, NUMBER_AND_RESULT};

#[cfg(target_arch = "x86_64")]
mod names {
    use libc::{REG_R8, REG_R9, REG_R10, REG_RAX, REG_RDI, REG_RDX, REG_RIP, REG_RSI};

    pub const INSTRUCTION: i32 = REG_RIP;
    pub const NUMBER_AND_RESULT: i32 = REG_RAX;
    pub const ARGUMENTS: [i32; 6] = [REG_RDI, REG_RSI, REG_RDX, REG_R10, REG_R8, REG_R9];
}

#[cfg(target_arch = "x86")]
mod names {
    use libc::{REG_EAX, REG_EBP, REG_EBX, REG_ECX, REG_EDI, REG_EDX, REG_EIP, REG_ESI};

    pub const INSTRUCTION: i32 = REG_EIP;
    pub const NUMBER_AND_RESULT: i32 = REG_EAX;
    pub const ARGUMENTS: [i32; 6] = [REG_EBX, REG_ECX, REG_EDX, REG_ESI, REG_EDI, REG_EBP];
}

/// The bit of a page fault's code that marks a write.
const FAULT_WAS_WRITE: usize = 2;

/// # Safety
///
/// `context` is what the kernel gave the signal handler that is running.
pub(super) unsafe fn read(context: *mut c_void, register: i32) -> usize {
    // SAFETY: see above.
    unsafe { (*context.cast::<libc::ucontext_t>()).uc_mcontext.gregs[register as usize] as usize }
}

/// # Safety
///
/// As for [`read`], and the thread can go on with this value or never goes on.
pub(super) unsafe fn write(context: *mut c_void, register: i32, value: usize) {
    let context = context.cast::<libc::ucontext_t>();
    // SAFETY: see above.
    unsafe { (*context).uc_mcontext.gregs[register as usize] = value as _ };
}

/// # Safety
///
/// `context` is what the kernel gave a handler of SIGSEGV or SIGBUS.
pub(crate) unsafe fn was_write(context: *mut c_void) -> bool {
    // SAFETY: see above.
    unsafe { read(context, libc::REG_ERR) & FAULT_WAS_WRITE != 0 }
}

/// # Safety
///
/// `context` is what the kernel gave a signal handler, and the process never returns to it.
pub(crate) unsafe fn step_into_instruction(context: *mut c_void) {
    // SAFETY: see above.
    unsafe {
        let instruction = read(context, names::INSTRUCTION);
        write(context, names::INSTRUCTION, instruction.wrapping_add(1));
    }
}
