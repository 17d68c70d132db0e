//! What a log says of its program, whatever the allocator.

mod ages;
mod census;
mod piles;
mod profile;

use std::io;

use crate::recording::Recording;
pub(super) use census::Census;
use piles::Grouping;
pub(super) use piles::{Piles, WithoutPiles};
pub(super) use profile::{Failure, Profile};

pub(super) struct Study<'a> {
    pub log: &'a Recording,
    pub profile: Profile,
    pub piles: Piles,
    /// The logged failure that is to be explained.
    pub failure: Option<Failure>,
}

impl<'a> Study<'a> {
    pub fn of(log: &'a Recording) -> io::Result<Self> {
        let (profile, survivors) = Profile::of(log)?;
        let failure = profile.failure(log)?;
        let allocations = log.summary().stats.allocations;
        let mut piles = Piles::find(log, &survivors, allocations, Grouping::BySize)?;
        // A leak stops growing once the heap is full, however long the device then goes on.
        let early = failure.map(|failure| failure.allocations).filter(|&early| early < allocations);
        let mut others = Vec::from_iter(early.map(|early| (early, Grouping::BySize)));
        if profile.first_site.is_none() {
            others.push((early.unwrap_or(allocations), Grouping::ByMagnitude));
        }
        for (allocations, grouping) in others {
            let other = Piles::find(log, &survivors, allocations, grouping)?;
            // The first answer is the plainest, so it stands unless another finds much more.
            if other.total_bytes() / 3 > piles.total_bytes() / 2 {
                piles = other;
            }
        }
        Ok(Self { log, profile, piles, failure })
    }

    pub fn peak_live_bytes(&self) -> u128 {
        match self.log.removed_header() {
            0 => self.log.summary().stats.peak_live_bytes,
            _ => self.profile.peak.bytes as u128,
        }
    }
}
