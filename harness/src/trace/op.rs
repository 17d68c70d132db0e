//! The operations of a trace.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Names a block from its allocation to its free, after which the number may be used again.
pub type BlockId = u32;

/// A power of two.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Align(u8);

impl Align {
    /// No alignment.
    pub const ONE: Self = Self(0);

    /// `None` unless `bytes` is a power of two.
    #[must_use]
    pub fn new(bytes: usize) -> Option<Self> {
        bytes.is_power_of_two().then(|| Self(bytes.trailing_zeros() as u8))
    }

    /// Two to the power of `log2`, modulo 64.
    #[must_use]
    pub const fn from_log2(log2: u8) -> Self {
        Self(log2 % 64)
    }

    /// The exponent.
    #[must_use]
    pub const fn log2(self) -> u8 {
        self.0
    }

    /// The alignment in bytes.
    #[must_use]
    #[inline]
    pub const fn bytes(self) -> usize {
        1 << (self.0 % 64)
    }
}

/// A region's size, and how far it starts past an aligned address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct Shape {
    pub size: usize,
    pub offset: usize,
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.size)?;
        match self.offset {
            0 => Ok(()),
            offset => write!(f, " offset {offset}"),
        }
    }
}

/// Where an added region lies, seen from all the earlier ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Side {
    Above,
    Below,
}

/// One line of a trace. `at` counts from the heap's first byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Op {
    Alloc { block: BlockId, size: usize, align: Align, zeroed: bool },
    AllocAt { block: BlockId, size: usize, align: Align, zeroed: bool, at: usize },
    Free { block: BlockId },
    Realloc { block: BlockId, size: usize },
    Extend { by: usize },
    Region(Shape, Side),
}

impl Op {
    /// A plain allocation.
    #[must_use]
    pub const fn alloc(block: BlockId, size: usize, align: Align) -> Self {
        Self::Alloc { block, size, align, zeroed: false }
    }

    /// The block that the operation is about.
    #[must_use]
    pub fn block(mut self) -> Option<BlockId> {
        self.block_mut().copied()
    }

    pub(crate) fn block_mut(&mut self) -> Option<&mut BlockId> {
        match self {
            Self::Alloc { block, .. }
            | Self::AllocAt { block, .. }
            | Self::Free { block }
            | Self::Realloc { block, .. } => Some(block),
            Self::Extend { .. } | Self::Region(..) => None,
        }
    }

    /// The bytes requested, or added to the heap.
    pub(crate) fn size(mut self) -> Option<usize> {
        self.size_mut().copied()
    }

    pub(crate) fn size_mut(&mut self) -> Option<&mut usize> {
        match self {
            Self::Alloc { size, .. }
            | Self::AllocAt { size, .. }
            | Self::Realloc { size, .. }
            | Self::Extend { by: size }
            | Self::Region(Shape { size, .. }, _) => Some(size),
            Self::Free { .. } => None,
        }
    }

    pub(crate) fn align_mut(&mut self) -> Option<&mut Align> {
        match self {
            Self::Alloc { align, .. } | Self::AllocAt { align, .. } => Some(align),
            _ => None,
        }
    }

    pub(crate) fn is_alloc(self) -> bool {
        matches!(self, Self::Alloc { .. } | Self::AllocAt { .. })
    }

    pub(crate) fn grows_heap(self) -> bool {
        matches!(self, Self::Extend { .. } | Self::Region(..))
    }

    /// The operation as a line of text, with `name` for its block.
    #[must_use]
    pub fn named(self, name: &str) -> impl fmt::Display {
        fmt::from_fn(move |f| match self {
            Self::Alloc { size, align, zeroed, .. } | Self::AllocAt { size, align, zeroed, .. } => {
                write!(f, "alloc {name} {size}")?;
                if align != Align::ONE {
                    write!(f, " align {}", align.bytes())?;
                }
                if zeroed {
                    f.write_str(" zeroed")?;
                }
                match self {
                    Self::AllocAt { at, .. } => write!(f, " at {at}"),
                    _ => Ok(()),
                }
            }
            Self::Free { .. } => write!(f, "free {name}"),
            Self::Realloc { size, .. } => write!(f, "realloc {name} {size}"),
            Self::Extend { by } => write!(f, "extend {by}"),
            Self::Region(shape, Side::Above) => write!(f, "region {shape}"),
            Self::Region(shape, Side::Below) => write!(f, "region {shape} below"),
        })
    }
}

/// The name of a block that has none of its own: a to z, then a1 to z1, and so on.
#[must_use]
pub fn default_name(block: BlockId) -> String {
    let letter = char::from(b'a' + (block % 26) as u8);
    match block / 26 {
        0 => letter.to_string(),
        round => format!("{letter}{round}"),
    }
}
