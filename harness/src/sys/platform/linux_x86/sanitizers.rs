//! The sanitizers' functions and a fuzzer's counters, if this process has them.

use std::ops::Range;

use crate::sys::platform::linux::mappings;
use crate::sys::platform::types::SanitizerSymbols;

// Stable Rust has no weak linkage, but an assembler has. A symbol that is missing is null.
std::arch::global_asm!(
    ".weak __asan_poison_memory_region, __asan_unpoison_memory_region",
    ".weak __tsan_release, __tsan_acquire",
    ".weak __start___sancov_cntrs, __stop___sancov_cntrs, heapfuzz_sanitizers",
    ".hidden __start___sancov_cntrs, __stop___sancov_cntrs, heapfuzz_sanitizers",
    ".pushsection .data.rel.ro.heapfuzz_sanitizers, \"aw\"",
    ".balign 8",
    "heapfuzz_sanitizers:",
    ".dc.a __asan_poison_memory_region, __asan_unpoison_memory_region",
    ".dc.a __tsan_release, __tsan_acquire",
    ".dc.a __start___sancov_cntrs, __stop___sancov_cntrs",
    ".popsection",
);

unsafe extern "C" {
    #[link_name = "heapfuzz_sanitizers"]
    safe static SYMBOLS: SanitizerSymbols;
}

#[inline]
pub(crate) fn sanitizer_symbols() -> &'static SanitizerSymbols {
    &SYMBOLS
}

/// The code of a sanitizer's runtime, if that is a shared library.
pub(super) fn runtime_code() -> Option<Range<usize>> {
    let function = match (SYMBOLS.asan_unpoison, SYMBOLS.tsan_release) {
        (Some(of_asan), _) => of_asan as usize,
        (None, Some(of_tsan)) => of_tsan as usize,
        (None, None) => return None,
    };
    let code = mappings().into_iter().find(|mapped| mapped.range.contains(&function))?;
    code.name.contains(".so").then_some(code.range)
}
