//! Writing and checking a small block with few branches on its size, on any processor.
//!
//! Every block gets the same number of chunks, and those that would pass its end lie on its last.

const CHUNK: usize = 32;
const SMALL: usize = 256;

/// Where the last chunk starts, unless the block is too short or too long for these functions.
#[inline(always)]
fn last_chunk(bytes: &[u8]) -> Option<usize> {
    bytes.len().checked_sub(CHUNK).filter(|&last| last <= SMALL - CHUNK)
}

#[inline(always)]
fn starts(last: usize) -> [usize; SMALL / CHUNK] {
    std::array::from_fn(|index| (index * CHUNK).min(last))
}

/// Fills `bytes` with the start of `pattern`.
#[inline(always)]
pub(super) fn copy(bytes: &mut [u8], pattern: &[u8; SMALL]) -> Option<()> {
    for start in starts(last_chunk(bytes)?) {
        bytes[start..start + CHUNK].copy_from_slice(&pattern[start..start + CHUNK]);
    }
    Some(())
}

/// Whether `bytes` held the start of `pattern`. If so, it now holds `filler`.
#[inline(always)]
pub(super) fn replace(bytes: &mut [u8], pattern: &[u8; SMALL], filler: u8) -> Option<bool> {
    let (starts, mut differences) = (starts(last_chunk(bytes)?), [0u8; CHUNK]);
    for start in starts {
        let (found, wanted) = (&bytes[start..start + CHUNK], &pattern[start..start + CHUNK]);
        for index in 0..CHUNK {
            differences[index] |= found[index] ^ wanted[index];
        }
    }
    if differences != [0; CHUNK] {
        return Some(false);
    }
    for start in starts {
        bytes[start..start + CHUNK].fill(filler);
    }
    Some(true)
}
