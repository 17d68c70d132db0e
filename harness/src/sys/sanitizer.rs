//! AddressSanitizer's interface, if this process has it.

use std::ops::Range;

type Mark = Option<unsafe extern "C" fn(usize, usize)>;

// Stable Rust has no weak linkage, but an assembler has. A symbol that is missing is null.
#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86")))]
std::arch::global_asm!(
    ".weak __asan_unpoison_memory_region, __asan_poison_memory_region",
    ".pushsection .data.rel.ro.heapfuzz_asan, \"aw\"",
    ".balign 8",
    ".weak heapfuzz_asan",
    ".hidden heapfuzz_asan",
    "heapfuzz_asan: .dc.a __asan_unpoison_memory_region, __asan_poison_memory_region",
    ".popsection",
);

#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86")))]
unsafe extern "C" {
    #[link_name = "heapfuzz_asan"]
    safe static MARKS: [Mark; 2];
}

#[cfg(not(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86"))))]
static MARKS: [Mark; 2] = [None; 2];

/// Makes any access to `range` by instrumented code an error, or allows it again.
#[inline]
pub(crate) fn poison(range: Range<usize>, poisoned: bool) {
    if let Some(mark) = MARKS[usize::from(poisoned)] {
        // SAFETY: it changes only the sanitizer's own record of these addresses.
        unsafe { mark(range.start, range.len()) }
    }
}
