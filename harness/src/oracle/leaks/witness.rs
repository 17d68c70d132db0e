//! A witness: requests that a fresh heap granted, and that filled it.

use std::collections::HashMap;
use std::rc::Rc;

use super::Obtained;
use super::probe::{Probe, descending, largest_below};
use super::reported::Reported;
use crate::exec::Step;
use crate::model::{Op, Shape, Side};

/// An exact size costs a rebuild for each guess, so only this many first blocks get one.
const EXACT_BLOCKS: usize = 8;
const CACHED_WITNESSES: usize = 4096;

/// Requests that a fresh heap granted, and that filled it.
#[derive(Debug, Default)]
pub struct Witness {
    /// Sizes, largest first, each with its count.
    pub requests: Vec<(usize, usize)>,
    /// Their sum.
    pub obtained: Obtained,
    /// By region, where its highest block ended.
    pub(crate) ends: Vec<usize>,
    pub(crate) when_fresh: Reported,
    /// After the witness itself was freed again.
    pub(crate) when_reused: Reported,
}

impl Witness {
    /// Records the witness of a heap of `shape` that has then had `growth`. It replaces the probe's
    /// heap, and leaves it with none.
    pub fn record(probe: &mut Probe<'_>, shape: Shape, growth: &[Op]) -> Step<Self> {
        let (mut witness, mut scratch) = (Self::default(), Vec::new());
        if !probe.restart(shape, growth)? {
            return Ok(witness);
        }
        witness.when_fresh = Reported::read(probe.heap, &mut scratch);
        let mut limit = probe.room().min(probe.heap.contract().max_size);
        let requests = &mut witness.requests;
        while limit > 0 && probe.count() < EXACT_BLOCKS {
            // Every guess is made on a heap that has served only the requests so far.
            let size = largest_below(limit, |size| {
                let granted = probe.heap.exists() && probe.take(size)?;
                if granted && probe.restart(shape, growth)? {
                    for &(size, count) in requests.iter() {
                        probe.take_many(size, count)?;
                    }
                }
                Step::Ok(granted)
            })?;
            if !probe.heap.exists() {
                return Ok(Self::default());
            } else if size > 0 {
                requests.push((size, probe.take_many(size, usize::MAX)?));
            }
            limit = size.saturating_sub(1).min(probe.room());
        }
        for size in descending(limit) {
            requests.push((size, probe.take_many(size, usize::MAX)?));
        }
        requests.retain(|&(_, count)| count > 0);
        witness.ends = probe.ends();
        witness.obtained = probe.release()?;
        witness.when_reused = Reported::read(probe.heap, &mut scratch);
        probe.heap.destroy();
        Ok(witness)
    }

    /// Repeats the requests, and says whether all were granted.
    pub fn replay(&self, probe: &mut Probe<'_>) -> Step<bool> {
        let mut serve = |requests: &[(usize, usize)]| {
            let mut unserved = Vec::new();
            for &(size, count) in requests {
                let left = count - probe.take_many(size, count)?;
                unserved.extend((left > 0).then_some((size, left)));
            }
            Step::Ok(unserved)
        };
        // An allocator that looks only at the head of a bin may grant a request once another has
        // taken the block in front.
        let mut owed = serve(&self.requests)?;
        while !owed.is_empty() {
            let still_owed = serve(&owed)?;
            if still_owed == owed {
                return Ok(false);
            }
            owed = still_owed;
        }
        Ok(true)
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

    /// Records the witness of the probe's heap, which that replaces.
    pub fn record(&mut self, probe: &mut Probe<'_>) -> Step<Rc<Witness>> {
        let (shape, growth) = probe.heap.history();
        let key = [&[Op::Region(shape, Side::Above)], growth].concat();
        if self.known.len() >= CACHED_WITNESSES {
            self.known.clear();
        }
        let witness = Rc::new(Witness::record(probe, shape, &key[1..])?);
        self.known.insert(key, witness.clone());
        Ok(witness)
    }
}
