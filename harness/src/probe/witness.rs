//! A witness: requests that a fresh heap granted, and that filled it.

use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;

use super::fill::{Yield, descending, largest_below, release, take, take_all};
use crate::rig::{Held, NotAsked, Rig};
use crate::trace::{Op, Shape, Side};

/// An exact size costs a rebuild for each guess, so only this many first blocks get one.
const EXACT_BLOCKS: usize = 8;
const CACHED_WITNESSES: usize = 4096;

/// What an empty heap says of itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Books {
    pub counted: Option<usize>,
    pub walked: Option<usize>,
}

impl Books {
    pub fn read(rig: &mut Rig, scratch: &mut Vec<Range<usize>>) -> Self {
        let overhead = rig.overhead_bytes();
        let sum = |ranges: &[Range<usize>]| {
            ranges.iter().fold(overhead, |sum, range| sum.saturating_add(range.len()))
        };
        Self {
            counted: rig.free_bytes().map(|free| free.saturating_add(overhead)),
            walked: rig.walk_free(scratch).then(|| sum(scratch)),
        }
    }
}

/// Requests that a fresh heap granted, and that filled it.
#[derive(Debug, Default)]
pub struct Witness {
    /// Sizes, largest first, each with its count.
    pub requests: Vec<(usize, usize)>,
    /// Their sum.
    pub obtained: Yield,
    pub(crate) when_fresh: Books,
    /// After the witness itself was freed again.
    pub(crate) when_reused: Books,
}

struct Recorder<'a> {
    rig: &'a mut Rig,
    shape: Shape,
    growth: &'a [Op],
    blocks: Vec<Held>,
}

impl Recorder<'_> {
    /// A fresh heap that has served `requests`. False if it declines, which it did not before.
    fn restart(&mut self, requests: &[(usize, usize)]) -> Result<bool, NotAsked> {
        // Some allocators insist that all is freed before they are destroyed.
        release(self.rig, &mut self.blocks);
        if !self.rig.rebuild(self.shape)? {
            return Ok(false);
        }
        for &op in self.growth {
            if let Err(error @ NotAsked::Memory(_)) = self.rig.grow(op) {
                return Err(error);
            }
        }
        for &(size, count) in requests {
            self.blocks.extend((0..count).map_while(|_| take(self.rig, size)));
        }
        Ok(true)
    }

    /// The largest size granted after `requests`, with every guess made on an untouched heap.
    fn exact_size(&mut self, requests: &[(usize, usize)], limit: usize) -> Result<usize, NotAsked> {
        let mut usable = Ok(true);
        let size = largest_below(limit, |size| {
            let Some(held) = matches!(usable, Ok(true)).then(|| take(self.rig, size)).flatten()
            else {
                return false;
            };
            self.blocks.push(held);
            usable = self.restart(requests);
            true
        });
        Ok(if usable? { size } else { 0 })
    }
}

impl Witness {
    /// Records the witness of a heap of `shape` that has then had `growth`. It replaces the rig's
    /// heap, and leaves it with none.
    pub fn record(rig: &mut Rig, shape: Shape, growth: &[Op]) -> Result<Self, NotAsked> {
        let mut recorder = Recorder { rig, shape, growth, blocks: Vec::new() };
        let (mut witness, mut scratch) = (Self::default(), Vec::new());
        if !recorder.restart(&[])? {
            return Ok(witness);
        }
        witness.when_fresh = Books::read(recorder.rig, &mut scratch);
        let mut room = recorder.rig.total();
        let mut limit = room.min(recorder.rig.contract().max_size);
        let requests = &mut witness.requests;
        while limit > 0 && recorder.blocks.len() < EXACT_BLOCKS {
            let size = recorder.exact_size(requests, limit)?;
            if size > 0 {
                requests
                    .push((size, take_all(recorder.rig, size, &mut room, &mut recorder.blocks)));
            }
            limit = size.saturating_sub(1).min(room);
        }
        for size in descending(limit) {
            requests.push((size, take_all(recorder.rig, size, &mut room, &mut recorder.blocks)));
        }
        requests.retain(|&(_, count)| count > 0);
        if !recorder.rig.has_heap() {
            return Ok(Self::default());
        }
        witness.obtained = Yield::of(&recorder.blocks);
        release(recorder.rig, &mut recorder.blocks);
        witness.when_reused = Books::read(recorder.rig, &mut scratch);
        recorder.rig.destroy();
        Ok(witness)
    }

    /// Repeats the requests into `blocks`, and says whether all were granted.
    pub fn replay(&self, rig: &mut Rig, blocks: &mut Vec<Held>) -> bool {
        let mut serve = |requests: &[(usize, usize)]| -> Vec<(usize, usize)> {
            let unserved = |&(size, count): &(usize, usize)| {
                let before = blocks.len();
                blocks.extend((0..count).map_while(|_| take(rig, size)));
                Some((size, count - (blocks.len() - before))).filter(|&(_, left)| left > 0)
            };
            requests.iter().filter_map(unserved).collect()
        };
        // An allocator that looks only at the head of a bin may grant a request once another has
        // taken the block in front.
        let mut owed = serve(&self.requests);
        while !owed.is_empty() {
            let still_owed = serve(&owed);
            if still_owed == owed {
                return false;
            }
            owed = still_owed;
        }
        true
    }
}

/// Witnesses by heap shape and growth.
#[derive(Default)]
pub(crate) struct Witnesses {
    known: HashMap<Vec<Op>, Rc<Witness>>,
    key: Vec<Op>,
}

impl Witnesses {
    pub fn get(&mut self, shape: Shape, growth: &[Op]) -> Option<Rc<Witness>> {
        self.key.clear();
        self.key.push(Op::Region(shape, Side::Above));
        self.key.extend(growth);
        self.known.get(&self.key).cloned()
    }

    /// Recording replaces the rig's heap.
    pub fn get_or_record(
        &mut self,
        rig: &mut Rig,
        shape: Shape,
        growth: &[Op],
    ) -> Result<Rc<Witness>, NotAsked> {
        if let Some(known) = self.get(shape, growth) {
            return Ok(known);
        }
        if self.known.len() >= CACHED_WITNESSES {
            self.known.clear();
        }
        let witness = Rc::new(Witness::record(rig, shape, growth)?);
        self.known.insert(self.key.clone(), witness.clone());
        Ok(witness)
    }
}
