//! AddressSanitizer's interface and a fuzzer's counters, if this process has them.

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
    ".weak __start___sancov_cntrs, __stop___sancov_cntrs, heapfuzz_counters",
    ".hidden __start___sancov_cntrs, __stop___sancov_cntrs, heapfuzz_counters",
    "heapfuzz_counters: .dc.a __start___sancov_cntrs, __stop___sancov_cntrs",
    ".popsection",
);

#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86")))]
unsafe extern "C" {
    #[link_name = "heapfuzz_asan"]
    safe static MARKS: [Mark; 2];
    #[link_name = "heapfuzz_counters"]
    safe static COUNTERS: [usize; 2];
}

#[cfg(not(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86"))))]
static MARKS: [Mark; 2] = [None; 2];

#[cfg(not(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86"))))]
static COUNTERS: [usize; 2] = [0; 2];

/// Makes any access to `range` by instrumented code an error, or allows it again.
#[inline]
pub(crate) fn poison(range: Range<usize>, poisoned: bool) {
    if let Some(mark) = MARKS[usize::from(poisoned)] {
        // SAFETY: it changes only the sanitizer's own record of these addresses.
        unsafe { mark(range.start, range.len()) }
    }
}

fn counters() -> impl Iterator<Item = *mut u8> {
    (COUNTERS[0]..COUNTERS[1]).map(std::ptr::with_exposed_provenance_mut)
}

/// The coverage counters that are not zero, by index, for a child to hand to its parent.
pub(crate) fn read_counters() -> Vec<(u32, u8)> {
    // SAFETY: the linker has put the counters between these addresses.
    let counts = counters().map(|counter| unsafe { counter.read_volatile() });
    (0..).zip(counts).filter(|&(_, count)| count != 0).collect()
}

pub(crate) fn write_counters(counts: &[(u32, u8)]) {
    for &(index, count) in counts {
        // SAFETY: it is one of the counters, which may hold any value.
        counters()
            .nth(index as usize)
            .into_iter()
            .for_each(|counter| unsafe { counter.write_volatile(count) });
    }
}

/// Whether any sanitizer's runtime is loaded.
pub(crate) fn is_present() -> bool {
    // SAFETY: this only looks a name up.
    !unsafe { libc::dlsym(libc::RTLD_DEFAULT, c"__sanitizer_set_report_path".as_ptr()) }.is_null()
}
