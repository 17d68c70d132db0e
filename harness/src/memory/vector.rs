//! Writing and checking a small block without a branch on its size.
//!
//! Sizes in a trace are unpredictable, so `memcpy` and `memcmp` spend more on mispredicted branches
//! than on the bytes. AVX-512's masked accesses need none. Each function gives `None` for a larger
//! block, on another processor, or if `HEAPFUZZ_NO_AVX512` is set.

use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Set only if the processor has AVX-512BW, BMI1 and BMI2.
static IN_USE: AtomicBool = AtomicBool::new(false);

/// Says whether AVX-512 is now in use.
pub(super) fn choose(wanted: bool) -> bool {
    #[cfg(target_arch = "x86_64")]
    let present = is_x86_feature_detected!("avx512bw")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2");
    #[cfg(not(target_arch = "x86_64"))]
    let present = false;
    IN_USE.store(wanted && present, Relaxed);
    wanted && present
}

pub(super) fn detect() {
    static DETECT: Once = Once::new();
    DETECT.call_once(|| _ = choose(std::env::var_os("HEAPFUZZ_NO_AVX512").is_none()));
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;
    use std::hint::select_unpredictable;

    /// The largest block handled here, and the length of a pattern.
    pub const SMALL: usize = 256;
    const LANE: usize = 64;

    /// By a block's length, the bytes of each lane that belong to it.
    static MASKS: [[u64; SMALL / LANE]; SMALL + 1] = {
        let (mut masks, mut len) = ([[0; SMALL / LANE]; SMALL + 1], 1);
        while len <= SMALL {
            masks[len] = masks[len - 1];
            masks[len][(len - 1) / LANE] |= 1 << ((len - 1) % LANE);
            len += 1;
        }
        masks
    };

    /// Even a lane with an empty mask fetches its cache line, so it is pointed at the first.
    #[inline]
    fn place(start: *mut u8, lane: usize, mask: u64) -> *mut i8 {
        start.wrapping_add(select_unpredictable(mask == 0, 0, lane * LANE)).cast()
    }

    /// # Safety
    ///
    /// The processor has AVX-512BW.
    #[inline]
    #[target_feature(enable = "avx512bw")]
    pub fn copy(bytes: &mut [u8], pattern: &[u8; SMALL]) {
        for (lane, &mask) in MASKS[bytes.len()].iter().enumerate() {
            // SAFETY: the load is inside `pattern`, and the mask keeps the store inside `bytes`.
            unsafe {
                let wanted = _mm512_loadu_si512(pattern.as_ptr().add(lane * LANE).cast());
                _mm512_mask_storeu_epi8(place(bytes.as_mut_ptr(), lane, mask), mask, wanted);
            }
        }
    }

    /// # Safety
    ///
    /// The processor has AVX-512BW.
    #[inline]
    #[target_feature(enable = "avx512bw")]
    pub fn replace(bytes: &mut [u8], pattern: &[u8; SMALL], filler: u8) -> bool {
        let (masks, start) = (&MASKS[bytes.len()], bytes.as_mut_ptr());
        let mut differences = _mm512_setzero_si512();
        for (lane, &mask) in masks.iter().enumerate() {
            // SAFETY: one load is inside `pattern`, and the mask keeps the other inside `bytes`.
            unsafe {
                let wanted = _mm512_loadu_si512(pattern.as_ptr().add(lane * LANE).cast());
                let found = _mm512_mask_loadu_epi8(wanted, mask, place(start, lane, mask));
                differences = _mm512_or_si512(differences, _mm512_xor_si512(found, wanted));
            }
        }
        if _mm512_test_epi64_mask(differences, differences) != 0 {
            return false;
        }
        for (lane, &mask) in masks.iter().enumerate() {
            // SAFETY: the mask keeps the store inside `bytes`.
            unsafe {
                _mm512_mask_storeu_epi8(
                    place(start, lane, mask),
                    mask,
                    _mm512_set1_epi8(filler as i8),
                )
            };
        }
        true
    }
}

/// Fills `bytes` with the start of `pattern`.
#[inline]
#[allow(unused_variables)]
pub(super) fn copy(bytes: &mut [u8], pattern: &[u8; 256]) -> Option<()> {
    #[cfg(target_arch = "x86_64")]
    if bytes.len() <= x86::SMALL && IN_USE.load(Relaxed) {
        // SAFETY: the processor has the feature.
        unsafe { x86::copy(bytes, pattern) };
        return Some(());
    }
    None
}

/// Whether `bytes` held the start of `pattern`. If so, it now holds `filler`.
#[inline]
#[allow(unused_variables)]
pub(super) fn replace(bytes: &mut [u8], pattern: &[u8; 256], filler: u8) -> Option<bool> {
    #[cfg(target_arch = "x86_64")]
    if bytes.len() <= x86::SMALL && IN_USE.load(Relaxed) {
        // SAFETY: the processor has the feature.
        return Some(unsafe { x86::replace(bytes, pattern, filler) });
    }
    None
}

/// Runs `work`. If that is marked `inline(always)`, it is compiled a second time for processors
/// with AVX-512, with the functions above inlined and with shorter bit operations.
#[inline(always)]
pub(crate) fn accelerated<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    {
        /// # Safety
        ///
        /// The processor has these features.
        #[target_feature(enable = "avx512bw,bmi1,bmi2")]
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
