//! Chooses each case of a worker: a generated one, a changed one of the corpus, or the solver's.
//!
//! While no case has shown any coverage, all are generated, just as with no guide.

use std::io;

use super::changes::{apply_bounded, changed, continue_from};
use super::corpus::{Corpus, LONGEST_CASE};
use super::solver::{NO_FOCUS, Solver};
use crate::exec::{Status, Step};
use crate::oracle::Runner;
use crate::search::moves::{CASES_PER_SHAPE, run_case};
use crate::search::rng::Rng;
use crate::sys::Shared;
use crate::sys::coverage::{self, Hits};

/// The first cases are all generated, so that a plain bug is found as it is without coverage.
const GENERATED_FIRST: u64 = 128;
/// However cheap the others are, one group of cases in this many is generated.
const GENERATED_ONE_IN: u64 = 4;
/// Long cases take most of the time and seldom reach new code. So all but one generated case in
/// [`RECORDED_WHOLLY`] are recorded only up to this many calls to the hooks.
const USUAL_HOOK_CALLS: u64 = 1 << 13;
const RECORDED_WHOLLY: usize = 32;

// The unit of work is one call to the subject. Work is counted and not timed, so that a seed repeats.
const WORK_PER_CASE: u64 = 64;
const BYTES_PER_WORK: u64 = 512;
const HOOK_CALLS_PER_WORK: u64 = 16;

#[derive(Clone, Copy, PartialEq)]
enum Source {
    Generator,
    Solver,
    Changes,
}

impl Source {
    const ALL: [Self; 3] = [Self::Generator, Self::Solver, Self::Changes];

    /// How much its work counts: its share is in inverse proportion.
    fn weight(self) -> u64 {
        match self {
            Self::Generator => 2,
            Self::Solver => 3,
            Self::Changes => 6,
        }
    }
}

pub(crate) struct Guide {
    corpus: Corpus,
    hits: &'static Hits,
    solver: Solver,
    source: Source,
    work: [u64; Source::ALL.len()],
    groups_since_generated: u64,
}

impl Guide {
    /// There can be one in a process, which is to be a worker.
    pub fn new(corpus: Corpus, status: &Shared<Status>) -> io::Result<Self> {
        let hits: &'static Hits = Box::leak(Box::new(Shared::<Hits>::new()?));
        coverage::attach(hits, &Box::leak(Box::new(status.clone())).stage);
        let (solver, source) = (Solver::default(), Source::Generator);
        Ok(Self { corpus, hits, solver, source, work: [0; 3], groups_since_generated: 0 })
    }

    /// The cases of a group come from one source, as generated ones share a heap shape.
    fn choose_source(&mut self, index: u64) {
        self.groups_since_generated += 1;
        let is_free = index >= GENERATED_FIRST && !self.corpus.is_empty();
        let behind = Source::ALL.into_iter().min_by_key(|&source| self.work[source as usize]);
        let behind = behind.filter(|_| is_free && self.groups_since_generated < GENERATED_ONE_IN);
        self.source = behind.unwrap_or(Source::Generator);
        if self.source == Source::Generator {
            self.groups_since_generated = 0;
        }
    }

    pub fn run_case(&mut self, runner: &mut Runner, seed: u64, index: u64) -> Step {
        if index.is_multiple_of(CASES_PER_SHAPE) {
            self.choose_source(index);
        }
        let (hits, corpus, calls_before) = (self.hits, &self.corpus, runner.checked.heap.calls());
        let (rng, contract) =
            (&mut Rng::new(seed.rotate_left(32) ^ 1, index), *runner.checked.heap.contract());
        let salt = rng.below(1 << 30) as u64;
        let mut recorded =
            |focus: [u64; 2], most_calls: u64, run: &mut dyn FnMut(&mut Runner) -> Step| {
                hits.restart(focus, salt, most_calls);
                coverage::set_recording(true);
                let result = run(runner);
                coverage::set_recording(false);
                result
            };
        let earlier = if corpus.edges() > 0 { corpus.take_seed() } else { None };
        let result = match (earlier, self.source) {
            (Some(script), _) => recorded(NO_FOCUS, u64::MAX, &mut |runner| {
                runner.run_generated(script.heap, |run| {
                    script.ops.iter().try_for_each(|&op| run.apply(op).map(drop))
                })
            }),
            (_, Source::Generator) => {
                let most_calls =
                    if rng.one_in(RECORDED_WHOLLY) { u64::MAX } else { USUAL_HOOK_CALLS };
                recorded(NO_FOCUS, most_calls, &mut |runner| run_case(runner, seed, index))
            }
            (_, Source::Solver) => {
                let trial = self.solver.next(rng, corpus, &contract);
                let result = recorded(trial.focus, u64::MAX, &mut |runner| {
                    runner.run_generated(trial.place.script.heap, |run| {
                        apply_bounded(run, &trial.place.script.ops)
                    })
                });
                self.solver.learn(rng, corpus, &contract, &trial, hits.all());
                result
            }
            (_, Source::Changes) => {
                let goes_on = rng.one_in(4);
                let script =
                    if goes_on { corpus.pick(rng) } else { changed(rng, corpus, &contract) };
                recorded(NO_FOCUS, u64::MAX, &mut |runner| {
                    runner.run_generated(script.heap, |run| match goes_on {
                        true => continue_from(run, rng, &script),
                        false => apply_bounded(run, &script.ops),
                    })
                })
            }
        };
        if hits.calls() == 0 && corpus.is_empty() {
            return result;
        }
        let heap = &runner.checked.heap;
        corpus.note(hits.all(), earlier.is_none() && self.source == Source::Generator);
        if result.is_ok() && heap.journal.len() <= LONGEST_CASE {
            corpus.offer(&heap.journal.script(), hits.all());
        }
        let bytes =
            if contract.addressable && !contract.has_backing { heap.total() as u64 } else { 0 };
        let work = WORK_PER_CASE
            + (heap.calls() - calls_before)
            + bytes / BYTES_PER_WORK
            + hits.calls() / HOOK_CALLS_PER_WORK;
        self.work[self.source as usize] += work * self.source.weight();
        result
    }
}
