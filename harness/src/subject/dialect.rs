//! The language that a subject's adapter speaks, and what that changes about its calls.

use super::adapters::malloc::MALLOC_ALIGN;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dialect {
    /// A trait of Rust, whose requests are `Layout`s.
    Rust,
    /// The functions of `heapfuzz.h`.
    Plugin,
    /// `malloc` and its kin.
    Malloc,
}

impl Dialect {
    /// Whether it takes sizes that no `Layout` can hold.
    #[inline]
    pub fn takes_any_size(self) -> bool {
        self != Self::Rust
    }

    /// Whether it has C's own calls and their rules. What it gives for no bytes is then up to it.
    #[inline]
    pub fn has_malloc_rules(self) -> bool {
        self == Self::Malloc
    }

    /// A request with an alignment up to this goes to a function that is not told of it.
    pub fn plain_align(self) -> usize {
        if self == Self::Malloc { MALLOC_ALIGN } else { 1 }
    }

    /// Whether a block's usable size is all that a realloc may copy. A Rust slice may hide some
    /// rounding.
    pub fn has_exact_usable_sizes(self) -> bool {
        self != Self::Rust
    }
}
