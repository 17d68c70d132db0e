//! The pattern that each live block holds.

use std::ops::Range;

use crate::arena::{Arena, pattern};

/// A run writes whole blocks until it has written this much, so that its time stays bounded.
const WHOLE_BYTES_PER_RUN: usize = 512 << 20;
/// Beyond that, or this size, a block holds its pattern only at its ends.
const LARGEST_WHOLE: usize = 32 << 20;
const END_BYTES: usize = 512;
const FREED: u8 = 0xdd;

/// Where a block's usable bytes are, and what they hold.
#[derive(Clone, Copy, Default)]
pub(crate) struct Content {
    pub start: usize,
    /// Zero in a heap that cannot be touched.
    pub len: usize,
    position: u32,
    whole: bool,
}

/// Gives each block of a run its own pattern.
#[derive(Default)]
pub(super) struct Painter {
    blocks: u32,
    bytes: usize,
}

impl Painter {
    #[inline]
    pub fn next(&mut self, start: usize, len: usize) -> Content {
        self.blocks = self.blocks.wrapping_add(1);
        let whole =
            len <= 2 * END_BYTES || (len <= LARGEST_WHOLE && self.bytes < WHOLE_BYTES_PER_RUN);
        self.bytes += if whole { len } else { 0 };
        Content { start, len, position: self.blocks.wrapping_mul(1237), whole }
    }
}

impl Content {
    /// Calls `each` on the painted parts among the first `limit` bytes, with their places in the
    /// block, until it finds something.
    #[inline]
    fn find(
        &self,
        arena: &mut Arena,
        limit: usize,
        mut each: impl FnMut(&mut [u8], usize) -> Option<Range<usize>>,
    ) -> Option<Range<usize>> {
        let mut visit = |from: usize, to: usize| {
            let part = self.start + from..self.start + to.min(limit);
            let found = if part.is_empty() { None } else { each(arena.bytes(part.clone()), from) }?;
            Some(part.start + found.start..part.start + found.end)
        };
        match self.whole {
            true => visit(0, self.len),
            false => visit(0, END_BYTES).or_else(|| visit(self.len - END_BYTES, self.len)),
        }
    }

    #[inline]
    pub fn paint(&self, arena: &mut Arena) {
        self.find(arena, self.len, |bytes, from| {
            pattern::write(bytes, self.position as usize + from);
            None
        });
    }

    /// Overwrites a block before its free, so that an allocator cannot count on what was there.
    #[inline]
    pub fn wipe(&self, arena: &mut Arena) {
        self.find(arena, self.len, |bytes, _| {
            bytes.fill(FREED);
            None
        });
    }

    /// What has changed among the first `limit` bytes.
    #[inline]
    pub fn damage(&self, arena: &mut Arena, limit: usize) -> Option<Range<usize>> {
        self.find(arena, limit, |bytes, from| pattern::damage(bytes, self.position as usize + from))
    }

    /// From the first to the last of the first `limit` bytes that is not zero.
    pub fn not_zero(&self, arena: &mut Arena, limit: usize) -> Option<Range<usize>> {
        self.find(arena, limit, |bytes, _| {
            if bytes.iter().fold(0, |any, byte| any | byte) == 0 {
                return None;
            }
            let set = |byte: &u8| *byte != 0;
            Some(bytes.iter().position(set)?..bytes.iter().rposition(set)? + 1)
        })
    }
}
