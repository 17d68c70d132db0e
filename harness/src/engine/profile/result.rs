//! What a profile gives.

use heapfuzz_allocators::{Contract, Fit, Placement, Reallocs, Recovers};

use crate::engine::Outcome;
use crate::format::contract_text;
use crate::text::counted;

/// Why a heap does not recover fully.
#[derive(Clone, Debug)]
pub(super) struct Unrecovered {
    pub message: String,
    /// Whether bytes were missing, against the subject's own contract.
    pub is_suspect: bool,
}

/// The result of [`Harness::profile`](crate::Harness::profile).
#[derive(Clone, Debug)]
pub struct Profile {
    pub(super) contract: Option<Contract>,
    pub(super) outcome: Outcome,
    /// Whether the heap has a size of its own.
    pub(super) has_capacity: bool,
    /// For one that has none, the blocks of one byte that it holds whatever its quota.
    pub(super) fixed_count: Option<usize>,
    /// As measured, or 0.
    pub(super) min_split: usize,
    pub(super) not_recovered: Option<Unrecovered>,
}

impl Profile {
    pub(super) fn failed(outcome: Outcome) -> Self {
        Self {
            contract: None,
            outcome,
            has_capacity: false,
            fixed_count: None,
            min_split: 0,
            not_recovered: None,
        }
    }

    /// The strongest contract that held. There is none if a bug was met, or nothing was granted.
    #[must_use]
    pub fn contract(&self) -> Option<&Contract> {
        self.contract.as_ref()
    }

    /// The same as `KEY=VALUE` words, which [`contract_with`](crate::contract_with) reads.
    #[must_use]
    pub fn contract_text(&self) -> Option<String> {
        self.contract.as_ref().map(contract_text)
    }

    /// The cases that were run, and the bug if one was met.
    #[must_use]
    pub fn outcome(&self) -> &Outcome {
        &self.outcome
    }

    /// What the contract accepts, and may be a bug.
    #[doc(hidden)]
    #[must_use]
    pub fn warning(&self) -> Option<&'static str> {
        let is_suspect = self.contract.is_some() && self.not_recovered.as_ref()?.is_suspect;
        is_suspect.then_some(
            "recovers=steady accepts bytes that an emptied heap no longer gives. If it keeps no \
             caches or slabs, that is a leak, which `fuzz` shows",
        )
    }

    /// The contract in words, by topic.
    #[doc(hidden)]
    #[must_use]
    pub fn summary(&self) -> Vec<(&'static str, String)> {
        let Some(contract) = &self.contract else { return Vec::new() };
        let mut lines = vec![("block", block(contract)), ("alignment", alignment(contract))];
        if !self.has_capacity {
            let capacity = match self.fixed_count {
                Some(count) => format!(
                    "{} of one byte, whatever it may map; none is promised",
                    counted(count, "block")
                ),
                None => "none is promised, as it maps its own memory".into(),
            };
            lines.push(("capacity", capacity));
            return lines;
        }
        let exact = match contract.max_exact_fit {
            0 => "not promised".into(),
            size => format!("a freed block of up to {} is granted again", counted(size, "byte")),
        };
        let split = match self.min_split {
            0 => "no freed block was seen to be split".into(),
            size => format!("a remainder of {} is split off", counted(size, "byte")),
        };
        let recovers = match (contract.recovers, &self.not_recovered) {
            (Recovers::Full, _) => "an emptied heap grants what a new one does".into(),
            (_, Some(why)) => format!("steady, not full, because {}", why.message),
            _ => "steady".into(),
        };
        lines.extend([
            ("capacity", capacity(contract)),
            ("exact fit", exact),
            ("splitting", split),
            ("fit", fit(contract)),
            ("recovery", recovers),
            ("promised for", requests(contract)),
        ]);
        if contract.promised_region != usize::MAX {
            let least = counted(contract.promised_region, "byte");
            lines.insert(2, ("region", format!("one of {least} or more is accepted")));
        }
        lines
    }
}

fn block(contract: &Contract) -> String {
    let classes = match contract.size_classes {
        0 => String::new(),
        1 => ", then to a power of two".into(),
        count => format!(", then to one of {count} classes for each power of two"),
    };
    format!(
        "{} of overhead, rounded up to {}{classes}; at least {}",
        counted(contract.block_overhead, "byte"),
        contract.granule,
        counted(contract.min_block, "byte")
    )
}

fn alignment(contract: &Contract) -> String {
    let always = format!("every block is aligned to {}", contract.min_align);
    match contract.promised_align > contract.min_align {
        true => format!("{always}, and up to {} on request", contract.promised_align),
        false => always,
    }
}

fn capacity(contract: &Contract) -> String {
    let bytes = counted(contract.capacity_bytes, "byte");
    match (contract.capacity_percent, contract.capacity_bytes) {
        (0, 0) => "not promised".into(),
        (0, _) => bytes,
        (share, _) => format!(
            "{share}% of the region less {}, up to {bytes}",
            counted(contract.heap_overhead, "byte")
        ),
    }
}

fn fit(contract: &Contract) -> String {
    let what = match contract.fit {
        Fit::AnyGap => "any gap",
        Fit::FreedBlock => "a freed block",
        _ => return "not promised".into(),
    };
    let margin = match contract.fit_margin_percent {
        0 => String::new(),
        percent => format!(" with {percent}% to spare"),
    };
    let placement = match contract.placement {
        Placement::FirstFit => ", and the first is chosen",
        Placement::BestFit => ", and the smallest is chosen",
        _ => "",
    };
    format!("{what} serves a request that fits{margin}{placement}")
}

fn requests(contract: &Contract) -> String {
    let reallocs = match contract.promised_reallocs {
        Reallocs::Any => ", reallocs",
        Reallocs::Shrinking => ", reallocs that shrink",
        _ => "",
    };
    let zeroed = if contract.promised_zeroed { ", zeroed requests" } else { "" };
    format!(
        "sizes up to {}{reallocs}{zeroed}, with fewer than {} blocks live",
        contract.promised_size, contract.promised_blocks
    )
}
