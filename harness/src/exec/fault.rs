//! What a run ends with.

use std::io;
use std::ops::Range;

use super::LastWords;
use crate::error::Error;
use crate::model::{BlockId, Broken, Call, Kind, Script};
use crate::sys::panics::{Panic, SourceLine};
use crate::wire::wire;

/// Bytes as offsets from the heap's first byte.
pub(crate) type Span = Range<i64>;

/// Stands in a message for the name of [`Fault::block`], which only the trace knows.
pub(crate) const BLOCK: &str = "{block}";

/// What tells one bug from others, without running anything.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Signature {
    pub kind: Kind,
    pub place: Place,
}

wire!(struct Signature { kind, place });

impl Signature {
    /// Stands for every bug of this kind.
    pub fn any(kind: Kind) -> Self {
        Self { kind, place: Place::Any }
    }
}

/// Where in the subject a bug is.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Place {
    Any,
    Unknown,
    Constructor,
    Source(SourceLine),
}

wire!(
    enum Place {
        Any,
        Unknown,
        Constructor,
        Source(line),
    }
);

/// Where a run is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    Build,
    Op(usize),
    /// Freeing a block that the trace left live.
    Drain(BlockId),
    /// The checks on the drained heap.
    End,
    /// Making requests of the harness's own.
    Probe,
}

wire!(
    enum Stage {
        Build,
        Op(number),
        Drain(id),
        End,
        Probe,
    }
);

/// One of the counts that a subject keeps.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ByteCount {
    Free,
    Used,
    Total,
    MinFree,
}

wire!(
    enum ByteCount {
        Free,
        Used,
        Total,
        MinFree,
    }
);

impl ByteCount {
    pub fn adjective(self) -> &'static str {
        match self {
            Self::Free => "free",
            Self::Used => "used",
            Self::Total => "total",
            Self::MinFree => "least free",
        }
    }

    /// The trait's method that gives it.
    pub fn method(self) -> &'static str {
        match self {
            Self::Free => "free_bytes",
            Self::Used => "used_bytes",
            Self::Total => "total_bytes",
            Self::MinFree => "min_free_bytes",
        }
    }
}

/// How a fault was seen, which decides how to find its cause and how a test can show it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Evidence {
    /// The operation at the fault's stage went wrong as it ran.
    Direct,
    /// The subject panicked, crashed or hung in this call. `signal` is the one that killed it.
    Died { call: Call, signal: Option<i32> },
    /// An audit found damage that any earlier operation may have done.
    Audit,
    /// This count should have been in this range.
    Count(ByteCount, Range<usize>),
    /// The request at the fault's stage should have been granted.
    Refusal,
    /// The answer to the request at the fault's stage broke a rule of C.
    Breach,
    /// The request at the fault's stage should not have been served at this offset.
    Placement(i64),
    /// The realloc at the fault's stage copied what lay this far from the old block's start.
    Copied { offset: usize },
    /// The drained heap refused what a fresh one granted.
    Witness { requests: Vec<(usize, usize)> },
    /// No request got a freed block again. `guilty` indexes the operations, with their drain.
    Dropped { guilty: Option<usize> },
    /// The workload, repeated this often, ran its heap dry. `guilty` indexes its operations.
    /// The first `kept` of them run only once, and leave a block live.
    Dry { workload: Script, kept: usize, rounds: usize, guilty: Option<usize> },
}

wire!(enum Evidence {
    Direct, Died { call, signal }, Audit, Count(count, range), Refusal, Breach, Placement(offset),
    Copied { offset }, Witness { requests }, Dropped { guilty },
    Dry { workload, kept, rounds, guilty },
});

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Fault {
    pub kind: Kind,
    pub stage: Stage,
    pub message: String,
    pub block: Option<BlockId>,
    pub bytes: Vec<Span>,
    pub lost: Option<usize>,
    /// Whether it is a leak in which every byte can be had, but not with its neighbours.
    pub unmerged: bool,
    /// Whether its bytes are missing only from a walk, and can still be had.
    pub is_left_out_of_walk: bool,
    /// Whether it is a refusal that stands only if the trace's `fail` lines are what causes it.
    pub blames_a_failure: bool,
    /// The promise of capacity that did not hold.
    pub broken: Option<Broken>,
    pub evidence: Evidence,
    pub panicked_at: Option<SourceLine>,
    pub last_words: LastWords,
}

