//! How much a run is to find out.

use crate::wire::wire;

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct RunOptions {
    pub leak_proof: LeakProof,
    pub probes: Probes,
    pub budget: Budget,
    pub race_runs: RaceRuns,
    /// Whether the trace may have been saved earlier. It is then also repeated just as it is
    /// written, so that it proves the same in every release.
    pub may_be_stored: bool,
    /// Whether threads live on from one round of a leak proof to the next.
    pub keeps_threads: bool,
    /// Whether a block is taken to hold only what was requested.
    pub ignores_usable_sizes: bool,
    /// Whether every call since the last build is left in the journal, those of probes too.
    pub records_calls: bool,
}

wire!(struct RunOptions {
    leak_proof, probes, budget, race_runs, may_be_stored, keeps_threads,
    ignores_usable_sizes, records_calls,
});

/// How far a loss is followed.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum LeakProof {
    /// The trace is not repeated.
    NoRounds,
    /// For a leak that is already known: a trend is enough, and no figures are wanted.
    Trend,
    Whole,
}

wire!(
    enum LeakProof {
        NoRounds,
        Trend,
        Whole,
    }
);

/// Which probes for leaks are made. The costly ones repeat the trace many times.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Probes {
    Cheap,
    /// The costly ones too, for some cases.
    Sampled,
    All,
}

wire!(
    enum Probes {
        Cheap,
        Sampled,
        All,
    }
);

/// How long one probe may go on.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Budget {
    /// There are many other runs to make.
    Share,
    Whole,
}

wire!(
    enum Budget {
        Share,
        Whole,
    }
);

/// How often a race is run before it counts as clean.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum RaceRuns {
    Once,
    /// A shrinker keeps only races that fail readily, so that a replay is all but sure to fail too.
    Few,
    Many,
}

wire!(
    enum RaceRuns {
        Once,
        Few,
        Many,
    }
);

impl RunOptions {
    /// A replay, with every probe and all the figures of a fault.
    pub const WHOLE: Self = Self {
        leak_proof: LeakProof::Whole,
        probes: Probes::All,
        budget: Budget::Whole,
        race_runs: RaceRuns::Many,
        may_be_stored: true,
        keeps_threads: false,
        ignores_usable_sizes: false,
        records_calls: false,
    };

    /// One case of a search.
    pub const CASE: Self = Self { probes: Probes::Sampled, budget: Budget::Share, ..Self::WHOLE };

    /// Only the signature of a fault will be looked at.
    pub const SIGNATURE: Self =
        Self { leak_proof: LeakProof::Trend, race_runs: RaceRuns::Few, ..Self::WHOLE };

    /// The same, for a fault that needs no costly probe.
    pub const CHEAP_SIGNATURE: Self = Self { probes: Probes::Cheap, ..Self::SIGNATURE };

    /// Settles whether a case is in the sample, by nothing but the case itself. Short cases are
    /// picked more often, as they cost less.
    pub fn for_case(self, ops: u64, variety: usize) -> Self {
        if self.probes != Probes::Sampled {
            return self;
        }
        let mixed = (ops << 32 ^ variety as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        let is_picked = mixed.is_multiple_of(if ops <= 64 { 32 } else { 256 });
        Self { probes: if is_picked { Probes::All } else { Probes::Cheap }, ..self }
    }
}
