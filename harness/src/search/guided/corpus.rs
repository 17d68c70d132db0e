//! All that a campaign has reached, and the cases that reached it.
//!
//! It is in memory that the parent and all workers share, so it outlives a crash. Its size is fixed:
//! once it is full, no more cases are kept.

use std::io;
use std::rc::Rc;

use crate::exec::{op_from_words, op_to_words};
use crate::model::{Op, Script, Shape};
use crate::search::rng::Rng;
use crate::sys::coverage::{Comparison, Hit, Site};
use crate::sys::{AllWords, Shared, Word};

const MOST_SITES: usize = 1 << 16;
const SLOTS: usize = 1 << 18;
const MOST_CASES: usize = 1 << 14;
const MOST_OPS: usize = 1 << 19;

/// The longest case that is kept for new code, and for a new number of rounds through known code.
pub(super) const LONGEST_CASE: usize = 4096;
const LONGEST_FOR_ROUNDS: usize = 256;
/// Operands that were equal in this many generated cases need no help.
pub(super) const OFTEN: u64 = 64;

// The bits of a record's `marks`, above those for the numbers of rounds.
const IS_EDGE: u64 = 1 << 32;
const IS_COMPARISON: u64 = 1 << 33;

/// The cheapest case that has reached a site in one way.
struct Cheapest {
    /// Its index plus one, or 0 while there is none.
    case: Word,
    cost: Word,
}

impl Cheapest {
    fn index(&self) -> Option<usize> {
        (self.case.get() as usize).checked_sub(1)
    }

    fn is_halved_by(&self, cost: u64) -> bool {
        self.index().is_none() || 2 * cost <= self.cost.get()
    }

    fn replace_if_dearer(&self, index: u64, cost: u64) {
        if self.index().is_none() || cost < self.cost.get() {
            self.cost.set(cost);
            self.case.set(index + 1);
        }
    }
}

/// How a case has reached a site. An edge, which has no operands, counts as unequal.
#[derive(Clone, Copy)]
pub(super) enum Operands {
    Unequal,
    Equal,
}

/// The ways in which one run has reached a site.
struct Reached {
    unequal: bool,
    equal: bool,
    is_edge: bool,
}

impl Reached {
    fn by(hit: &Hit) -> Self {
        let [unequal, equal] = hit.outcomes();
        let is_edge = !unequal && !equal;
        Self { unequal: unequal || is_edge, equal, is_edge }
    }
}

/// What is known of one site.
pub(super) struct Record {
    site: Word,
    marks: Word,
    unequal: Cheapest,
    equal: Cheapest,
    /// The constant that it compares with, if any.
    pub constant: Word,
    /// The generated cases in which its operands were equal, up to [`OFTEN`].
    pub equal_by_chance: Word,
    /// How often the solver has taken it on.
    pub tries: Word,
}

impl Record {
    pub fn site(&self) -> Site {
        Site(self.site.get())
    }

    /// False too until the run that first came here has been noted.
    pub fn is_comparison(&self) -> bool {
        self.marks.get() & IS_COMPARISON != 0
    }
}

struct Case {
    /// Written last.
    is_whole: Word,
    /// Whether it was the first to do something, and not just cheaper.
    was_first: Word,
    heap_size: Word,
    heap_offset: Word,
    start: Word,
    length: Word,
}

struct Tables {
    edges: Word,
    record_count: Word,
    case_count: Word,
    op_count: Word,
    seeds_taken: Word,
    /// A record's index plus one.
    slots: [Word; SLOTS],
    records: [Record; MOST_SITES],
    cases: [Case; MOST_CASES],
    ops: [[Word; 3]; MOST_OPS],
}

// SAFETY: it holds only words.
unsafe impl AllWords for Tables {}

#[derive(Clone)]
pub(crate) struct Corpus {
    tables: Shared<Tables>,
    /// The cases of earlier campaigns.
    seeds: Rc<[Script]>,
}

/// In calls to the subject, roughly.
fn cost(script: &Script) -> u64 {
    let bytes = |op: &Op| op.bytes().unwrap_or(0).min(script.heap.size) as u64;
    let touched = script.ops.iter().map(bytes).fold(script.heap.size as u64, u64::saturating_add);
    4 + script.ops.len() as u64 + touched / 2048
}

/// The bit of `marks` for how often the run has been through an edge.
fn rounds(hit: &Hit) -> u64 {
    1 << hit.count().clamp(1, 128).ilog2()
}

impl Corpus {
    pub fn new(seeds: Vec<Script>) -> io::Result<Self> {
        Ok(Self { tables: Shared::new()?, seeds: seeds.into() })
    }

    pub fn edges(&self) -> u64 {
        self.tables.edges.get()
    }

    pub fn reached(&self) -> Vec<Site> {
        let edges = self.records().iter().filter(|record| record.marks.get() & IS_EDGE != 0);
        edges.map(Record::site).collect()
    }

    /// The cases that no cheaper one has made needless.
    pub fn scripts(&self) -> Vec<Script> {
        let mut needed: Vec<bool> =
            self.cases().iter().map(|case| case.was_first.get() != 0).collect();
        for record in self.records() {
            for cheapest in [&record.unequal, &record.equal] {
                if let Some(index) = cheapest.index()
                    && index < needed.len()
                {
                    needed[index] = true;
                }
            }
        }
        (0..needed.len())
            .filter(|&index| needed[index])
            .filter_map(|index| self.script(index))
            .collect()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.cases().is_empty()
    }

