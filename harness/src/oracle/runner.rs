//! A whole run: the operations, the drain, and the probes for leaks. All front ends go through it.

use std::borrow::Cow;

use heapfuzz_allocators::Recovers;

use super::check::{Audit, Suspicion, Suspicions};
use super::checked::Checked;
use super::checks::guards;
use super::fresh_process::in_fresh_process;
use super::leaks::{Recovery, Steady, check_freed_blocks, check_growth, confirm_walked_leak};
use super::{Budget, Probes, RaceRuns, RunOptions};
use crate::error::Error;
use crate::exec::{Effect, Fault, Instance, Stage, Status, Step, Stop};
use crate::memory::Isolation;
use crate::model::{Kind, Op, Script, Shape};
use crate::sys::{coverage, panics};
use crate::wire::Wire;

/// How often a race is run where a few runs will do.
const FEW_RACE_RUNS: u32 = 25;

pub(crate) struct Runner {
    pub checked: Checked,
    pub options: RunOptions,
    /// What the process that holds this runner gives its heaps.
    isolation: Isolation,
    pub(super) calls_on_waste: u64,
    recovery: Recovery,
    steady: Steady,
}

impl Runner {
    pub fn new(heap: Instance, isolation: Isolation) -> Result<Self, Error> {
        Ok(Self {
            checked: Checked::new(heap)?,
            options: RunOptions::CASE,
            isolation,
            calls_on_waste: 0,
            recovery: Recovery::default(),
            steady: Steady::default(),
        })
    }

    /// The isolation that each heap gets.
    fn isolation(&self) -> Isolation {
        self.isolation.max(self.checked.heap.least_isolation())
    }

    fn runs_of(&self, script: &Script) -> u32 {
        match self.options.race_runs {
            _ if !self.checked.heap.contract().threads || !script.races() => 1,
            RaceRuns::Once => 1,
            RaceRuns::Few => FEW_RACE_RUNS,
            RaceRuns::Many => self.isolation().runs_of_a_race(),
        }
    }

    /// Runs a script with every check. Its shapes are taken as they are; see [`Script::fitted`].
    /// One with a race is run until it fails, or as often as the options say.
    pub fn replay(&mut self, script: &Script, options: RunOptions) -> Step {
        self.options = options;
        let runs = self.runs_of(script);
        if script.races() {
            self.options.budget = Budget::Share;
            if options.probes == Probes::All {
                self.options.probes = Probes::Sampled;
            }
        }
        self.checked.heap.recording = options.records_calls;
        self.checked.model.ignores_usable_sizes = options.ignores_usable_sizes;
        let result = self.replay_repeatedly(script, runs);
        self.checked.model.ignores_usable_sizes = false;
        self.options = RunOptions::CASE;
        result
    }

    fn replay_repeatedly(&mut self, script: &Script, runs: u32) -> Step {
        for _ in 0..runs {
            let ended =
                self.guarded(|runner| match runner.checked.play(script, script.ops.len())? {
                    true => runner.conclude(&|| Cow::Borrowed(script)),
                    false => Ok(Suspicions::default()),
                });
            self.settle(ended, &|| Cow::Borrowed(script))?;
        }
        Ok(())
    }

    /// The same for operations that `choose` applies as it goes. The journal then holds them.
    pub fn run_generated(
        &mut self,
        heap: Shape,
        choose: impl FnOnce(&mut Checked) -> Step,
    ) -> Step {
        let journal = self.checked.heap.journal.clone();
        let ended = self.guarded(|runner| match record(runner.checked, heap, choose)? {
            true => runner.conclude(&|| Cow::Owned(journal.script())),
            false => Ok(Suspicions::default()),
        });
        self.settle(ended, &|| Cow::Owned(journal.script()))
    }

    /// The operations that `choose` applies, with no check at the end.
    pub fn generate(&mut self, heap: Shape, choose: impl FnOnce(&mut Checked) -> Step) -> Script {
        // Whatever stops it, the journal holds a valid script.
        let _ = self.guarded(|runner| record(runner.checked, heap, choose));
        self.checked.heap.journal.script()
    }

