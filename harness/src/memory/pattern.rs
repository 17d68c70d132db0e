//! The bytes that fill new heaps, guards and live blocks.
//!
//! All are windows on one endless sequence, so that writing is a `memcpy` and checking a `memcmp`.

use std::ops::Range;

use super::vector;

/// A prime, so that a copy shifted by a power of two does not match.
const PERIOD: usize = 4093;
/// glibc hands longer copies to an instruction that is slow on unaligned bytes.
const WRITTEN_AT_ONCE: usize = 2048;
/// A whole guard page. A few bytes left over next to a page with no access are slow to compare.
const COMPARED_AT_ONCE: usize = 4096;

/// Over two periods, so that any window of a page is contiguous. No byte is zero.
static SEQUENCE: [u8; 8192] = {
    let (mut bytes, mut state, mut index) = ([0; 8192], 1u64, 0);
    while index < bytes.len() {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        bytes[index] =
            if index < PERIOD { ((state >> 33) % 255) as u8 + 1 } else { bytes[index - PERIOD] };
        index += 1;
    }
    bytes
};

/// A place in the sequence.
#[derive(Clone, Copy, Default)]
pub(crate) struct Phase(u16);

impl Phase {
    #[inline]
    pub fn plus(self, bytes: usize) -> Self {
        if bytes == 0 { self } else { Self(((usize::from(self.0) + bytes) % PERIOD) as u16) }
    }

    /// Far from those of the numbers near it.
    #[inline]
    pub fn nth(number: u32) -> Self {
        Self((number.wrapping_mul(1237) % 4096) as u16)
    }

    #[inline]
    fn window<const LENGTH: usize>(self) -> &'static [u8; LENGTH] {
        SEQUENCE[usize::from(self.0 % 4096)..].first_chunk().expect("the sequence is long enough")
    }
}

/// Fills `bytes` with the sequence from `phase` on.
#[inline]
pub(crate) fn write(bytes: &mut [u8], phase: Phase) {
    #[inline(never)]
    fn write_any(bytes: &mut [u8], mut phase: Phase) {
        for piece in bytes.chunks_mut(WRITTEN_AT_ONCE) {
            piece.copy_from_slice(&phase.window::<WRITTEN_AT_ONCE>()[..piece.len()]);
            phase = phase.plus(WRITTEN_AT_ONCE);
        }
    }
    vector::copy(bytes, phase.window()).unwrap_or_else(|| write_any(bytes, phase));
}

/// Fills `bytes` with `filler` if they hold the sequence from `phase` on, and says whether they did.
#[inline]
pub(crate) fn replace(bytes: &mut [u8], phase: Phase, filler: u8) -> bool {
    #[inline(never)]
    fn replace_any(bytes: &mut [u8], phase: Phase, filler: u8) -> bool {
        damage(bytes, phase).is_none().then(|| bytes.fill(filler)).is_some()
    }
    vector::replace(bytes, phase.window(), filler)
        .unwrap_or_else(|| replace_any(bytes, phase, filler))
}

/// From the first to the last byte that differs from the sequence at `phase`.
pub(crate) fn damage(bytes: &[u8], phase: Phase) -> Option<Range<usize>> {
    let mut next = phase;
    let whole = bytes.chunks(COMPARED_AT_ONCE).all(|piece| {
        let window: &[u8; COMPARED_AT_ONCE] = next.window();
        next = next.plus(COMPARED_AT_ONCE);
        *piece == window[..piece.len()]
    });
    if whole { None } else { locate(bytes, phase.window::<PERIOD>()) }
}

#[cold]
fn locate(bytes: &[u8], window: &[u8]) -> Option<Range<usize>> {
    let differs = |index: &usize| bytes[*index] != window[index % PERIOD];
    Some((0..bytes.len()).find(differs)?..(0..bytes.len()).rfind(differs)? + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_path_of_this_processor_writes_and_checks_each_byte() {
        for wanted in [false, true] {
            if vector::choose(wanted) != wanted {
                println!("skipped: this processor has no AVX2");
            }
            for len in 0..300 {
                let (mut bytes, phase) = (vec![0; len + 2], Phase::nth(len as u32));
                for spoilt in (1..=len).step_by(7).chain((len > 0).then_some(len)) {
                    write(&mut bytes[1..=len], phase);
                    bytes[spoilt] ^= 1;
                    assert!(!replace(&mut bytes[1..=len], phase, 9));
                    assert_eq!(damage(&bytes[1..=len], phase), Some(spoilt - 1..spoilt));
                }
                write(&mut bytes[1..=len], phase);
                assert!(replace(&mut bytes[1..=len], phase, 9));
                assert_eq!(bytes, [vec![0], vec![9; len], vec![0]].concat());
            }
        }
    }
}
