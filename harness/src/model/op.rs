//! The operations of a trace.

use crate::wire::{Wire, wire};

/// Names a block from its allocation to its free, after which the number may be used again.
pub type BlockId = u32;

/// A power of two.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Align(u8);

wire!(struct Align { 0 });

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

    /// The alignment in bytes, or the largest that this word size has.
    #[must_use]
    #[inline]
    pub const fn bytes(self) -> usize {
        if (self.0 as u32 % 64) < usize::BITS { 1 << (self.0 % 64) } else { 1 << (usize::BITS - 1) }
    }
}

/// A region's size, and how far it starts past an aligned address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub struct Shape {
    pub size: usize,
    pub offset: usize,
}

wire!(struct Shape { size, offset });

/// Where an added region lies, seen from all the earlier ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Side {
    Above,
    Below,
}

wire!(
    enum Side {
        Above,
        Below,
    }
);

/// Threads are numbered below this. Number 0 builds the heap, and never ends.
pub(crate) const THREADS: u8 = 8;

/// A function of C that allocates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Via {
    /// With a null pointer.
    Realloc,
    AlignedAlloc,
    Memalign,
    PosixMemalign,
}

wire!(
    enum Via {
        Realloc,
        AlignedAlloc,
        Memalign,
        PosixMemalign,
    }
);

impl Via {
    pub(crate) const ALL: [(Self, &str); 4] = [
        (Self::Realloc, "realloc"),
        (Self::AlignedAlloc, "aligned_alloc"),
        (Self::Memalign, "memalign"),
        (Self::PosixMemalign, "posix_memalign"),
    ];
}

/// One line of a trace. `at` counts from the heap's first byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum Op {
    Alloc {
        block: BlockId,
        size: usize,
        align: Align,
        zeroed: bool,
    },
    AllocAt {
        block: BlockId,
        size: usize,
        align: Align,
        zeroed: bool,
        at: usize,
    },
    Free {
        block: BlockId,
    },
    Realloc {
        block: BlockId,
        size: usize,
    },
    Extend {
        by: usize,
    },
    Region(Shape, Side),
    Resize {
        block: BlockId,
        size: usize,
        align: Align,
        zeroed: bool,
    },
    Reset,
    Calloc {
        block: BlockId,
        count: usize,
        size: usize,
    },
    AllocVia {
        block: BlockId,
        size: usize,
        align: Align,
        via: Via,
    },
    FreeNull,
    /// So many of the next calls to the backing store fail.
    Fail {
        calls: u8,
    },
    /// The operations that follow run on this thread, which starts if need be.
    Thread(u8),
    Exit(u8),
    /// The operations up to the next `Join` run at once, each on its thread.
    Race,
    Join,
    /// Opens a scope. Leaving it ends the blocks that were granted in it.
    Enter,
    Leave,
    /// A realloc through a function that only shrinks.
    Trim {
        block: BlockId,
        size: usize,
    },
    /// A request with an alignment that C does not allow, which leaves no block.
    BadAlign {
        align: usize,
        via: Via,
    },
    /// Adds a region with no gap between it and the one that was added last.
    Touching {
        size: usize,
        side: Side,
    },
    /// From here on, the backing store puts each new mapping just below the last.
    Adjoin,
    /// Its numbers need 64 bits. It is kept whole, and skipped.
    #[cfg(target_pointer_width = "32")]
    TooWide(Fields),
}

