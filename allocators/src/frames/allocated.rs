//! The handles that own frames.

use core::marker::PhantomData;
use core::ops::Deref;
use core::{fmt, mem, ptr};

use super::{Frame, FrameRange};

/// An allocator as its handles see it, with its type parameters erased.
pub(super) trait Owner: Sync {
    fn release(&self, frames: FrameRange);
}

/// Owns a range of frames, and returns it to its allocator on drop.
///
/// No two handles share a frame. Splitting and merging are O(1) and need no metadata.
#[must_use = "dropping the handle frees its frames"]
pub struct AllocatedFrames<'a> {
    frames: FrameRange,
    owner: Option<&'a dyn Owner>,
}

impl<'a> AllocatedFrames<'a> {
    /// A handle that owns nothing.
    pub const fn empty() -> Self {
        Self { frames: FrameRange::empty(), owner: None }
    }

    pub(super) fn new(frames: FrameRange, owner: &'a dyn Owner) -> Self {
        Self { frames, owner: Some(owner) }
    }

    /// Takes over the frames of `other`, which lie directly before or after these.
    ///
    /// # Errors
    ///
    /// Gives `other` back if it lies elsewhere or is from another allocator, or if either handle is
    /// empty and so lies nowhere.
    pub fn merge(&mut self, mut other: Self) -> Result<(), Self> {
        let (ours, theirs) = (self.frames.numbers(), other.frames.numbers());
        let touch = ours.end == theirs.start || theirs.end == ours.start;
        let same_owner = self.owner.zip(other.owner).is_some_and(|(a, b)| ptr::addr_eq(a, b));
        if !touch || !same_owner || self.is_empty() || other.is_empty() {
            return Err(other);
        }
        let gained = other.disown();
        self.frames = self.to_extended(gained.start()).to_extended(gained.end());
        Ok(())
    }

    /// Splits into the frames below `at_frame` and those from it on. As with
    /// [`split_at`](slice::split_at), either half may be empty.
    ///
    /// # Errors
    ///
    /// Gives `self` back if `at_frame` is neither in the range nor directly after it, which is
    /// always so for an empty handle.
    pub fn split(mut self, at_frame: Frame) -> Result<(Self, Self), Self> {
        let (all, at) = (self.frames.numbers(), at_frame.number());
        if self.is_empty() || !(all.start..=all.end).contains(&at) {
            return Err(self);
        }
        self.disown();
        let half = |numbers| Self { frames: FrameRange::from_numbers(numbers), owner: self.owner };
        Ok((half(all.start..at), half(at..all.end)))
    }

    /// The one frame that this handle owns.
    ///
    /// # Panics
    ///
    /// Unless it owns exactly one.
    #[must_use]
    pub fn as_allocated_frame(&self) -> AllocatedFrame<'_> {
        assert_eq!(self.size_in_frames(), 1, "the handle must own exactly one frame");
        AllocatedFrame { frame: self.start(), handle: PhantomData }
    }

    fn disown(&mut self) -> FrameRange {
        mem::replace(&mut self.frames, FrameRange::empty())
    }
}

impl Deref for AllocatedFrames<'_> {
    type Target = FrameRange;

    fn deref(&self) -> &FrameRange {
        &self.frames
    }
}

impl Drop for AllocatedFrames<'_> {
    fn drop(&mut self) {
        if let Some(owner) = self.owner.filter(|_| !self.is_empty()) {
            owner.release(self.frames);
        }
    }
}

impl fmt::Debug for AllocatedFrames<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AllocatedFrames").field(&self.frames).finish()
    }
}

/// A frame that stays allocated for `'a`, because its [`AllocatedFrames`] is borrowed.
#[derive(Debug)]
pub struct AllocatedFrame<'a> {
    frame: Frame,
    handle: PhantomData<&'a FrameRange>,
}

impl Deref for AllocatedFrame<'_> {
    type Target = Frame;

    fn deref(&self) -> &Frame {
        &self.frame
    }
}
