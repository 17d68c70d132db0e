//! A place in instrumented code.

/// A call to a hook, named in a way that does not depend on where its file was loaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Site(pub(crate) u64);

impl Site {
    /// `address` is where the call returns to, as the file counts. The length of the segment tells
    /// one file from another.
    #[must_use]
    #[inline]
    pub fn new(segment_length: u64, address: u64) -> Self {
        Self(segment_length << 40 | address & 0xffff_ffff)
    }

    /// One case of the `switch` that is here.
    #[inline]
    pub(super) fn case(self, index: u8) -> Self {
        Self(self.0 | u64::from(index) << 32)
    }

    /// Where to look for it in a table of `length`, in turn. Neighbours in the code stay neighbours.
    #[inline]
    pub(crate) fn slots(self, length: usize) -> impl Iterator<Item = usize> {
        let first = (self.0 as u32 / 4).wrapping_add(((self.0 >> 32) as u32).wrapping_mul(7));
        (0..16).map(move |step| (first as usize).wrapping_add(step * 1021) % length)
    }
}
