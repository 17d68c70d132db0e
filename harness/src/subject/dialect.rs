//! The language that a subject's adapter speaks, and what that changes about its calls.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dialect {
    /// A trait of Rust, whose requests are `Layout`s.
    Rust,
    /// The functions of `heapfuzz.h`.
    Plugin,
    /// `malloc` and its kin.
    #[cfg_attr(not(feature = "plugin"), allow(dead_code))]
    Malloc,
}

impl Dialect {
    /// Whether it takes sizes that no `Layout` can hold.
    #[inline]
    pub fn takes_any_size(self) -> bool {
        self != Self::Rust
    }

    /// Whether it has C's own calls and their rules. Its realloc then keeps only the alignment of
    /// `malloc`, and what it gives for no bytes is up to it.
    #[inline]
    pub fn has_malloc_rules(self) -> bool {
        self == Self::Malloc
    }

    /// Whether a block's usable size is all that a realloc may copy. A Rust slice may hide some
    /// rounding.
    pub fn has_exact_usable_sizes(self) -> bool {
        self != Self::Rust
    }
}
