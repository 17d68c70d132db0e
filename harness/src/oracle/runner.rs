//! A whole run: the operations, the drain, and the probes for leaks. All front ends go through it.

use std::borrow::Cow;
use std::io;

use heapfuzz_allocators::Recovers;

use super::check::Audit;
use super::checked::Checked;
use super::checks::guards;
use super::leaks::{Effort, Recovery, Steady, confirm_walked_leak};
use crate::exec::{Fault, Instance, Step, Stop};
use crate::model::{Kind, Script, Shape};
use crate::sys::panics;

pub(crate) struct Runner {
    pub checked: Checked,
    pub effort: Effort,
    recovery: Recovery,
    pub(super) steady: Steady,
}

impl Runner {
    pub fn new(heap: Instance) -> io::Result<Self> {
        Ok(Self {
            checked: Checked::new(heap)?,
            effort: Effort::default(),
            recovery: Recovery::default(),
            steady: Steady::default(),
        })
    }

    /// Runs a script with every check. Its shapes are taken as they are; see [`Script::fitted`].
    pub fn replay(&mut self, script: &Script) -> Step {
        self.guarded(|runner| match runner.checked.play(script, script.ops.len())? {
            true => runner.conclude(&|| Cow::Borrowed(script)),
            false => Ok(()),
        })
    }

    /// The same for operations that `choose` applies as it goes. The journal then holds them.
    pub fn run_generated(
        &mut self,
        heap: Shape,
        choose: impl FnOnce(&mut Checked) -> Step,
    ) -> Step {
        let journal = self.checked.heap.journal.clone();
        self.effort.has_other_cases = true;
        self.guarded(|runner| match runner.record(heap, choose)? {
            true => runner.conclude(&|| Cow::Owned(journal.script())),
            false => Ok(()),
        })
    }

    /// The operations that `choose` applies, with no check at the end.
    pub fn generate(&mut self, heap: Shape, choose: impl FnOnce(&mut Checked) -> Step) -> Script {
        // Whatever stops it, the journal holds a valid script.
        let _ = self.guarded(|runner| runner.record(heap, choose));
        self.checked.heap.journal.script()
    }

    /// False if there is no heap.
    fn record(&mut self, heap: Shape, choose: impl FnOnce(&mut Checked) -> Step) -> Step<bool> {
        let checked = &mut self.checked;
        checked.heap.recording = true;
        let result =
            checked.begin(heap).and_then(|built| if built { choose(checked) } else { Ok(()) });
        checked.heap.recording = false;
        result.map(|()| checked.heap.exists())
    }

    /// Runs the first `count` operations and one audit, with no drain and no probe.
    pub fn audit_after(&mut self, script: &Script, count: usize) -> Step {
        self.guarded(|runner| match runner.checked.play(script, count)? {
            true => runner.checked.audit(Audit::Thorough),
            false => Ok(()),
        })
    }

    /// Turns a panic into a fault, and leaves no heap behind.
    pub(super) fn guarded<T>(&mut self, run: impl FnOnce(&mut Self) -> Step<T>) -> Step<T> {
        let result = panics::catch(|| {
            let result = run(self).map_err(|stop| self.deeper_cause(stop));
            match &result {
                Ok(_) => self.checked.heap.destroy(),
                Err(Stop::Fault(fault)) if fault.is_destructive() => {}
                // A heap that has gone wrong may panic now, which must not replace the cause.
                Err(_) => drop(panics::catch(|| {
                    self.checked.drain_unchecked().map(|()| self.checked.heap.destroy())
                })),
            }
            result
        });
        let heap = &mut self.checked.heap;
        heap.abandon();
        heap.recording = false;
        result.unwrap_or_else(|panic| match heap.status.is_in_call() {
            true => {
                Err(Fault::panicked(heap.status.stage(), heap.status.last_call(), &panic).into())
            }
            false => Err(Stop::own_panic(&panic)),
        })
    }

    /// Damage to the guards explains whatever else went wrong.
    fn deeper_cause(&mut self, stop: Stop) -> Stop {
        match stop {
            Stop::Fault(fault) if fault.kind != Kind::OutOfBounds => {
                guards::check(&mut self.checked.heap)
                    .and_then(|()| confirm_walked_leak(&mut self.checked, fault))
                    .map_or_else(|stop| stop, Stop::Fault)
            }
            other => other,
        }
    }

    /// Drains the heap and checks conservation. `script` gives the script that was run.
    fn conclude<'a>(&mut self, script: &dyn Fn() -> Cow<'a, Script>) -> Step {
        let checked = &mut self.checked;
        if checked.model.shadow.count > 0 {
            checked.audit(Audit::Periodic)?;
        }
        let is_empty = checked.drain()?;
        checked.audit(Audit::Final)?;
        let (deferred, suspicion) = (checked.model.deferred.take(), checked.model.suspicion.take());
        let (contract, ops) = (*checked.heap.contract(), checked.heap.status.ops.get());
        let effort = self.effort.for_case(ops, checked.variety());
        // A walk that accounts for every byte has seen any loss while blocks were live.
        let is_exact = checked.model.shadow.has_footprints && !checked.model.walks.free.is_empty();
        if contract.recovers == Recovers::Steady && contract.frees {
            self.steady.check(checked, &script(), effort, true)?;
        } else if is_empty {
            let refusals =
                (!effort.quick && !is_exact && contract.frees).then(|| checked.refusals.clone());
            self.recovery.check(checked, script, effort, deferred.is_none())?;
            if let Some(refusals) = refusals {
                checked.refusals = refusals;
                self.steady.check(checked, &script(), effort, false)?;
            }
        }
        if let Some(suspicion) = suspicion {
            checked.model.watched = Some(suspicion);
            let settled = checked.play(&script(), suspicion.index + 1);
            checked.model.watched = None;
            settled.and_then(|_| checked.drain())?;
        }
        deferred.map_or(Ok(()), |fault| Err(fault.into()))
    }
}
