//! How heaps are kept apart from each other, and from whoever runs them.

/// From the least isolation to the most. A run gets the greater of what its front end has and what
/// its subject's memory needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Isolation {
    /// Heaps run one after another in the caller's process, as in a fuzz target.
    InProcess,
    /// Heaps run one after another in a worker, which is replaced once one has done damage.
    Worker,
    /// Each run has a new process, in which its probes may build further heaps.
    ProcessPerRun,
    /// Each heap runs in a new process, which ends with it.
    ProcessPerHeap,
}

impl Isolation {
    /// Whether one run may build several heaps in turn, as the probes for leaks do.
    pub fn allows_several_heaps(self) -> bool {
        self != Self::ProcessPerHeap
    }

    /// What starting a run costs, in calls into the subject.
    pub fn cost_of_a_run(self) -> u64 {
        match self {
            Self::InProcess | Self::Worker => 0,
            Self::ProcessPerRun | Self::ProcessPerHeap => 20_000,
        }
    }

    /// How often a race is run before it counts as clean.
    pub fn runs_of_a_race(self) -> u32 {
        match self {
            Self::InProcess | Self::Worker => 2000,
            Self::ProcessPerRun | Self::ProcessPerHeap => 500,
        }
    }
}
