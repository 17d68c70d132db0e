//! What an instance keeps for subjects with memory of their own, threads or scopes.

use std::alloc::Layout;
use std::ops::Range;
use std::ptr::NonNull;

use crate::model::{BlockId, THREADS};
use crate::sys::Helper;

#[derive(Default)]
pub(super) struct OwnMemory {
    /// What offsets count from: the segment of a static array, or the first block's mapping.
    pub start: Option<usize>,
    /// The memory that it has from elsewhere than the backing store.
    pub elsewhere: Vec<Range<usize>>,
    /// The store's count of calls when the regions were last brought up to date.
    pub seen_calls: u64,
    /// The bytes that loading it and its first block took: accessible, and in all.
    pub at_first: [usize; 2],
}

/// A call of a race.
pub(super) enum Queued {
    Allocate { id: BlockId, layout: Layout, zeroed: bool, answer: Option<NonNull<u8>> },
    Free { block: NonNull<u8>, layout: Layout },
}

#[derive(Default)]
pub(super) struct Threads {
    pub current: u8,
    /// By number. The first is this thread itself.
    pub running: [Option<Helper>; THREADS as usize],
    /// By thread, whether it has yet to get a block with no refusal by the backing store.
    pub is_new: [bool; THREADS as usize],
    /// By thread, the calls of the race that is being put together.
    pub queue: Option<[Vec<Queued>; THREADS as usize]>,
    pub races: u32,
}

#[derive(Default)]
pub(super) struct Scope {
    /// The blocks that were granted in it.
    pub blocks: Vec<BlockId>,
    /// Blocks of outer scopes whose free waits until this one is left.
    pub freed: Vec<(NonNull<u8>, Layout)>,
}