impl Wire for Op {
    fn put(&self, out: &mut Vec<u8>) {
        self.fields().put(out);
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        Fields::take(input).map(Self::from_fields)
    }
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
            | Self::Realloc { block, .. }
            | Self::Trim { block, .. }
            | Self::Resize { block, .. }
            | Self::Calloc { block, .. }
            | Self::AllocVia { block, .. } => Some(block),
            #[cfg(target_pointer_width = "32")]
            Self::TooWide(fields) if fields.action.has_block() => Some(&mut fields.block),
            _ => None,
        }
    }

    /// The bytes requested, or added to the heap.
    pub(crate) fn size(mut self) -> Option<usize> {
        self.size_mut().copied()
    }

    /// The same with all the elements of a `calloc`.
    pub(crate) fn bytes(self) -> Option<usize> {
        if let Self::Calloc { count, size, .. } = self {
            Some(count.saturating_mul(size))
        } else {
            self.size()
        }
    }

    pub(crate) fn size_mut(&mut self) -> Option<&mut usize> {
        match self {
            Self::Alloc { size, .. }
            | Self::AllocAt { size, .. }
            | Self::Realloc { size, .. }
            | Self::Trim { size, .. }
            | Self::Touching { size, .. }
            | Self::Resize { size, .. }
            | Self::Calloc { size, .. }
            | Self::AllocVia { size, .. }
            | Self::Extend { by: size }
            | Self::Region(Shape { size, .. }, _) => Some(size),
            _ => None,
        }
    }

    /// An offset, or the count of a `calloc`.
    pub(crate) fn offset_mut(&mut self) -> Option<&mut usize> {
        match self {
            Self::AllocAt { at, .. } => Some(at),
            Self::Calloc { count, .. } => Some(count),
            Self::Region(shape, _) => Some(&mut shape.offset),
            _ => None,
        }
    }

    pub(crate) fn align_mut(&mut self) -> Option<&mut Align> {
        match self {
            Self::Alloc { align, .. }
            | Self::AllocAt { align, .. }
            | Self::Resize { align, .. }
            | Self::AllocVia { align, .. } => Some(align),
            _ => None,
        }
    }

    #[inline]
    pub(crate) fn is_alloc(self) -> bool {
        self.fields().action.allocates()
    }

    pub(crate) fn grows_heap(self) -> bool {
        matches!(self, Self::Extend { .. } | Self::Region(..) | Self::Touching { .. })
    }

    #[inline]
    pub(crate) fn fields(mut self) -> Fields {
        let (action, flag, extra) = match self {
            Self::Alloc { zeroed, .. } => (Action::Alloc, zeroed.into(), 0),
            Self::AllocAt { zeroed, at, .. } => (Action::AllocAt, zeroed.into(), at),
            Self::Free { .. } => (Action::Free, 0, 0),
            Self::Realloc { .. } => (Action::Realloc, 0, 0),
            Self::Extend { .. } => (Action::Extend, 0, 0),
            Self::Region(shape, side) => (Action::Region, side as u8, shape.offset),
            Self::Resize { zeroed, .. } => (Action::Resize, zeroed.into(), 0),
            Self::Reset => (Action::Reset, 0, 0),
            Self::Calloc { count, .. } => (Action::Calloc, 0, count),
            Self::AllocVia { via, .. } => (Action::AllocVia, via as u8, 0),
            Self::FreeNull => (Action::FreeNull, 0, 0),
            Self::Fail { calls } => (Action::Fail, calls, 0),
            Self::Thread(thread) => (Action::Thread, thread, 0),
            Self::Exit(thread) => (Action::Exit, thread, 0),
            Self::Race => (Action::Race, 0, 0),
            Self::Join => (Action::Join, 0, 0),
            Self::Enter => (Action::Enter, 0, 0),
            Self::Leave => (Action::Leave, 0, 0),
            Self::Trim { .. } => (Action::Trim, 0, 0),
            Self::BadAlign { align, via } => (Action::BadAlign, via as u8, align),
            Self::Touching { side, .. } => (Action::Touching, side as u8, 0),
            Self::Adjoin => (Action::Adjoin, 0, 0),
            #[cfg(target_pointer_width = "32")]
            Self::TooWide(fields) => return fields,
        };
        let align = self.align_mut().map_or(Align::ONE, |align| *align);
        let (block, size) = (self.block().unwrap_or(0), self.size().unwrap_or(0) as u64);
        Fields { action, block, align, flag, size, extra: extra as u64 }
    }

    /// Any fields give some operation.
    pub(crate) fn from_fields(fields: Fields) -> Self {
        #[cfg(target_pointer_width = "32")]
        if (fields.size | fields.extra) >> 32 != 0 || fields.align.log2() >= 32 {
            return Self::TooWide(fields);
        }
        let Fields { block, align, flag, .. } = fields;
        let size = fields.size as usize;
        let extra = fields.extra as usize;
        let zeroed = flag % 2 == 1;
        let side = if flag % 2 == 1 { Side::Below } else { Side::Above };
        let (via, _) = Via::ALL[usize::from(flag) % Via::ALL.len()];
        match fields.action {
            Action::Alloc => Self::Alloc { block, size, align, zeroed },
            Action::AllocAt => Self::AllocAt { block, size, align, zeroed, at: extra },
            Action::Free => Self::Free { block },
            Action::Realloc => Self::Realloc { block, size },
            Action::Extend => Self::Extend { by: size },
            Action::Region => Self::Region(Shape { size, offset: extra }, side),
            Action::Resize => Self::Resize { block, size, align, zeroed },
            Action::Reset => Self::Reset,
            Action::Calloc => Self::Calloc { block, count: extra, size },
            Action::AllocVia => Self::AllocVia { block, size, align, via },
            Action::FreeNull => Self::FreeNull,
            Action::Fail => Self::Fail { calls: flag.max(1) },
            Action::Thread => Self::Thread(flag % THREADS),
            Action::Exit => Self::Exit((flag % THREADS).max(1)),
            Action::Race => Self::Race,
            Action::Join => Self::Join,
            Action::Enter => Self::Enter,
            Action::Leave => Self::Leave,
            Action::Trim => Self::Trim { block, size },
            Action::BadAlign => Self::BadAlign { align: extra, via },
            Action::Touching => Self::Touching { size, side },
            Action::Adjoin => Self::Adjoin,
        }
    }
}

