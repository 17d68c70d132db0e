//! The bytes that fill new heaps, guards and live blocks.
//!
//! All are windows on one endless sequence, so that writing is a `memcpy` and checking a `memcmp`.

use std::ops::Range;

/// A prime, so that a copy shifted by a power of two does not match.
pub(crate) const PERIOD: usize = 4093;

/// Two periods, so that any window of one period is contiguous. No byte is zero.
static SEQUENCE: [u8; 2 * PERIOD] = {
    let (mut bytes, mut state, mut index) = ([0; 2 * PERIOD], 1u64, 0);
    while index < PERIOD {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        bytes[index] = ((state >> 33) % 255) as u8 + 1;
        bytes[index + PERIOD] = bytes[index];
        index += 1;
    }
    bytes
};

#[inline]
fn window(position: usize) -> &'static [u8] {
    &SEQUENCE[position % PERIOD..][..PERIOD]
}

/// Fills `bytes` with the sequence from `position` on.
#[inline]
pub(crate) fn write(bytes: &mut [u8], position: usize) {
    let window = window(position);
    if bytes.len() <= PERIOD {
        return bytes.copy_from_slice(&window[..bytes.len()]);
    }
    for chunk in bytes.chunks_mut(PERIOD) {
        chunk.copy_from_slice(&window[..chunk.len()]);
    }
}

/// From the first to the last byte that differs from the sequence at `position`.
#[inline]
pub(crate) fn damage(bytes: &[u8], position: usize) -> Option<Range<usize>> {
    let window = window(position);
    let intact = |chunk: &[u8]| *chunk == window[..chunk.len()];
    let whole =
        if bytes.len() <= PERIOD { intact(bytes) } else { bytes.chunks(PERIOD).all(intact) };
    if whole { None } else { locate(bytes, window) }
}

#[cold]
fn locate(bytes: &[u8], window: &[u8]) -> Option<Range<usize>> {
    let differs = |index: &usize| bytes[*index] != window[index % PERIOD];
    Some((0..bytes.len()).find(differs)?..(0..bytes.len()).rfind(differs)? + 1)
}
