//! One bit for each frame of a region.

use core::ops::Range;

pub(super) const WORD_BITS: usize = usize::BITS as usize;

/// Bits that are set for taken frames, over storage that may start out as garbage.
#[derive(Debug)]
pub(super) struct Bitmap<B> {
    words: B,
    /// Words from here on count as zero, whatever they hold, so a new bitmap costs nothing.
    written: usize,
    /// Words below here have every bit set, so a search for a free frame can skip them.
    full: usize,
}

impl<B: AsRef<[usize]> + AsMut<[usize]>> Bitmap<B> {
    pub(super) fn new(words: B) -> Self {
        Self { words, written: 0, full: 0 }
    }

    pub(super) fn first_taken(&self, bits: Range<usize>) -> Option<usize> {
        self.first_set(bits, |word| word)
    }

    pub(super) fn first_free(&self, bits: Range<usize>) -> Option<usize> {
        let start = bits.start.max(self.full * WORD_BITS);
        let unwritten = start.max(self.written * WORD_BITS);
        self.first_set(start..bits.end, |word| !word)
            .or((unwritten < bits.end).then_some(unwritten))
    }

    pub(super) fn take(&mut self, bits: Range<usize>) {
        let words = self.words.as_mut();
        let written = self.written.max(bits.end.div_ceil(WORD_BITS));
        words[self.written..written].fill(0);
        self.written = written;
        masks(bits).for_each(|(index, mask)| words[index] |= mask);
        while self.full < written && words[self.full] == usize::MAX {
            self.full += 1;
        }
    }

    pub(super) fn release(&mut self, bits: Range<usize>) {
        self.full = self.full.min(bits.start / WORD_BITS);
        masks(bits).for_each(|(index, mask)| self.words.as_mut()[index] &= !mask);
    }

    /// The lowest of the written `bits` that is set in the `view` of its word.
    fn first_set(&self, bits: Range<usize>, view: impl Fn(usize) -> usize) -> Option<usize> {
        let words = self.words.as_ref();
        masks(bits.start..bits.end.min(self.written * WORD_BITS)).find_map(|(index, mask)| {
            let hits = view(words[index]) & mask;
            (hits != 0).then(|| index * WORD_BITS + hits.trailing_zeros() as usize)
        })
    }
}

/// The index of each word that holds some of `bits`, with the mask of those that it holds.
fn masks(bits: Range<usize>) -> impl Iterator<Item = (usize, usize)> {
    let end = if bits.is_empty() { 0 } else { bits.end.div_ceil(WORD_BITS) };
    (bits.start / WORD_BITS..end).map(move |index| {
        let first = index * WORD_BITS;
        let skipped_below = bits.start.saturating_sub(first);
        let skipped_above = (first + WORD_BITS).saturating_sub(bits.end);
        (index, (usize::MAX << skipped_below) & (usize::MAX >> skipped_above))
    })
}
