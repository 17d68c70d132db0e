//! Physical frames with owning handles: [`FrameAllocator`] and [`AllocatedFrames`].

mod allocated;
mod bitmap;
mod range;
#[cfg(feature = "alloc")]
mod region;
mod table;

use core::fmt;
use core::ops::Range;

use lock_api::{Mutex, RawMutex};

use self::allocated::Owner;
pub use self::allocated::{AllocatedFrame, AllocatedFrames};
pub use self::range::{Frame, FrameRange};
#[cfg(feature = "alloc")]
pub use self::region::Frames;
pub use self::table::RegionKind;
use self::table::Table;
use crate::{AllocError, InitError, SpinLock};

/// The words of bitmap that a region of `frames` frames needs.
#[must_use]
pub const fn bitmap_words(frames: usize) -> usize {
    frames.div_ceil(bitmap::WORD_BITS)
}

/// Hands out physical 4 KiB frames, and never touches them.
///
/// ```text
///  table     | general, bitmap | reserved, bitmap | general, bitmap | ... up to REGIONS
///                1 1 0 0 1 0         0 1 0              0 0 0 0
///  frames      | # # . . # . |     | . # . |          | . . . . |       # owned  . free
/// ```
///
/// Each region brings its own bitmap, a `B`, with one bit for each frame. That is all the metadata
/// it will ever need, so freeing and splitting cannot run out of any, and free neighbours are one
/// run without being merged. An allocation can span regions that touch.
///
/// Handles return their frames on drop from any thread, so the state is behind the lock `R`.
///
/// # Cost
///
/// | Operation | Time |
/// |---|---|
/// | `allocate` | O(bitmap words and free runs up to the end of the result) |
/// | `allocate_at`, dropping a handle | O(log regions + bitmap words of the range) |
/// | `add_region` | O(regions) |
/// | splitting or merging handles, `free_frames` | O(1) |
///
/// A bitmap is cleared as allocations first reach into it, so it may be given as garbage.
///
/// # Overhead
///
/// None in the frames. Outside them 32 KiB of bitmap for each GiB, and a table entry per region.
///
/// # Drawbacks
///
/// - A search for many frames passes over every shorter run below the one that fits.
/// - Dropping a handle takes the lock. If an interrupt handler does that, `R` must mask interrupts.
/// - Addresses are `usize`, so a 32-bit kernel cannot manage memory above 4 GiB.
///
/// # Example
///
/// ```
/// use heapfuzz_allocators::frames::{Frame, FrameAllocator, FrameRange, RegionKind, bitmap_words};
///
/// static FRAMES: FrameAllocator<[usize; bitmap_words(256)]> = FrameAllocator::new();
///
/// let ram = FrameRange::new(Frame::containing(0x10_0000), Frame::containing(0x1f_ffff));
/// FRAMES.add_region(ram, RegionKind::General, [0; _])?;
///
/// let frames = FRAMES.allocate(4)?;
/// let (guard, stack) = frames.split(Frame::containing(0x10_1000)).unwrap();
/// assert_eq!(stack.size_in_frames(), 3);
/// drop(guard);
/// assert_eq!(FRAMES.free_frames(), 253);
/// # Ok::<(), Box<dyn core::error::Error>>(())
/// ```
pub struct FrameAllocator<B = &'static mut [usize], const REGIONS: usize = 32, R = SpinLock> {
    table: Mutex<R, Table<B, REGIONS>>,
}

impl<B, const REGIONS: usize, R> FrameAllocator<B, REGIONS, R>
where
    B: AsRef<[usize]> + AsMut<[usize]> + Send,
    R: RawMutex + Sync,
{
    /// An allocator with no frames.
    #[must_use]
    pub const fn new() -> Self {
        Self { table: Mutex::new(Table::new()) }
    }

    /// Adds free frames, with a `bitmap` of at least [`bitmap_words`] words to track them in.
    ///
    /// # Errors
    ///
    /// - [`InitError::TooSmall`] if `frames` is empty.
    /// - [`InitError::Overlap`] if the allocator already has one of them.
    /// - [`InitError::OutOfMemory`] if the bitmap is too short, or there are `REGIONS` regions.
    pub fn add_region(
        &self,
        frames: FrameRange,
        kind: RegionKind,
        bitmap: B,
    ) -> Result<(), InitError> {
        self.table.lock().add(frames.numbers(), kind, bitmap)
    }

    /// Allocates the lowest `count` consecutive general frames.
    ///
    /// # Errors
    ///
    /// [`AllocError::InvalidArgument`] if `count` is zero, and [`AllocError::OutOfMemory`] if no
    /// run of free general frames is that long.
    pub fn allocate(&self, count: usize) -> Result<AllocatedFrames<'_>, AllocError> {
        self.take(count, |table| table.take_first(count, 1))
    }

    /// Allocates `count` frames of either kind, from the one that starts at `address`.
    ///
    /// # Errors
    ///
    /// - [`AllocError::InvalidAlignment`] if no frame starts at `address`.
    /// - [`AllocError::InvalidArgument`] if `count` is zero.
    /// - [`AllocError::OutOfMemory`] if any of the frames is owned, or is in no region.
    pub fn allocate_at(
        &self,
        address: usize,
        count: usize,
    ) -> Result<AllocatedFrames<'_>, AllocError> {
        if !address.is_multiple_of(Frame::SIZE) {
            return Err(AllocError::InvalidAlignment);
        }
        self.take(count, |table| table.take_at(address / Frame::SIZE, count))
    }

    /// The number of frames, general and reserved, that no handle owns.
    #[must_use]
    pub fn free_frames(&self) -> usize {
        self.table.lock().free()
    }

    fn take(
        &self,
        count: usize,
        take: impl FnOnce(&mut Table<B, REGIONS>) -> Option<Range<usize>>,
    ) -> Result<AllocatedFrames<'_>, AllocError> {
        if count == 0 {
            return Err(AllocError::InvalidArgument);
        }
        let numbers = take(&mut self.table.lock()).ok_or(AllocError::OutOfMemory)?;
        Ok(AllocatedFrames::new(FrameRange::from_numbers(numbers), self))
    }
}

impl<B, const REGIONS: usize, R> Owner for FrameAllocator<B, REGIONS, R>
where
    B: AsRef<[usize]> + AsMut<[usize]> + Send,
    R: RawMutex + Sync,
{
    fn release(&self, frames: FrameRange) {
        self.table.lock().release(frames.numbers());
    }
}

impl<B, const REGIONS: usize, R> Default for FrameAllocator<B, REGIONS, R>
where
    B: AsRef<[usize]> + AsMut<[usize]> + Send,
    R: RawMutex + Sync,
{
    fn default() -> Self {
        Self::new()
    }
}

impl<B, const REGIONS: usize, R> fmt::Debug for FrameAllocator<B, REGIONS, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FrameAllocator").finish_non_exhaustive()
    }
}
