//! The operations of a trace, and the calls that they lead to.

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

    #[inline]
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

    /// The operation as plain numbers, for shared memory.
    #[inline]
    pub(crate) fn to_words(mut self) -> [u64; 3] {
        let (tag, zeroed, extra) = match self {
            Self::Alloc { zeroed, .. } => (0, zeroed, 0),
            Self::AllocAt { zeroed, at, .. } => (1, zeroed, at),
            Self::Free { .. } => (2, false, 0),
            Self::Realloc { .. } => (3, false, 0),
            Self::Extend { .. } => (4, false, 0),
            Self::Region(shape, side) => (5, side == Side::Below, shape.offset),
        };
        let align = self.align_mut().map_or(0, |align| align.0);
        let head = u32::from_le_bytes([tag, zeroed.into(), align, 0]);
        let block = u64::from(self.block().unwrap_or(0));
        [u64::from(head) | block << 32, self.size().unwrap_or(0) as u64, extra as u64]
    }

    /// Any words give some operation, as a faulty subject may have overwritten them.
    pub(crate) fn from_words([head, size, extra]: [u64; 3]) -> Self {
        let ([tag, flag, align, ..], block) = (head.to_le_bytes(), (head >> 32) as BlockId);
        let (size, extra) = (size as usize, extra as usize);
        let (align, zeroed) = (Align::from_log2(align), flag == 1);
        match tag {
            0 => Self::Alloc { block, size, align, zeroed },
            1 => Self::AllocAt { block, size, align, zeroed, at: extra },
            2 => Self::Free { block },
            3 => Self::Realloc { block, size },
            4 => Self::Extend { by: size },
            _ if flag == 1 => Self::Region(Shape { size, offset: extra }, Side::Below),
            _ => Self::Region(Shape { size, offset: extra }, Side::Above),
        }
    }
}

macro_rules! calls {
    ($($name:ident: $doing:literal $(, $lacking:literal)?;)*) => {
        /// What a subject is asked to do.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        #[allow(missing_docs)]
        pub enum Call { $($name),* }

        impl Call {
            pub(crate) const ALL: &[Self] = &[$(Self::$name),*];

            /// What it is doing meanwhile, and what it lacks if it does not have the call.
            pub(crate) fn words(self) -> (&'static str, &'static str) {
                match self { $(Self::$name => ($doing, concat!($($lacking)?))),* }
            }
        }
    };
}

calls! {
    Build: "building the heap";
    Allocate: "allocating";
    AllocateZeroed: "allocating", "zeroed allocation";
    AllocateAt: "allocating", "allocation at an address";
    Free: "freeing";
    Realloc: "reallocating", "realloc";
    Extend: "extending the heap", "extend";
    AddRegion: "adding a region", "added regions";
    Measure: "telling a size";
    Count: "counting its free bytes";
    Walk: "walking the heap";
    SelfCheck: "checking itself";
    Destroy: "destroying the heap";
}

impl fmt::Display for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.words().0)
    }
}