    /// Makes the further run that the way in which `script` has `ended` may call for.
    fn settle<'a>(
        &mut self,
        ended: Step<Suspicions>,
        script: &dyn Fn() -> Cow<'a, Script>,
    ) -> Step {
        match ended {
            Ok(Suspicions { over_read, waste }) => {
                if let Some(suspicion) = over_read {
                    self.uncounted(|runner| runner.watch(&script(), suspicion))?;
                }
                if let Some(suspect) = waste
                    && self.uncounted(|runner| runner.settle_waste(suspect, &script()))?
                {
                    self.checked.note_reuse_of_a_whole_block();
                }
                Ok(())
            }
            Err(Stop::Fault(fault)) if fault.blames_a_failure => {
                let Stage::Op(index) = fault.stage else { return Err(fault.into()) };
                match self.uncounted(|runner| runner.grants_without_failures(&script(), index))? {
                    true => Err(fault.into()),
                    false => Ok(()),
                }
            }
            Err(stop) => Err(stop),
        }
    }

    /// Makes a run that leaves the tally of the last one as it is.
    fn uncounted<T>(&mut self, run: impl FnOnce(&mut Self) -> Step<T>) -> Step<T> {
        let tally = self.checked.tally();
        let result = run(self);
        self.checked.heap.status.ops.set(tally.ops);
        self.checked.set_tally(tally);
        result
    }

    /// Runs the script again up to an operation that a check wants to watch.
    fn watch(&mut self, script: &Script, suspicion: Suspicion) -> Step {
        self.checked.model.watched = Some(suspicion);
        let settled = self.guarded(|Run { checked, .. }| {
            checked.play(script, script.ops.len().min(suspicion.index + 1))?;
            checked.drain().map(drop)
        });
        self.checked.model.watched = None;
        settled
    }

    /// Whether the request at `index` is granted if no call to the store is made to fail. A heap may
    /// refuse any request, so that is what shows a failure to have done lasting harm.
    fn grants_without_failures(&mut self, script: &Script, index: usize) -> Step<bool> {
        let Some(&request) = script.ops.get(index) else { return Ok(false) };
        // Its first try was refused by the failure, and must not take the room of the second.
        let is_first_try = |op: &Op| op.is_alloc() && op.bytes() == request.bytes();
        let first_try = script.ops[..index].iter().rposition(is_first_try).unwrap_or(index);
        let mut control = Script { ops: script.ops[..first_try].to_vec(), ..*script };
        control.ops.retain(|op| !matches!(op, Op::Fail { .. }));
        self.guarded(|Run { checked, .. }| {
            Ok(checked.play(&control, control.ops.len())?
                && checked.apply(request)? == Effect::Done)
        })
    }

    /// Runs what `choose` applies, with every check but the probes for leaks.
    pub fn run_unprobed(&mut self, heap: Shape, choose: impl FnOnce(&mut Checked) -> Step) -> Step {
        self.guarded(|runner| match record(runner.checked, heap, choose)? {
            true => runner.checked.drain().map(drop),
            false => Ok(()),
        })
    }

    /// Runs the first `count` operations and one audit, with no drain and no probe.
    pub fn audit_after(&mut self, script: &Script, count: usize) -> Step {
        self.guarded(|Run { checked, .. }| match checked.play(script, count)? {
            true => checked.wind_down().and_then(|()| checked.audit(Audit::Thorough)),
            false => Ok(()),
        })
    }

    /// Runs one heap, or several in turn: in a fresh process if the subject needs that, which then
    /// allows only one. It turns a panic into a fault, and leaves no heap behind.
    pub(super) fn guarded<T: Wire + Default>(
        &mut self,
        run: impl FnOnce(&mut Run<'_>) -> Step<T>,
    ) -> Step<T> {
        let (own, needed) = (self.isolation, self.isolation());
        let Self { checked, options, recovery, steady, .. } = self;
        let guarded = |checked: &mut Checked| {
            Run { checked, options: *options, recovery, steady }.catching(run)
        };
        let result = match needed {
            Isolation::InProcess | Isolation::Worker => guarded(checked),
            Isolation::ProcessPerRun | Isolation::ProcessPerHeap => {
                in_fresh_process(checked, own, guarded)
            }
        };
        checked.heap.recording = false;
        result
    }
}

/// False if there is no heap.
fn record(
    checked: &mut Checked,
    heap: Shape,
    choose: impl FnOnce(&mut Checked) -> Step,
) -> Step<bool> {
    checked.heap.recording = true;
    let result = checked.begin(heap).and_then(|built| if built { choose(checked) } else { Ok(()) });
    checked.heap.recording = false;
    result.map(|()| checked.heap.exists())
}

/// A runner's parts, while it runs a heap.
pub(super) struct Run<'a> {
    pub checked: &'a mut Checked,
    options: RunOptions,
    recovery: &'a mut Recovery,
    pub steady: &'a mut Steady,
}