    /// Each is handed out once, to whichever worker asks.
    pub(super) fn take_seed(&self) -> Option<&Script> {
        let taken = &self.tables.seeds_taken;
        // Looking first keeps the workers from writing to one word for ever.
        if taken.get() as usize >= self.seeds.len() {
            return None;
        }
        self.seeds.get(taken.claim(1) as usize)
    }

    pub(super) fn records(&self) -> &[Record] {
        &self.tables.records[..(self.tables.record_count.get() as usize).min(MOST_SITES)]
    }

    fn cases(&self) -> &[Case] {
        &self.tables.cases[..(self.tables.case_count.get() as usize).min(MOST_CASES)]
    }

    /// It is added if it is new and there is room.
    pub(super) fn record(&self, site: Site) -> Option<&Record> {
        let Tables { slots, records, record_count, .. } = &*self.tables;
        for slot in site.slots(SLOTS).map(|slot| &slots[slot]) {
            if slot.get() == 0 && self.records().len() < MOST_SITES {
                let index = record_count.claim(1);
                records.get(index as usize)?.site.set(site.0);
                slot.set_if_zero(index + 1);
            }
            let record = records.get((slot.get() as usize).checked_sub(1)?)?;
            if record.site() == site {
                return Some(record);
            }
        }
        None
    }

    fn script(&self, index: usize) -> Option<Script> {
        let case = self.cases().get(index).filter(|case| case.is_whole.get() != 0)?;
        let heap =
            Shape { size: case.heap_size.get() as usize, offset: case.heap_offset.get() as usize };
        let ops =
            self.tables.ops.get(case.start.get() as usize..)?.get(..case.length.get() as usize)?;
        let ops = ops.iter().map(|words| op_from_words(words.each_ref().map(Word::get)));
        Some(Script { heap, ..Script::default() }.with_ops(ops))
    }

    /// The cheapest case that reached a site with such operands.
    pub(super) fn cheapest(&self, record: &Record, operands: Operands) -> Option<Script> {
        let cheapest = match operands {
            Operands::Unequal => &record.unequal,
            Operands::Equal => &record.equal,
        };
        self.script(cheapest.index()?)
    }

    /// Any case, but more often a late one, or the cheapest for some site.
    pub(super) fn pick(&self, rng: &mut Rng) -> Script {
        let records = self.records();
        let count = self.cases().len();
        let cheapest = match records.get(rng.below(records.len())) {
            Some(record) if rng.one_in(2) => {
                self.cheapest(record, rng.pick(&[Operands::Equal, Operands::Unequal]))
            }
            _ => None,
        };
        let index =
            if rng.one_in(2) { rng.below(count) } else { count.saturating_sub(rng.scaled(count)) };
        cheapest.or_else(|| self.script(index)).unwrap_or_default()
    }

    fn add(&self, script: &Script, was_first: bool) -> Option<u64> {
        let Tables { cases, case_count, ops, op_count, .. } = &*self.tables;
        if op_count.get() as usize + script.ops.len() > MOST_OPS || self.cases().len() == MOST_CASES
        {
            return None;
        }
        let start = op_count.claim(script.ops.len() as u64);
        let index = case_count.claim(1);
        let case = cases.get(index as usize)?;
        let room = ops.get(start as usize..)?.get(..script.ops.len())?;
        for (words, &op) in room.iter().zip(&script.ops) {
            for (word, value) in words.iter().zip(op_to_words(op)) {
                word.set(value);
            }
        }
        case.heap_size.set(script.heap.size as u64);
        case.heap_offset.set(script.heap.offset as u64);
        case.start.set(start);
        case.length.set(script.ops.len() as u64);
        case.was_first.set(was_first.into());
        case.is_whole.set(1);
        Some(index)
    }

    /// Notes what a run has reached.
    pub(super) fn note(&self, hits: &[Hit], is_generated: bool) {
        for hit in hits {
            let Some(record) = self.record(hit.site()) else { continue };
            let comparison = hit.comparison();
            let mark = if comparison.is_some() { IS_COMPARISON } else { IS_EDGE };
            if record.marks.get() & mark == 0 && record.marks.set_bits(mark) & mark == 0 {
                match comparison {
                    Some(Comparison { is_constant: true, operands: [constant, _], .. }) => {
                        record.constant.set(constant)
                    }
                    Some(_) => {}
                    None => {
                        self.tables.edges.claim(1);
                    }
                }
            }
            if is_generated && Reached::by(hit).equal && record.equal_by_chance.get() < OFTEN {
                record.equal_by_chance.add(1);
            }
        }
    }

    /// Keeps `script` if it did something new, or something known at half the cost.
    pub(super) fn offer(&self, script: &Script, hits: &[Hit]) {
        let cost = cost(script);
        let counts_rounds = script.ops.len() <= LONGEST_FOR_ROUNDS;
        let mut is_first = false;
        let mut is_cheaper = false;
        for hit in hits {
            let Some(record) = self.record(hit.site()) else { continue };
            let reached = Reached::by(hit);
            is_first |= counts_rounds && reached.is_edge && record.marks.get() & rounds(hit) == 0;
            is_cheaper |= reached.unequal && record.unequal.is_halved_by(cost);
            is_cheaper |= reached.equal && record.equal.is_halved_by(cost);
        }
        if !is_first && !is_cheaper {
            return;
        }
        let Some(index) = self.add(script, is_first) else { return };
        for hit in hits {
            let Some(record) = self.record(hit.site()) else { continue };
            let reached = Reached::by(hit);
            if counts_rounds && reached.is_edge {
                record.marks.set_bits(rounds(hit));
            }
            if reached.unequal {
                record.unequal.replace_if_dearer(index, cost);
            }
            if reached.equal {
                record.equal.replace_if_dearer(index, cost);
            }
        }
    }
}
