//! Writing and checking a small block without a branch on its size.
//!
//! Sizes in a trace are unpredictable, so `memcpy` and `memcmp` spend more on mispredicted branches
//! than on the bytes. Each function gives `None` for a block of another size, on a processor without
//! AVX2, or if `HEAPFUZZ_NO_AVX` is set.

use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

#[cfg(target_arch = "x86_64")]
use super::avx2;

/// Set only if the processor has AVX2, BMI1 and BMI2.
static IN_USE: AtomicBool = AtomicBool::new(false);

/// Says whether AVX2 is now in use.
pub(super) fn choose(wanted: bool) -> bool {
    #[cfg(target_arch = "x86_64")]
    let present = is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2");
    #[cfg(not(target_arch = "x86_64"))]
    let present = false;
    IN_USE.store(wanted && present, Relaxed);
    wanted && present
}

pub(super) fn detect() {
    static DETECT: Once = Once::new();
    DETECT.call_once(|| _ = choose(std::env::var_os("HEAPFUZZ_NO_AVX").is_none()));
}

/// Fills `bytes` with the start of `pattern`.
#[inline]
#[allow(unused_variables)]
pub(super) fn copy(bytes: &mut [u8], pattern: &[u8; 256]) -> Option<()> {
    #[cfg(target_arch = "x86_64")]
    if avx2::takes(bytes.len()) && IN_USE.load(Relaxed) {
        // SAFETY: the processor has the feature.
        unsafe { avx2::copy(bytes, pattern) };
        return Some(());
    }
    None
}

/// Whether `bytes` held the start of `pattern`. If so, it now holds `filler`.
#[inline]
#[allow(unused_variables)]
pub(super) fn replace(bytes: &mut [u8], pattern: &[u8; 256], filler: u8) -> Option<bool> {
    #[cfg(target_arch = "x86_64")]
    if avx2::takes(bytes.len()) && IN_USE.load(Relaxed) {
        // SAFETY: the processor has the feature.
        return Some(unsafe { avx2::replace(bytes, pattern, filler) });
    }
    None
}

/// Runs `work`. If that is marked `inline(always)`, it is compiled a second time for processors
/// with AVX2, with the functions above inlined and with shorter bit operations.
#[inline]
pub(crate) fn accelerated<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    {
        /// # Safety
        ///
        /// The processor has these features.
        #[target_feature(enable = "avx2,bmi1,bmi2")]
        fn with_features<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        if IN_USE.load(Relaxed) {
            // SAFETY: the processor has the features.
            return unsafe { with_features(work) };
        }
    }
    work()
}

/// Asks the processor to fetch the memory at `address`, which need not be valid.
#[inline]
#[allow(unused_variables)]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and every x86-64 processor has SSE.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
}