impl Run<'_> {
    fn catching<T: Default>(&mut self, run: impl FnOnce(&mut Self) -> Step<T>) -> Step<T> {
        let has_next_heap = self.checked.heap.least_isolation().allows_several_heaps();
        let result = panics::catch(|| {
            let result = run(self).map_err(|stop| self.deeper_cause(stop));
            match &result {
                Ok(_) => self.checked.heap.destroy(),
                Err(Stop::Fault(fault)) if fault.is_destructive() || !has_next_heap => {}
                // A heap that has gone wrong may panic now, which must not replace the cause.
                Err(_) => drop(panics::catch(|| {
                    self.checked.drain_unchecked().map(|()| self.checked.heap.destroy())
                })),
            }
            result
        });
        self.checked.heap.abandon();
        let status = self.checked.heap.status.clone();
        let result = result.unwrap_or_else(|panic| match status.is_in_call() {
            // Giving up for lack of memory is an allocator's right.
            true if status.was_just_refused() => self.checked.gave_up(),
            true => Err(Fault::panicked(status.stage(), status.last_call(), &panic).into()),
            false => Err(Error::own_panic(panic).into()),
        });
        status.heartbeat.set(status.heartbeat.get() | Status::RETURNED);
        result
    }

    /// Damage to the guards explains whatever else went wrong.
    fn deeper_cause(&mut self, stop: Stop) -> Stop {
        match stop {
            Stop::Fault(fault) if fault.kind != Kind::OutOfBounds => {
                guards::check(&mut self.checked.heap)
                    .and_then(|()| confirm_walked_leak(self.checked, fault))
                    .map_or_else(|stop| stop, Stop::Fault)
            }
            other => other,
        }
    }

    /// Drains the heap and checks conservation. `script` gives the script that was run.
    fn conclude<'a>(&mut self, script: &dyn Fn() -> Cow<'a, Script>) -> Step<Suspicions> {
        let checked = &mut *self.checked;
        checked.wind_down()?;
        if checked.model.shadow.count > 0 {
            checked.audit(Audit::Periodic)?;
        }
        // No new heap is like one whose regions met while it was in use.
        let is_empty = checked.drain()? && !checked.heap.has_late_seam();
        checked.audit(Audit::Final)?;
        let waste = checked.model.waste.take();
        // The probes make the same calls after every case, and far more of them than it did.
        let over_read = coverage::unrecorded(|| self.probe(script, is_empty))?;
        Ok(Suspicions { over_read, waste })
    }

    fn probe<'a>(
        &mut self,
        script: &dyn Fn() -> Cow<'a, Script>,
        is_empty: bool,
    ) -> Step<Option<Suspicion>> {
        let deferred = self.checked.model.deferred.take();
        let suspicion = self.checked.model.suspicion.take();
        let ops = self.checked.heap.status.ops.get();
        let options = self.options.for_case(ops, self.checked.variety());
        let contract = self.checked.heap.contract();
        match self.checked.heap.store() {
            _ if !is_empty => {}
            Some(store) => check_growth(self.checked, store, &script(), options)?,
            None if contract.recovers == Recovers::Steady && contract.frees => {
                self.probe_steady(&script(), options)?;
            }
            None => self.probe_recovery(script, options, deferred.is_none())?,
        }
        match deferred {
            Some(fault) => Err(fault.into()),
            None => Ok(suspicion),
        }
    }

    fn probe_steady(&mut self, script: &Script, options: RunOptions) -> Step {
        let checked = &mut *self.checked;
        let contract = *checked.heap.contract();
        let refusals = checked.refusals.clone();
        if options.probes != Probes::All {
            return Steady::check(checked, script, &refusals, options);
        }
        if contract.only_splits {
            self.recovery.check(checked, &|| Cow::Borrowed(script), options, false)?;
        }
        Steady::check(checked, script, &refusals, options)?;
        self.steady.check_keeping_a_block(checked, script, &refusals, options)?;
        if contract.only_caches {
            check_freed_blocks(checked, script)?;
        }
        Ok(())
    }

    fn probe_recovery<'a>(
        &mut self,
        script: &dyn Fn() -> Cow<'a, Script>,
        options: RunOptions,
        checks_counts: bool,
    ) -> Step {
        let checked = &mut *self.checked;
        // A walk that accounts for every byte has seen any loss while blocks were live.
        let is_exact = checked.model.shadow.has_footprints && !checked.model.walks.free.is_empty();
        if options.probes != Probes::All || is_exact || !checked.heap.contract().frees {
            return self.recovery.check(checked, script, options, checks_counts);
        }
        let refusals = checked.refusals.clone();
        self.recovery.check(checked, script, options, checks_counts)?;
        self.steady.check_keeping_a_block(checked, &script(), &refusals, options)
    }
}
