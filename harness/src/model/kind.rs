//! The kinds of finding.

use std::fmt;

use crate::error::Error;
use crate::text::quoted;
use crate::wire::wire;

/// What an allocator did wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// Bytes are neither live nor obtainable again, or free neighbours never merge.
    Leak,
    /// A returned block meets a live one.
    Overlap,
    /// A returned block misses its alignment.
    Misaligned,
    /// A block lies outside the regions, or the allocator wrote next to them.
    OutOfBounds,
    /// The content of a live block changed.
    Clobbered,
    /// A zeroed allocation holds a byte that is not zero.
    NotZeroed,
    /// The allocator's counters, walk or self-check disagree with the shadow model.
    WrongStats,
    /// A request was refused although the allocator promises that it fits.
    FalseOom,
    /// A placement contradicts the declared policy.
    BrokenPolicy,
    /// The allocator panicked.
    Panic,
    /// The allocator died of a signal, or ended the process.
    Crash,
    /// The allocator did not return.
    Hang,
    /// A realloc copied bytes from beyond the old block.
    OverRead,
    /// A rule of C or POSIX for `malloc` and its kin is broken.
    Nonconforming,
}

wire!(
    enum Kind {
        Leak,
        Overlap,
        Misaligned,
        OutOfBounds,
        Clobbered,
        NotZeroed,
        WrongStats,
        FalseOom,
        BrokenPolicy,
        Panic,
        Crash,
        Hang,
        OverRead,
        Nonconforming,
    }
);

impl Kind {
    /// Every kind.
    pub const ALL: &'static [Self] = &[
        Self::Leak,
        Self::Overlap,
        Self::Misaligned,
        Self::OutOfBounds,
        Self::Clobbered,
        Self::NotZeroed,
        Self::WrongStats,
        Self::FalseOom,
        Self::BrokenPolicy,
        Self::Panic,
        Self::Crash,
        Self::Hang,
        Self::OverRead,
        Self::Nonconforming,
    ];

    /// The name used in reports, in JSON and on a trace's `expect` line.
    #[must_use]
    pub const fn name(self) -> &'static str {
        match self {
            Self::Leak => "leak",
            Self::Overlap => "overlap",
            Self::Misaligned => "misaligned",
            Self::OutOfBounds => "out-of-bounds",
            Self::Clobbered => "clobbered",
            Self::NotZeroed => "not-zeroed",
            Self::WrongStats => "wrong-stats",
            Self::FalseOom => "false-oom",
            Self::BrokenPolicy => "broken-policy",
            Self::Panic => "panic",
            Self::Crash => "crash",
            Self::Hang => "hang",
            Self::OverRead => "over-read",
            Self::Nonconforming => "nonconforming",
        }
    }
}

impl std::str::FromStr for Kind {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        Self::ALL.iter().copied().find(|kind| kind.name() == name).ok_or_else(|| {
            let names: Vec<&str> = Self::ALL.iter().map(|kind| kind.name()).collect();
            Error::bad_input(format!(
                "{} is no kind of finding: use one of {}",
                quoted(name),
                names.join(", ")
            ))
        })
    }
}

/// The kinds that `HEAPFUZZ_IGNORE` lists, with commas between them.
pub fn ignored_kinds() -> Result<Vec<Kind>, Error> {
    let names = std::env::var("HEAPFUZZ_IGNORE").unwrap_or_default();
    let kinds: Result<Vec<Kind>, Error> =
        names.split_terminator(',').map(|name| name.trim().parse()).collect();
    kinds.map_err(|error| Error::bad_input(format!("HEAPFUZZ_IGNORE: {error}")))
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
