//! The pattern that each live block holds.

use std::ops::Range;

use crate::arena::Arena;
use crate::arena::pattern::{self, Phase};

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
    phase: Phase,
    /// False if only the ends hold the pattern, or the block has no bytes.
    whole: bool,
}

/// Gives each block of a run its own pattern.
#[derive(Default)]
pub(super) struct Painter {
    phase: Phase,
    large_bytes: usize,
}

impl Painter {
    #[inline(always)]
    pub fn next(&mut self, start: usize, len: usize) -> Content {
        self.phase = self.phase.next();
        let mut whole = len > 0;
        if len > 2 * END_BYTES {
            whole = len <= LARGEST_WHOLE && self.large_bytes < WHOLE_BYTES_PER_RUN;
            self.large_bytes += if whole { len } else { 0 };
        }
        Content { start, len, phase: self.phase, whole }
    }
}

impl Content {
    /// Calls `each` on the painted parts among the first `limit` bytes until it finds something.
    #[inline(never)]
    fn find(
        self,
        arena: &mut Arena,
        limit: usize,
        mut each: impl FnMut(&mut [u8], Phase) -> Option<Range<usize>>,
    ) -> Option<Range<usize>> {
        let mut visit = |from: usize, to: usize| {
            let part = self.start + from..self.start + to.min(limit);
            let found = if part.is_empty() {
                None
            } else {
                each(arena.bytes(part.clone()), self.phase.plus(from))
            }?;
            Some(part.start + found.start..part.start + found.end)
        };
        match self.whole || self.len == 0 {
            true => visit(0, self.len),
            false => visit(0, END_BYTES).or_else(|| visit(self.len - END_BYTES, self.len)),
        }
    }

    #[inline(always)]
    pub fn paint(&self, arena: &mut Arena) {
        if self.whole {
            return pattern::write(arena.bytes(self.start..self.start + self.len), self.phase);
        }
        self.find(arena, self.len, move |bytes, phase| {
            pattern::write(bytes, phase);
            None
        });
    }

    /// Overwrites a block before its free, so that an allocator cannot count on what was there.
    /// If its content has changed, it gives the damage instead.
    #[inline(always)]
    pub fn wipe(&self, arena: &mut Arena) -> Option<Range<usize>> {
        if self.whole
            && pattern::replace(arena.bytes(self.start..self.start + self.len), self.phase, FREED)
        {
            return None;
        }
        self.find(arena, self.len, |bytes, phase| match pattern::replace(bytes, phase, FREED) {
            true => None,
            false => pattern::damage(bytes, phase),
        })
    }

    /// What has changed among the first `limit` bytes.
    pub fn damage(&self, arena: &mut Arena, limit: usize) -> Option<Range<usize>> {
        self.find(arena, limit, |bytes, phase| pattern::damage(bytes, phase))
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
