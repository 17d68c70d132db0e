//! Frames and ranges of them, as plain values.

use core::ops::Range;

/// One 4 KiB frame of physical memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Frame {
    /// At most `usize::MAX / SIZE`, so adding one never overflows.
    number: usize,
}

impl Frame {
    /// The bytes in a frame.
    pub const SIZE: usize = 4096;

    /// The frame that holds `address`.
    #[must_use]
    pub const fn containing(address: usize) -> Self {
        Self { number: address / Self::SIZE }
    }

    /// How many frames lie below this one.
    #[must_use]
    pub const fn number(self) -> usize {
        self.number
    }

    /// The address of the frame's first byte.
    #[must_use]
    pub const fn start_address(self) -> usize {
        self.number * Self::SIZE
    }
}

/// Consecutive frames from a start to an end, both included. All empty ranges are equal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FrameRange {
    start: Frame,
    end: Frame,
}

impl FrameRange {
    /// The frames from `start` to `end`, both included. Empty if `start` is above `end`.
    #[must_use]
    pub const fn new(start: Frame, end: Frame) -> Self {
        if start.number > end.number {
            return Self::empty();
        }
        Self { start, end }
    }

    /// No frames.
    #[must_use]
    pub const fn empty() -> Self {
        Self { start: Frame { number: 1 }, end: Frame { number: 0 } }
    }

    /// The first frame. That of an empty range means nothing, and is above its end.
    #[must_use]
    pub const fn start(&self) -> Frame {
        self.start
    }

    /// The last frame.
    #[must_use]
    pub const fn end(&self) -> Frame {
        self.end
    }

    /// Whether the range has no frame.
    #[must_use]
    pub const fn is_empty(&self) -> bool {
        self.start.number > self.end.number
    }

    /// Whether `frame` is in the range.
    #[must_use]
    pub const fn contains(&self, frame: Frame) -> bool {
        self.start.number <= frame.number && frame.number <= self.end.number
    }

    /// The address of the first frame's first byte.
    #[must_use]
    pub const fn start_address(&self) -> usize {
        self.start.start_address()
    }

    /// The number of frames.
    #[must_use]
    pub const fn size_in_frames(&self) -> usize {
        self.end.number + 1 - self.start.number
    }

    /// The number of bytes, or `usize::MAX` for the whole address space, which has one more.
    #[must_use]
    pub const fn size_in_bytes(&self) -> usize {
        self.size_in_frames().saturating_mul(Frame::SIZE)
    }

    /// Whether the byte at `address` is in the range.
    #[must_use]
    pub const fn contains_address(&self, address: usize) -> bool {
        self.contains(Frame::containing(address))
    }

    /// How far `address` lies from the range's start, if it is in the range.
    #[must_use]
    pub fn offset_of_address(&self, address: usize) -> Option<usize> {
        self.contains_address(address).then(|| address - self.start_address())
    }

    /// The address `offset` bytes from the range's start, if it is in the range.
    #[must_use]
    pub fn address_at_offset(&self, offset: usize) -> Option<usize> {
        let address = self.start_address().checked_add(offset);
        address.filter(|&address| self.contains_address(address))
    }

    /// The smallest range that holds this one and `frame`.
    #[must_use]
    pub fn to_extended(&self, frame: Frame) -> Self {
        if self.is_empty() {
            return Self::new(frame, frame);
        }
        Self::new(self.start.min(frame), self.end.max(frame))
    }

    /// The frames with these numbers, all of which exist.
    pub(super) fn from_numbers(Range { start, end }: Range<usize>) -> Self {
        match end.checked_sub(1) {
            Some(last) => Self::new(Frame { number: start }, Frame { number: last }),
            None => Self::empty(),
        }
    }

    pub(super) fn numbers(&self) -> Range<usize> {
        self.start.number..self.end.number + 1
    }
}