/// An operation as plain numbers that do not depend on the word size. The formats work on this.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Fields {
    pub(crate) action: Action,
    pub(crate) block: BlockId,
    pub(crate) align: Align,
    /// A small choice: `zeroed`, a side, a function, a thread or a count of failures.
    pub(crate) flag: u8,
    pub(crate) size: u64,
    /// An offset, the count of a `calloc`, or a bad alignment.
    pub(crate) extra: u64,
}

wire!(struct Fields { action, block, align, flag, size, extra });

impl Fields {
    pub(crate) fn of(action: Action) -> Self {
        Self { action, block: 0, align: Align::ONE, flag: 0, size: 0, extra: 0 }
    }
}

macro_rules! actions {
    ($($name:ident: $word:literal, $version:literal;)*) => {
        /// Which operation. Fuzzer bytes depend on the order.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub(crate) enum Action { $($name),* }

        wire!(enum Action { $($name),* });

        impl Action {
            /// Each with its word in a trace, and the version of the formats that brought it.
            pub const ALL: &[(Self, &str, u8)] = &[$((Self::$name, $word, $version)),*];
        }
    };
}

actions! {
    Alloc: "alloc", 1;
    AllocAt: "alloc", 1;
    Free: "free", 1;
    Realloc: "realloc", 1;
    Extend: "extend", 1;
    Region: "region", 1;
    Resize: "resize", 2;
    Reset: "reset", 2;
    Calloc: "calloc", 2;
    AllocVia: "alloc", 2;
    FreeNull: "free-null", 2;
    Fail: "fail", 2;
    Thread: "thread", 2;
    Exit: "exit", 2;
    Race: "race", 2;
    Join: "join", 2;
    Enter: "enter", 2;
    Leave: "leave", 2;
    Trim: "trim", 3;
    BadAlign: "bad-align", 3;
    Touching: "region", 3;
    Adjoin: "adjoin", 3;
}

impl Action {
    pub fn word(self) -> &'static str {
        Self::ALL[self as usize].1
    }

    pub fn version(self) -> u8 {
        Self::ALL[self as usize].2
    }

    pub fn allocates(self) -> bool {
        matches!(self, Self::Alloc | Self::AllocAt | Self::Calloc | Self::AllocVia)
    }

    pub fn has_block(self) -> bool {
        self.allocates() || matches!(self, Self::Free | Self::Realloc | Self::Resize | Self::Trim)
    }
}
