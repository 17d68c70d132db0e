//! The sanitizers' interfaces and a fuzzer's counters, if this process has them.

use std::ops::Range;

type Mark = Option<unsafe extern "C" fn(usize, usize)>;
type Ordering = Option<unsafe extern "C" fn(usize)>;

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
    ".weak __tsan_release, __tsan_acquire, heapfuzz_tsan",
    ".hidden heapfuzz_tsan",
    "heapfuzz_tsan: .dc.a __tsan_release, __tsan_acquire",
    ".popsection",
);

#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86")))]
unsafe extern "C" {
    #[link_name = "heapfuzz_asan"]
    safe static MARKS: [Mark; 2];
    #[link_name = "heapfuzz_tsan"]
    safe static ORDERINGS: [Ordering; 2];
    #[link_name = "heapfuzz_counters"]
    safe static COUNTERS: [usize; 2];
}

#[cfg(not(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86"))))]
static MARKS: [Mark; 2] = [None; 2];

#[cfg(not(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86"))))]
static COUNTERS: [usize; 2] = [0; 2];

#[cfg(not(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86"))))]
static ORDERINGS: [Ordering; 2] = [None; 2];

/// Makes any access to `range` by instrumented code an error, or allows it again.
#[inline]
pub(crate) fn poison(range: Range<usize>, poisoned: bool) {
    if let Some(mark) = MARKS[usize::from(poisoned)] {
        // SAFETY: it changes only the sanitizer's own record of these addresses.
        unsafe { mark(range.start, range.len()) }
    }
}

/// Tells ThreadSanitizer, which does not see the harness's atomics, that all that this thread has
/// done comes before the next [`acquire`] of `object`.
pub(super) fn release<T>(object: &T) {
    // SAFETY: it takes the address only as a name.
    ORDERINGS[0].into_iter().for_each(|tell| unsafe { tell(std::ptr::from_ref(object).addr()) });
}

pub(super) fn acquire<T>(object: &T) {
    // SAFETY: it takes the address only as a name.
    ORDERINGS[1].into_iter().for_each(|tell| unsafe { tell(std::ptr::from_ref(object).addr()) });
}

/// What AddressSanitizer forbids in a range, such as the gaps between a library's variables.
#[cfg(feature = "plugin")]
#[derive(Default)]
pub(crate) struct Poisoned {
    /// Each byte of the sanitizer's record that is not zero, by address.
    marks: Vec<(usize, u8)>,
}

#[cfg(feature = "plugin")]
impl Poisoned {
    /// # Safety
    ///
    /// `range` is mapped.
    pub unsafe fn read(range: Range<usize>) -> Self {
        // SAFETY: this only looks a name up, whose function has this type.
        let mapping: Option<unsafe extern "C" fn(&mut usize, &mut usize)> = unsafe {
            let name = c"__asan_get_shadow_mapping";
            std::mem::transmute(libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()))
        };
        let (Some(mapping), mut scale, mut offset) = (mapping, 0, 0) else {
            return Self::default();
        };
        // SAFETY: it only fills in the two numbers.
        unsafe { mapping(&mut scale, &mut offset) };
        let record = (range.start >> scale) + offset..range.end.div_ceil(1 << scale) + offset;
        // SAFETY: the sanitizer has a record for every mapped address.
        let read =
            |at: usize| unsafe { std::ptr::with_exposed_provenance::<u8>(at).read_volatile() };
        Self { marks: record.map(|at| (at, read(at))).filter(|&(_, mark)| mark != 0).collect() }
    }

    /// Forbids it again.
    pub fn apply(&self) {
        for &(at, mark) in &self.marks {
            // SAFETY: it is a byte of the sanitizer's record, which is never unmapped.
            unsafe { std::ptr::with_exposed_provenance_mut::<u8>(at).write_volatile(mark) };
        }
    }
}

/// The code of a sanitizer's runtime, if that is a shared library.
#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "x86")))]
pub(super) fn runtime_code() -> Option<Range<u64>> {
    let function = MARKS[0].map(|mark| mark as usize).or(ORDERINGS[0].map(|tell| tell as usize))?;
    let maps = std::fs::read_to_string("/proc/self/maps").ok()?;
    let range = |line: &str| {
        let (start, end) = line.split(' ').next()?.split_once('-')?;
        Some(u64::from_str_radix(start, 16).ok()?..u64::from_str_radix(end, 16).ok()?)
    };
    let mut libraries = maps.lines().filter(|line| line.contains(".so")).filter_map(range);
    libraries.find(|code| code.contains(&(function as u64)))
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