wire!(struct Fault {
    kind, stage, message, block, bytes, lost, unmerged, is_left_out_of_walk, blames_a_failure,
    broken, evidence, panicked_at, last_words,
});

impl Fault {
    #[cold]
    pub fn new(kind: Kind, stage: Stage, message: impl Into<String>) -> Box<Self> {
        Box::new(Self {
            kind,
            stage,
            message: message.into(),
            block: None,
            bytes: Vec::new(),
            lost: None,
            unmerged: false,
            is_left_out_of_walk: false,
            blames_a_failure: false,
            broken: None,
            evidence: Evidence::Direct,
            panicked_at: None,
            last_words: LastWords::default(),
        })
    }

    pub fn panicked(stage: Stage, call: Call, panic: &Panic) -> Box<Self> {
        let message = format!("the allocator panicked while {call}: {panic}");
        let mut fault =
            Self::new(Kind::Panic, stage, message).seen_by(Evidence::Died { call, signal: None });
        fault.panicked_at.clone_from(&panic.place);
        fault
    }

    pub fn at(mut self: Box<Self>, bytes: Span) -> Box<Self> {
        self.bytes.push(bytes);
        self
    }

    pub fn naming(mut self: Box<Self>, block: BlockId) -> Box<Self> {
        self.block = Some(block);
        self
    }

    pub fn losing(mut self: Box<Self>, bytes: usize) -> Box<Self> {
        self.lost = Some(bytes);
        self
    }

    pub fn unmerged(mut self: Box<Self>, unmerged: bool) -> Box<Self> {
        self.unmerged = unmerged;
        self
    }

    pub fn seen_by(mut self: Box<Self>, evidence: Evidence) -> Box<Self> {
        self.evidence = evidence;
        self
    }

    /// What tells this bug from others: its kind, for a panic its place in the source, and for a
    /// stray write whether it was the constructor's.
    pub fn signature(&self) -> Signature {
        let place = match &self.panicked_at {
            Some(line) => Place::Source(line.clone()),
            None if self.kind == Kind::OutOfBounds && self.stage == Stage::Build => {
                Place::Constructor
            }
            None => Place::Unknown,
        };
        Signature { kind: self.kind, place }
    }

    /// Whether it is one of the `known` bugs.
    pub fn is_among(&self, known: &[Signature]) -> bool {
        known.contains(&self.signature()) || known.contains(&Signature::any(self.kind))
    }

    /// Whether the subject may have damaged memory or its own globals, so that neither its
    /// destructor nor this process can be trusted.
    pub fn is_destructive(&self) -> bool {
        use Kind::{Clobbered, OutOfBounds, Overlap};
        matches!(self.kind, Overlap | OutOfBounds | Clobbered)
            || matches!(self.evidence, Evidence::Died { .. })
    }
}

/// Why a run stops early.
#[derive(Debug)]
#[allow(private_interfaces)]
pub enum Stop {
    /// The subject did wrong.
    Fault(Box<Fault>),
    /// The harness could not do its work, through no fault of the subject.
    Error(Error),
}

wire!(
    enum Stop {
        Fault(fault),
        Error(error),
    }
);

pub(crate) type Step<T = ()> = Result<T, Stop>;

impl From<Box<Fault>> for Stop {
    fn from(fault: Box<Fault>) -> Self {
        Self::Fault(fault)
    }
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

impl From<Stop> for io::Error {
    fn from(stop: Stop) -> Self {
        match stop {
            Stop::Fault(fault) => Self::other(fault.message),
            Stop::Error(error) => Self::other(error),
        }
    }
}
