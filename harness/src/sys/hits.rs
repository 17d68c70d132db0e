//! What one run has reached and compared, in shared memory, as a child may run the heap.
//!
//! A faulty subject may overwrite it and racing threads may tear it, so no index is trusted.

use super::site::Site;
use super::word::{AllWords, Word};

const MOST_SITES: usize = 1 << 14;
const SLOTS: usize = 1 << 17;

// The bits of a hit's `kind`. The lowest four are the operands' bytes, or 0 for an edge.
const WIDTH: u64 = 15;
pub(super) const CONSTANT: u64 = 16;
const WAS_EQUAL: u64 = 32;
const WAS_UNEQUAL: u64 = 64;

pub(crate) struct Hit {
    site: Word,
    slot: Word,
    count: Word,
    kind: Word,
    /// Of the comparison that is kept: 2 in the first stage of the focus, 1 in the second, or 0.
    rank: Word,
    stage: Word,
    operands: [Word; 2],
}

/// One of the comparisons that a site has made.
#[derive(Clone, Copy)]
pub(crate) struct Comparison {
    pub operands: [u64; 2],
    pub bits: u32,
    /// Whether the first operand is a constant of the code.
    pub is_constant: bool,
    pub stage: u64,
    pub is_in_focus: bool,
}

impl Hit {
    pub fn site(&self) -> Site {
        Site(self.site.get())
    }

    pub fn count(&self) -> u64 {
        self.count.get()
    }

    /// Whether its operands were ever unequal, and ever equal.
    pub fn outcomes(&self) -> [bool; 2] {
        [WAS_UNEQUAL, WAS_EQUAL].map(|bit| self.kind.get() & bit != 0)
    }

    /// `None` for an edge.
    pub fn comparison(&self) -> Option<Comparison> {
        let kind = self.kind.get();
        (kind & WIDTH != 0).then(|| Comparison {
            operands: self.operands.each_ref().map(Word::get),
            bits: 8 * (kind & WIDTH).min(8) as u32,
            is_constant: kind & CONSTANT != 0,
            stage: self.stage.get(),
            is_in_focus: self.rank.get() > 0,
        })
    }
}

/// A sparse set, so that emptying it costs nothing.
pub(crate) struct Hits {
    length: Word,
    calls: Word,
    most_calls: Word,
    salt: Word,
    focus: [Word; 2],
    hits: [Hit; MOST_SITES],
    places: [Word; SLOTS],
}

// SAFETY: it holds only words.
unsafe impl AllWords for Hits {}

impl Hits {
    /// Of each site's comparisons, one in the stages of `focus` is kept, or else one that `salt`
    /// picks. Recording ends after `most_calls` to the hooks.
    pub fn restart(&self, focus: [u64; 2], salt: u64, most_calls: u64) {
        self.length.set(0);
        self.calls.set(0);
        self.most_calls.set(most_calls);
        self.salt.set(salt);
        for (word, stage) in self.focus.iter().zip(focus) {
            word.set(stage);
        }
    }

    /// In the order in which they were first reached.
    pub fn all(&self) -> &[Hit] {
        &self.hits[..(self.length.get() as usize).min(MOST_SITES)]
    }

    pub fn calls(&self) -> u64 {
        self.calls.get()
    }

    /// Counts a call to a hook. False if it is the last to be recorded.
    #[inline(always)]
    pub(super) fn spend(&self) -> bool {
        self.calls.add(1);
        self.calls.get() < self.most_calls.get()
    }

    #[inline(always)]
    pub(super) fn reach(&self, site: Site) -> Option<&Hit> {
        let slot = site.slots(SLOTS).next()?;
        let hit = match self.all().get(self.places[slot].get() as usize) {
            Some(hit) if hit.site() == site => hit,
            _ => self.find_or_add(site)?,
        };
        hit.count.add(1);
        Some(hit)
    }

    #[inline(never)]
    fn find_or_add(&self, site: Site) -> Option<&Hit> {
        let known = self.all();
        for slot in site.slots(SLOTS) {
            match known.get(self.places[slot].get() as usize) {
                Some(hit) if hit.site() == site => return Some(hit),
                Some(hit) if hit.slot.get() == slot as u64 => {}
                _ => {
                    let hit = self.hits.get(known.len())?;
                    hit.site.set(site.0);
                    hit.slot.set(slot as u64);
                    hit.count.set(0);
                    hit.kind.set(0);
                    hit.rank.set(0);
                    self.places[slot].set(known.len() as u64);
                    self.length.set(known.len() as u64 + 1);
                    return Some(hit);
                }
            }
        }
        None
    }

    /// Operands may be addresses, so only whether they are equal has a say in which are kept.
    #[inline(always)]
    pub(super) fn compare(&self, site: Site, kind: u64, first: u64, second: u64, stage: u64) {
        let Some(hit) = self.reach(site) else { return };
        let mask = u64::MAX >> (64 - 8 * (kind & WIDTH));
        let (first, second, before) = (first & mask, second & mask, hit.kind.get());
        hit.kind.set(before | kind | if first == second { WAS_EQUAL } else { WAS_UNEQUAL });
        let rank = match stage == self.focus[0].get() {
            true => 2,
            false => u64::from(stage == self.focus[1].get()),
        };
        let is_kept = if rank != hit.rank.get() {
            rank > hit.rank.get()
        } else if rank > 0 {
            hit.operands[0].get() != hit.operands[1].get()
        } else {
            // Each of n unequal pairs is the one that stays with a chance of about 1 in n.
            let chance = (self.salt.get() ^ hit.count()).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
            before & WAS_UNEQUAL == 0
                || first != second && chance.wrapping_mul(hit.count()) >> 32 == 0
        };
        if is_kept {
            hit.rank.set(rank);
            hit.stage.set(stage);
            hit.operands[0].set(first);
            hit.operands[1].set(second);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sys::Shared;

    #[test]
    fn sites_that_share_a_slot_are_counted_apart_and_a_restart_forgets_them() {
        let hits = Shared::<Hits>::new().unwrap();
        let [one, other] = [0, 4 * SLOTS as u64].map(|address| Site::new(1, address));
        for (sites, counts) in [(&[one, other, other][..], [1, 2]), (&[other, one], [1, 1])] {
            hits.restart([u64::MAX; 2], 0, u64::MAX);
            for &site in sites.iter() {
                _ = hits.reach(site);
            }
            assert_eq!(hits.all().iter().map(Hit::count).collect::<Vec<u64>>(), counts);
        }
    }

    #[test]
    fn the_comparison_in_focus_is_the_one_kept() {
        let (hits, site) = (Shared::<Hits>::new().unwrap(), Site::new(1, 64));
        hits.restart([5, 7], 0, u64::MAX);
        for stage in 0..20 {
            hits.compare(site, 1 | CONSTANT, 0x112, stage, stage);
        }
        assert_eq!(hits.all()[0].comparison().unwrap().operands, [0x12, 5]);
        assert_eq!(hits.all()[0].outcomes(), [true, true]);
    }
}
