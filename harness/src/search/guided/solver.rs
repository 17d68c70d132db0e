//! Picks the comparisons to make equal: first those that chance seldom does, and after each success
//! the others about the same block.

use heapfuzz_allocators::Contract;

use super::corpus::{Corpus, OFTEN, Operands, Record};
use super::goal::{Goal, Next, Place, gap};
use super::knobs::make_room;
use crate::exec::Stage;
use crate::model::{Op, Script};
use crate::search::rng::Rng;
use crate::sys::coverage::{Hit, Site};

/// So many goals follow from one another at most.
const DEPTH: u32 = 5;
/// The parts of one condition lie within this many bytes of code.
const NEAR: u64 = 96;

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

/// A comparison of unequal operands.
#[derive(Clone, Copy)]
struct Open<'a> {
    record: &'a Record,
    op: Option<usize>,
    gap: i128,
}

fn open<'a>(corpus: &'a Corpus, script: &Script, hit: &Hit) -> Option<Open<'a>> {
    let comparison = hit.comparison()?;
    let op = match Stage::from_word(comparison.stage) {
        Stage::Op(index) if index < script.ops.len() => Some(index),
        Stage::Build => None,
        _ => return None,
    };
    let gap = gap(&comparison).filter(|&gap| gap != 0)?;
    Some(Open { record: corpus.record(hit.site())?, op, gap })
}

/// Lower for a site that is more worth a try. The generator aims at powers of two by itself.
fn rank(rng: &mut Rng, record: &Record) -> u64 {
    let constant = record.constant.get();
    let is_round = constant.is_power_of_two() || constant.wrapping_add(1).is_power_of_two();
    let plainness = if is_round { 4 } else { 1 };
    let odds =
        (1 + record.equal_by_chance.get().min(OFTEN)) * plainness * rng.between(4, 16) as u64;
    odds.saturating_mul(record.tries.get().saturating_add(2))
}

/// What to take on after a success at `solved`. The other parts of its condition have been reached
/// only now, or lie next to it in the code. Now and then one is from elsewhere.
fn following<'a>(
    rng: &mut Rng,
    solved: Site,
    mut open: Vec<Open<'a>>,
    depth: u32,
) -> Vec<Open<'a>> {
    let distance = |it: &Open<'_>| {
        if it.record.is_comparison() { it.record.site().0.abs_diff(solved.0) } else { 0 }
    };
    open.sort_by_key(distance);
    let near = open.iter().take(2).take_while(|it| distance(it) <= NEAR).count();
    let far = open.split_off(near);
    let other = match rng.below(2 * depth as usize) {
        0 => far.into_iter().min_by_key(|it| rank(rng, it.record)),
        1 => far.get(rng.below(far.len())).copied(),
        _ => None,
    };
    if let Some(other) = other {
        open.push(other);
    }
    open
}

fn unfocused(script: Script, purpose: Purpose) -> Trial {
    Trial { place: Place { script, op: None }, focus: NO_FOCUS, purpose }
}

fn requested_sizes(script: &mut Script) -> impl Iterator<Item = &mut usize> {
    script.ops.iter_mut().filter(|op| op.block().is_some()).filter_map(Op::size_mut)
}

fn survey(rng: &mut Rng, corpus: &Corpus, contract: &Contract) -> Trial {
    let records = corpus.records();
    let drawn: Vec<&Record> =
        (0..records.len().min(256)).map(|_| &records[rng.below(records.len())]).collect();
    let comparisons = drawn.into_iter().filter(|record| record.is_comparison());
    let best = comparisons.min_by_key(|record| rank(rng, record));
    let record = rng.drop_one_in(4, best);
    let mut cheapest = None;
    if let Some(record) = record {
        record.tries.add(1);
        cheapest = rng.drop_one_in(4, corpus.cheapest(record, Operands::Unequal));
    }
    let mut script = cheapest.unwrap_or_else(|| corpus.pick(rng));
    // A heap of a fixed size has room for a large block only if the others are small.
    if rng.one_in(4) {
        for size in requested_sizes(&mut script) {
            *size = 32.min(*size);
        }
    }
    // The cheapest case may lie at the very end of a range that the solution is in.
    if rng.one_in(4) {
        for size in requested_sizes(&mut script) {
            *size = rng.near(*size);
        }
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
                Next::Descend(goal) if goal.depth < DEPTH => self.goals.push(*goal),
                Next::Descend(_) => {}
                Next::GiveUp => {
                    self.goals.pop();
                }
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
        match trial.purpose {
            Purpose::Survey(site) => {
                self.learn_from_survey(rng, corpus, &trial.place.script, hits, site)
            }
            Purpose::Step => self.learn_from_step(rng, corpus, contract, trial, hits),
            Purpose::Neighbour => {}
        }
    }

    /// Takes on the comparison at `preferred` if it is open, or else the one most worth a try.
    fn learn_from_survey(
        &mut self,
        rng: &mut Rng,
        corpus: &Corpus,
        script: &Script,
        hits: &[Hit],
        preferred: Option<Site>,
    ) {
        let open = hits.iter().filter_map(|hit| open(corpus, script, hit));
        let best = open.min_by_key(|it| {
            let is_elsewhere = Some(it.record.site()) != preferred;
            (is_elsewhere, rank(rng, it.record))
        });
        if let Some(best) = best {
            self.add_goals(rng, script, &[best], 0);
        }
    }

    fn learn_from_step(
        &mut self,
        rng: &mut Rng,
        corpus: &Corpus,
        contract: &Contract,
        trial: &Trial,
        hits: &[Hit],
    ) {
        let Some(goal) = self.goals.last_mut() else { return };
        let script = &trial.place.script;
        let [own_stage, _] = trial.focus;
        let comparison = hits.iter().find(|hit| hit.site() == goal.site).and_then(Hit::comparison);
        let left = comparison.filter(|it| it.stage == own_stage).as_ref().and_then(gap);
        if left != Some(0) {
            return goal.missed(rng, &trial.place, left);
        }
        self.neighbours = goal.neighbours(rng, contract);
        let is_rare = corpus.record(goal.site).is_some_and(|it| it.equal_by_chance.get() < OFTEN);
        let site = goal.site;
        let depth = goal.depth + 1;
        while self.goals.pop_if(|goal| goal.site == site).is_some() {}
        if depth < DEPTH && (is_rare || rng.one_in(4)) {
            let in_focus =
                hits.iter().filter(|hit| hit.comparison().is_some_and(|it| it.is_in_focus));
            let open = in_focus.filter_map(|hit| open(corpus, script, hit)).collect();
            let next = following(rng, site, open, depth);
            self.add_goals(rng, script, &next, depth);
        }
    }

    fn add_goals(&mut self, rng: &mut Rng, script: &Script, best_first: &[Open<'_>], depth: u32) {
        for &Open { record, op, gap } in best_first.iter().rev() {
            record.tries.add(1);
            let place = Place { script: script.clone(), op };
            self.goals.push(Goal::new(rng, record.site(), place, gap, depth));
        }
    }
}
