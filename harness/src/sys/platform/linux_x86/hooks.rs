//! The functions that instrumented code calls.
//!
//! They are in assembly, as they need their return address, must be weak to give way to a fuzzer's or
//! a sanitizer's own, and must return at once while nothing is recorded. Recording is off during a
//! hook, in case the harness has been instrumented too.

use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::segments::site_at;
use crate::sys::hits::{CONSTANT, Hits};
use crate::sys::word::Word;

// A hook's kind is one of these, or that of a comparison.
const EDGE: usize = 0;
const SWITCH: usize = 32;
const IGNORED: usize = 64;

const MOST_CASES: u64 = 64;

static RECORDER: OnceLock<(&Hits, &Word)> = OnceLock::new();

unsafe extern "C" {
    #[link_name = "heapfuzz_is_recording"]
    safe static IS_RECORDING: AtomicBool;
    #[cfg(feature = "plugin")]
    #[link_name = "heapfuzz_hooks"]
    pub(super) safe static ADDRESSES: [usize; COVERAGE_HOOKS.len()];
}

pub(crate) fn attach(hits: &'static Hits, stage: &'static Word) {
    RECORDER.get_or_init(|| (hits, stage));
}

#[inline]
pub(crate) fn set_recording(is_on: bool) {
    IS_RECORDING.store(is_on, Relaxed);
}

#[inline]
pub(crate) fn is_recording() -> bool {
    IS_RECORDING.load(Relaxed)
}

/// Says whether recording goes on.
///
/// # Safety
///
/// For a `switch`, `second` is the address of the compiler's table of its cases.
#[inline(always)]
unsafe fn record(first: u64, second: u64, caller: usize, kind: usize) -> bool {
    let Some((hits, stage)) = RECORDER.get() else { return false };
    match (site_at(caller), kind) {
        (None, _) | (_, IGNORED) => {}
        (Some(site), EDGE) => _ = hits.reach(site),
        (Some(site), SWITCH) => {
            let table = std::ptr::with_exposed_provenance::<u64>(second as usize);
            // SAFETY: the table holds the count of cases, their bits, and then the cases.
            let entry = |index: u64| unsafe { table.add(index as usize).read_unaligned() };
            let kind = CONSTANT | (entry(1) / 8).clamp(1, 8);
            for index in 0..entry(0).min(MOST_CASES) {
                hits.compare(site.case(index as u8), kind, entry(2 + index), first, stage.get());
            }
        }
        (Some(site), _) => hits.compare(site, kind as u64, first, second, stage.get()),
    }
    hits.spend()
}

/// # Safety
///
/// The first two are the arguments of a hook of this kind.
#[cfg(target_arch = "x86_64")]
unsafe extern "C" fn enter(first: u64, second: u64, caller: usize, kind: usize) -> bool {
    // SAFETY: see above.
    unsafe { record(first, second, caller, kind) }
}

/// # Safety
///
/// `stack` holds the return address and the arguments of a hook of this kind.
#[cfg(target_arch = "x86")]
unsafe extern "C" fn enter(stack: *const u32, kind: usize) -> bool {
    // SAFETY: only the words that this kind of hook has are read.
    let word = |index: usize| u64::from(unsafe { stack.add(index).read() });
    let (first, second) = match kind {
        EDGE | IGNORED => (0, 0),
        SWITCH => (word(1) | word(2) << 32, word(3)),
        _ if kind & 8 != 0 => (word(1) | word(2) << 32, word(3) | word(4) << 32),
        _ => (word(1), word(2)),
    };
    // SAFETY: see above.
    unsafe { record(first, second, word(0) as usize, kind) }
}

#[cfg(target_arch = "x86_64")]
macro_rules! body {
    ($kind:literal) => {
        concat!(
            "cmpb $0, heapfuzz_is_recording(%rip)
            jne 2f
            ret
            2: movb $0, heapfuzz_is_recording(%rip)
            mov (%rsp), %rdx
            mov $",
            $kind,
            ", %ecx
            push %rax
            call {enter}
            mov %al, heapfuzz_is_recording(%rip)
            pop %rax
            ret\n"
        )
    };
}

#[cfg(target_arch = "x86")]
macro_rules! body {
    ($kind:literal) => {
        concat!(
            "call 2f
            2: pop %eax
            lea heapfuzz_is_recording-2b(%eax), %eax
            cmpb $0, (%eax)
            jne 3f
            ret
            3: movb $0, (%eax)
            mov %esp, %edx
            push %ebp
            mov %esp, %ebp
            and $-16, %esp
            push %eax
            push %eax
            push $",
            $kind,
            "
            push %edx
            call {enter}
            mov 8(%esp), %edx
            mov %al, (%edx)
            leave
            ret\n"
        )
    };
}

/// Under cargo-fuzz the names are libFuzzer's alone.
#[cfg(fuzzing)]
macro_rules! label {
    ($name:literal) => {
        ""
    };
}

#[cfg(not(fuzzing))]
macro_rules! label {
    ($name:literal) => {
        concat!(
            ".weak __sanitizer_cov_",
            $name,
            "
            .type __sanitizer_cov_",
            $name,
            ", @function
            __sanitizer_cov_",
            $name,
            ":\n"
        )
    };
}

macro_rules! hooks {
    ($($name:literal: $kind:literal,)*) => {
        std::arch::global_asm!(
            ".pushsection .bss.heapfuzz_is_recording, \"aw\", @nobits",
            ".weak heapfuzz_is_recording, heapfuzz_hooks",
            ".hidden heapfuzz_is_recording, heapfuzz_hooks",
            "heapfuzz_is_recording: .zero 1",
            ".popsection",
            ".pushsection .text.heapfuzz_hooks, \"ax\", @progbits",
            $(concat!(".p2align 4\n.Lheapfuzz_", $name, ":\n", label!($name), body!($kind)),)*
            ".popsection",
            ".pushsection .data.rel.ro.heapfuzz_hooks, \"aw\"",
            ".balign 8",
            "heapfuzz_hooks:",
            $(concat!(".dc.a .Lheapfuzz_", $name),)*
            ".popsection",
            enter = sym enter,
            options(att_syntax),
        );

        /// The names of the functions that instrumented code may call.
        pub const COVERAGE_HOOKS: &[&str] = &[$(concat!("__sanitizer_cov_", $name)),*];
    };
}

hooks! {
    "trace_pc": 0,
    "trace_pc_guard": 0,
    "trace_cmp1": 1,
    "trace_cmp2": 2,
    "trace_cmp4": 4,
    "trace_cmp8": 8,
    "trace_const_cmp1": 17,
    "trace_const_cmp2": 18,
    "trace_const_cmp4": 20,
    "trace_const_cmp8": 24,
    "trace_switch": 32,
    "trace_pc_guard_init": 64,
    "8bit_counters_init": 64,
    "pcs_init": 64,
    "trace_pc_indir": 64,
    "trace_cmpf": 64,
    "trace_cmpd": 64,
    "trace_div4": 64,
    "trace_div8": 64,
    "trace_gep": 64,
}
