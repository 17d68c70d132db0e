//! Blocks of 32 to 256 bytes as eight chunks. Those that would pass the end lie on the last one.

use std::arch::x86_64::*;

const CHUNK: usize = 32;
const SMALL: usize = 256;

#[inline]
pub fn takes(length: usize) -> bool {
    (CHUNK..=SMALL).contains(&length)
}

#[inline]
fn starts(length: usize) -> [usize; SMALL / CHUNK] {
    assert!(takes(length));
    let last = length - CHUNK;
    let at = |index: usize| last.min(index * CHUNK);
    [0, at(1), at(2), at(3), at(4), at(5), at(6), last]
}

/// # Safety
///
/// The processor has AVX2.
#[inline]
#[target_feature(enable = "avx2")]
pub fn copy(bytes: &mut [u8], pattern: &[u8; SMALL]) {
    for start in starts(bytes.len()) {
        // SAFETY: the chunk is inside both.
        unsafe {
            let wanted = _mm256_loadu_si256(pattern.as_ptr().add(start).cast());
            _mm256_storeu_si256(bytes.as_mut_ptr().add(start).cast(), wanted);
        }
    }
}

/// # Safety
///
/// The processor has AVX2.
#[inline]
#[target_feature(enable = "avx2")]
pub fn replace(bytes: &mut [u8], pattern: &[u8; SMALL], filler: u8) -> bool {
    let (starts, mut differences) = (starts(bytes.len()), _mm256_setzero_si256());
    for start in starts {
        // SAFETY: the chunk is inside both.
        unsafe {
            let wanted = _mm256_loadu_si256(pattern.as_ptr().add(start).cast());
            let found = _mm256_loadu_si256(bytes.as_ptr().add(start).cast());
            differences = _mm256_or_si256(differences, _mm256_xor_si256(found, wanted));
        }
    }
    if _mm256_testz_si256(differences, differences) == 0 {
        return false;
    }
    let filler = _mm256_set1_epi8(filler as i8);
    for start in starts {
        // SAFETY: the chunk is inside `bytes`.
        unsafe { _mm256_storeu_si256(bytes.as_mut_ptr().add(start).cast(), filler) };
    }
    true
}
