//! Chooses each case of a worker: a generated one, a changed one of the corpus, or the solver's.
//!
//! While no case has shown any coverage, all are generated, just as with no guide.

use std::io;

use super::changes::{apply_bounded, changed, continue_from};
use super::corpus::{Corpus, LONGEST_CASE};
use super::solver::{NO_FOCUS, Solver};
use crate::exec::{Instance, Status, Step};
use crate::model::Script;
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

/// What the hooks record of one case.
#[derive(Clone, Copy)]
struct Recording {
    focus: [u64; 2],
    salt: u64,
    most_calls: u64,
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

    /// Runs `case`, with the hooks recording.
    fn recorded(&self, recording: Recording, case: impl FnOnce() -> Step) -> Step {
        self.hits.restart(recording.focus, recording.salt, recording.most_calls);
        coverage::set_recording(true);
        let result = case();
        coverage::set_recording(false);
        result
    }

    fn run_earlier(&self, runner: &mut Runner, script: &Script, recording: Recording) -> Step {
        self.recorded(recording, || {
            runner.run_generated(script.heap, |run| {
                for &op in &script.ops {
                    run.apply(op)?;
                }
                Ok(())
            })
        })
    }

    fn run_solved(&mut self, runner: &mut Runner, rng: &mut Rng, recording: Recording) -> Step {
        let contract = *runner.checked.heap.contract();
        let trial = self.solver.next(rng, &self.corpus, &contract);
        let script = &trial.place.script;
        let result = self.recorded(Recording { focus: trial.focus, ..recording }, || {
            runner.run_generated(script.heap, |run| apply_bounded(run, &script.ops))
        });
        self.solver.learn(rng, &self.corpus, &contract, &trial, self.hits.all());
        result
    }

    fn run_changed(&self, runner: &mut Runner, rng: &mut Rng, recording: Recording) -> Step {
        if rng.one_in(4) {
            let script = self.corpus.pick(rng);
            return self.recorded(recording, || {
                runner.run_generated(script.heap, |run| continue_from(run, rng, &script))
            });
        }
        let script = changed(rng, &self.corpus, runner.checked.heap.subject());
        self.recorded(recording, || {
            runner.run_generated(script.heap, |run| apply_bounded(run, &script.ops))
        })
    }

    /// Charges the source with a case that made so many `calls` into the subject.
    fn charge(&mut self, heap: &Instance, calls: u64) {
        let is_filled = heap.contract().addressable && heap.store().is_none();
        let bytes = if is_filled { heap.total() as u64 } else { 0 };
        let work = WORK_PER_CASE
            + calls
            + bytes / BYTES_PER_WORK
            + self.hits.calls() / HOOK_CALLS_PER_WORK;
        self.work[self.source as usize] += work * self.source.weight();
    }

    pub fn run_case(&mut self, runner: &mut Runner, seed: u64, index: u64) -> Step {
        if index.is_multiple_of(CASES_PER_SHAPE) {
            self.choose_source(index);
        }
        let calls_before = runner.checked.heap.calls();
        let rng = &mut Rng::new(seed.rotate_left(32) ^ 1, index);
        let salt = rng.below(1 << 30) as u64;
        let mut recording = Recording { focus: NO_FOCUS, salt, most_calls: u64::MAX };
        let earlier = if self.corpus.edges() > 0 { self.corpus.take_seed() } else { None };
        let is_generated = earlier.is_none() && self.source == Source::Generator;
        let result = match (earlier, self.source) {
            (Some(script), _) => self.run_earlier(runner, script, recording),
            (None, Source::Generator) => {
                if !rng.one_in(RECORDED_WHOLLY) {
                    recording.most_calls = USUAL_HOOK_CALLS;
                }
                self.recorded(recording, || run_case(runner, seed, index))
            }
            (None, Source::Solver) => self.run_solved(runner, rng, recording),
            (None, Source::Changes) => self.run_changed(runner, rng, recording),
        };
        if self.hits.calls() == 0 && self.corpus.is_empty() {
            return result;
        }
        let heap = &runner.checked.heap;
        self.corpus.note(self.hits.all(), is_generated);
        if result.is_ok() && heap.journal.len() <= LONGEST_CASE {
            self.corpus.offer(&heap.journal.script_as_run(), self.hits.all());
        }
        self.charge(heap, heap.calls() - calls_before);
        result
    }
}
