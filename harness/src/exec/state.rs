//! What an instance keeps for subjects with threads or scopes.

use std::alloc::Layout;
use std::ptr::NonNull;

use crate::model::{BlockId, THREADS};
use crate::sys::Helper;

/// A call of a race.
pub(super) enum Queued {
    Allocate { id: BlockId, layout: Layout, zeroed: bool, answer: Option<NonNull<u8>> },
    Free(Released),
}

/// A block that has left the table, and is still live in the heap.
#[derive(Clone, Copy)]
pub(super) struct Released {
    pub block: NonNull<u8>,
    pub layout: Layout,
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
    pub freed: Vec<Released>,
}
