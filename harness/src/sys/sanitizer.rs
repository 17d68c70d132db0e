//! The sanitizers' interfaces and a fuzzer's counters, if this process has them.

use std::ops::Range;

use super::platform::sanitizer_symbols;

/// Makes any access to `range` by instrumented code an error, or allows it again.
#[inline]
pub(crate) fn poison(range: Range<usize>, poisoned: bool) {
    let symbols = sanitizer_symbols();
    let mark = if poisoned { symbols.asan_poison } else { symbols.asan_unpoison };
    if let Some(mark) = mark {
        // SAFETY: it changes only the sanitizer's own record of these addresses.
        unsafe { mark(range.start, range.len()) }
    }
}

/// Tells ThreadSanitizer, which does not see the harness's atomics, that all that this thread has
/// done comes before the next [`acquire`] of `object`.
pub(super) fn release<T>(object: &T) {
    if let Some(release) = sanitizer_symbols().tsan_release {
        // SAFETY: it takes the address only as a name.
        unsafe { release(std::ptr::from_ref(object).addr()) };
    }
}

pub(super) fn acquire<T>(object: &T) {
    if let Some(acquire) = sanitizer_symbols().tsan_acquire {
        // SAFETY: it takes the address only as a name.
        unsafe { acquire(std::ptr::from_ref(object).addr()) };
    }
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
        let Some(mapping) = mapping else { return Self::default() };
        let (mut scale, mut offset) = (0, 0);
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

fn counters() -> impl Iterator<Item = *mut u8> {
    let symbols = sanitizer_symbols();
    (symbols.counters_start..symbols.counters_end).map(std::ptr::with_exposed_provenance_mut)
}

/// The coverage counters that are not zero, by index, for a child to hand to its parent.
pub(crate) fn read_counters() -> Vec<(u32, u8)> {
    // SAFETY: the linker has put the counters between these addresses.
    let counts = counters().map(|counter| unsafe { counter.read_volatile() });
    (0..).zip(counts).filter(|&(_, count)| count != 0).collect()
}

pub(crate) fn write_counters(counts: &[(u32, u8)]) {
    for &(index, count) in counts {
        if let Some(counter) = counters().nth(index as usize) {
            // SAFETY: it is one of the counters, which may hold any value.
            unsafe { counter.write_volatile(count) };
        }
    }
}

/// Whether any sanitizer's runtime is loaded.
pub(crate) fn is_present() -> bool {
    // SAFETY: this only looks a name up.
    !unsafe { libc::dlsym(libc::RTLD_DEFAULT, c"__sanitizer_set_report_path".as_ptr()) }.is_null()
}
