//! Picks the comparisons to make equal: first those that chance seldom does, and after each success
//! the others about the same block.

use heapfuzz_allocators::Contract;

use super::corpus::{Corpus, OFTEN, Record};
use super::goal::{Goal, Next, Place, gap};
use super::knobs::make_room;
use crate::exec::Stage;
use crate::model::{Op, Script};
use crate::search::rng::Rng;
use crate::sys::coverage::{Hit, Site};

/// So many goals follow from one another at most.
const DEPTH: u32 = 5;

pub(super) const NO_FOCUS: [u64; 2] = [u64::MAX; 2];

/// A case to run, with the stages whose comparisons matter.
pub(super) struct Trial {
    pub place: Place,
    pub focus: [u64; 2],
    purpose: Purpose,
}

enum Purpose {
    /// To see its comparisons, among which this site's is preferred.
    Survey(Option<Site>),
    /// A step towards the last goal.
    Step,
    Neighbour,
}

#[derive(Default)]
pub(super) struct Solver {
    goals: Vec<Goal>,
    neighbours: Vec<Script>,
}

/// Lower for a site that is more worth a try.
fn rank(rng: &mut Rng, record: &Record) -> u64 {
    let variable = if record.constant.get() == 0 { 4 } else { 1 };
    let odds = (1 + record.equal_by_chance.get().min(OFTEN)) * variable * rng.between(4, 16) as u64;
    odds.saturating_mul(record.tries.get().saturating_add(2))
}

fn unfocused(script: Script, purpose: Purpose) -> Trial {
    Trial { place: Place { script, op: None }, focus: NO_FOCUS, purpose }
}

fn survey(rng: &mut Rng, corpus: &Corpus, contract: &Contract) -> Trial {
    let records = corpus.records();
    let drawn: Vec<&Record> =
        (0..16).filter_map(|_| records.get(rng.below(records.len()))).collect();
    let comparisons = drawn.into_iter().filter(|record| record.is_comparison());
    let record = comparisons.min_by_key(|record| rank(rng, record)).filter(|_| !rng.one_in(4));
    record.into_iter().for_each(|record| record.tries.add(1));
    let cheapest =
        record.and_then(|record| corpus.cheapest(record, false)).filter(|_| !rng.one_in(4));
    let mut script = cheapest.unwrap_or_else(|| corpus.pick(rng));
    // A heap of a fixed size has room for a large block only if the others are small.
    if rng.one_in(4) {
        let requests = script.ops.iter_mut().filter(|op| op.block().is_some());
        requests.filter_map(Op::size_mut).for_each(|size| *size = 32.min(*size));
    }
    if rng.one_in(2) {
        make_room(&mut script, contract);
    }
    // The last frees become operations, so that they have indexes too.
    unfocused(script.drained(contract), Purpose::Survey(record.map(Record::site)))
}

impl Solver {
    pub fn next(&mut self, rng: &mut Rng, corpus: &Corpus, contract: &Contract) -> Trial {
        if let Some(script) = self.neighbours.pop() {
            return unfocused(script, Purpose::Neighbour);
        }
        while let Some(goal) = self.goals.last_mut() {
            match goal.next(rng, contract) {
                Next::Run(place) => {
                    return Trial { focus: place.focus(), place, purpose: Purpose::Step };
                }
                Next::Descend(goal) => self.goals.extend((goal.depth < DEPTH).then_some(*goal)),
                Next::GiveUp => drop(self.goals.pop()),
            }
        }
        survey(rng, corpus, contract)
    }

    /// Takes the comparisons of the last trial.
    pub fn learn(
        &mut self,
        rng: &mut Rng,
        corpus: &Corpus,
        contract: &Contract,
        trial: &Trial,
        hits: &[Hit],
    ) {
        let script = &trial.place.script;
        let goal = match (&trial.purpose, self.goals.last_mut()) {
            (&Purpose::Survey(site), _) => {
                return self.add_goals(rng, corpus, script, hits, site, 0);
            }
            (Purpose::Step, Some(goal)) => goal,
            _ => return,
        };
        let comparison = hits.iter().find(|hit| hit.site() == goal.site).and_then(Hit::comparison);
        let left = comparison.filter(|it| it.stage == trial.focus[0]).as_ref().and_then(gap);
        if left != Some(0) {
            return goal.missed(rng, &trial.place, left);
        }
        self.neighbours = goal.neighbours(rng, contract);
        let is_rare = corpus.record(goal.site).is_some_and(|it| it.equal_by_chance.get() < OFTEN);
        let (site, depth) = (goal.site, goal.depth + 1);
        while self.goals.pop_if(|goal| goal.site == site).is_some() {}
        if depth < DEPTH && (is_rare || rng.one_in(4)) {
            self.add_goals(rng, corpus, script, hits, None, depth);
        }
    }

    /// Takes on the best of a case's comparisons: after a success two, about the same block.
    fn add_goals(
        &mut self,
        rng: &mut Rng,
        corpus: &Corpus,
        script: &Script,
        hits: &[Hit],
        preferred: Option<Site>,
        depth: u32,
    ) {
        let open = |hit: &Hit| {
            let comparison = hit.comparison().filter(|it| it.is_in_focus || depth == 0)?;
            let op = match Stage::from_word(comparison.stage) {
                Stage::Op(index) if index < script.ops.len() => Some(index),
                Stage::Build => None,
                _ => return None,
            };
            let (gap, record) =
                (gap(&comparison).filter(|&gap| gap != 0)?, corpus.record(hit.site())?);
            Some((
                if preferred == Some(hit.site()) { 0 } else { rank(rng, record) },
                record,
                op,
                gap,
            ))
        };
        let mut open: Vec<(u64, &Record, Option<usize>, i128)> =
            hits.iter().filter_map(open).collect();
        open.sort_by_key(|&(rank, ..)| rank);
        for (_, record, op, gap) in open.into_iter().take(if depth == 0 { 1 } else { 2 }).rev() {
            record.tries.add(1);
            self.goals.push(Goal::new(
                rng,
                record.site(),
                Place { script: script.clone(), op },
                gap,
                depth,
            ));
        }
    }
}
