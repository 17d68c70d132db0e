//! The runner: a subject, the shadow model and every check. All front ends go through it.

mod audit;
mod blocks;
mod content;
mod counted;
mod fault;
mod marks;
mod panics;
mod policy;
mod probed;
mod shadow;
mod snapshot;
mod steady;

use std::borrow::Cow;
use std::io;
use std::ops::Range;

use crate::arena::{accelerated, prefetch};
use crate::probe::Witnesses;
use crate::rig::{Held, NotAsked, Pulse, Rig};
use crate::trace::{Op, Script, Shape};
use crate::{Kind, Recovers, Subject};
use content::Painter;
use counted::Counter;
pub(crate) use fault::{BLOCK, Effect, Evidence, Fault, Signature, Span, Stage, Step, Stop, Tally};
pub(crate) use panics::{PANIC_MARK, echo_panics, panicked};
use shadow::Shadow;
pub(crate) use snapshot::{Depth, Note, Snapshot};

/// Operations between audits, unless more blocks than this are live.
const AUDIT_INTERVAL: usize = 256;

/// With more live blocks than this, a replay looks this many operations ahead.
const FITS_IN_CACHE: usize = 2048;
const LOOK_AHEAD: usize = 16;

/// What belongs to one run.
#[derive(Default)]
struct State {
    tally: Tally,
    painter: Painter,
    counter: Counter,
    /// Operations so far, skipped ones included.
    index: usize,
    next_audit: usize,
    /// Steps spent on looking through gaps.
    gap_steps: usize,
    /// A gap that should have served a request, and that request.
    passed_over: Option<(Range<usize>, policy::Request)>,
    /// Extensions and regions accepted after the first request.
    late_growths: usize,
    /// Set by the first footprint. Until then the accounts are not taken as exact.
    has_footprints: bool,
    lacks_footprints: bool,
    lacks_granted_sizes: bool,
    lacks_overhead_walk: bool,
}

/// Buffers that are kept between runs, so that a run allocates nothing.
#[derive(Default)]
struct Scratch {
    free: Vec<Range<usize>>,
    /// Offsets in the arena; see [`Runner::refresh_overhead`].
    overhead: Vec<Range<usize>>,
    gaps: Vec<Range<usize>>,
    blocks: Vec<Held>,
}

pub(crate) struct Runner {
    pub rig: Rig,
    pub shadow: Shadow,
    /// For a leak that is already known: only its kind is wanted, not its figures or its proof.
    pub hurried: bool,
    /// In a campaign, a steady leak that is slow to show is left to a shorter case.
    pub has_other_cases: bool,
    witnesses: Witnesses,
    state: State,
    scratch: Scratch,
}

impl Runner {
    pub fn new(subject: &Subject, pulse: Pulse) -> io::Result<Self> {
        Ok(Self {
            rig: Rig::new(subject, pulse)?,
            shadow: Shadow::new()?,
            hurried: false,
            has_other_cases: false,
            witnesses: Witnesses::default(),
            state: State::default(),
            scratch: Scratch::default(),
        })
    }

    /// What the last run did.
    pub fn tally(&self) -> &Tally {
        &self.state.tally
    }

    /// Runs a script with every check. Its shapes are taken as they are; see [`Script::fitted`].
    pub fn replay(&mut self, script: &Script) -> Step {
        self.guarded(|runner| {
            if runner.play(script, script.ops.len())? {
                runner.conclude(&|| Cow::Borrowed(script))?;
            }
            Ok(())
        })
    }

    /// The same for operations that `drive` chooses as it goes and runs with [`act`](Self::act).
    /// The pulse's tape holds them afterwards.
    pub fn improvise(&mut self, heap: Shape, drive: impl FnOnce(&mut Self) -> Step) -> Step {
        let pulse = self.rig.pulse.clone();
        pulse.start_tape(heap);
        self.guarded(|runner| {
            if runner.begin(heap)? {
                drive(runner)?;
                runner.conclude(&|| Cow::Owned(pulse.tape()))?;
            }
            Ok(())
        })
    }

    /// The operations that `drive` chooses, with no check at the end.
    pub fn rehearse(&mut self, heap: Shape, drive: impl FnOnce(&mut Self) -> Step) -> Script {
        self.rig.pulse.start_tape(heap);
        // Whatever stops it, the tape holds a valid script.
        let _ = self.guarded(|runner| if runner.begin(heap)? { drive(runner) } else { Ok(()) });
        self.rig.pulse.tape()
    }

    /// Records an operation, then runs it.
    #[inline(never)]
    pub fn act(&mut self, op: Op) -> Step<Effect> {
        self.rig.pulse.record(op);
        self.apply(&op)
    }

    /// Runs the first `count` operations and one audit, with no drain and no probe.
    pub fn audit_after(&mut self, script: &Script, count: usize) -> Step {
        self.guarded(|runner| match runner.play(script, count)? {
            true => runner.audit().and_then(|()| runner.audit_contents()),
            false => Ok(()),
        })
    }

    /// Turns a panic into a fault, and leaves no heap behind.
    fn guarded<T>(&mut self, run: impl FnOnce(&mut Self) -> Step<T>) -> Step<T> {
        let result = panics::catch(|| {
            let result = run(self).map_err(|stop| self.deeper_cause(stop));
            if !matches!(&result, Err(Stop::Fault(fault)) if fault.is_destructive()) {
                if result.is_ok() {
                    self.rig.destroy();
                } else {
                    // A heap that has gone wrong may panic now, which must not replace the cause.
                    let _ = panics::catch(|| {
                        self.drain_unchecked();
                        self.rig.destroy();
                    });
                }
            }
            result
        });
        self.rig.abandon();
        self.scratch.blocks.clear();
        result.unwrap_or_else(|panic| {
            let call = self.rig.pulse.last_call();
            Err(panicked(self.rig.pulse.stage(), call, &panic).into())
        })
    }

    /// Damage to the guards stays, so it is looked for only with new bytes, at the end, and here,
    /// where it explains whatever else went wrong.
    fn deeper_cause(&mut self, stop: Stop) -> Stop {
        match &stop {
            Stop::Fault(fault) if fault.kind != Kind::OutOfBounds => {
                self.check_guards().err().unwrap_or_else(|| self.confirm_walked_leak(stop))
            }
            _ => stop,
        }
    }

    /// Builds the heap. False if there is none to run on.
    fn begin(&mut self, heap: Shape) -> Step<bool> {
        self.state = State { next_audit: AUDIT_INTERVAL, ..State::default() };
        self.scratch.overhead.clear();
        self.rig.pulse.set_stage(Stage::Build);
        let start = self.rig.arena.origin() + heap.offset;
        self.shadow.reset(start..start + heap.size)?;
        let built = match self.rig.build(heap) {
            Err(NotAsked::Outside(skip)) => {
                self.state.tally.skipped.insert(skip, 1);
                return Ok(false);
            }
            result => result?,
        };
        self.state.tally.declined = !built;
        self.check_guards()?;
        match built {
            true => self.took_in(start..start + heap.size)?,
            false => self.declined()?,
        }
        Ok(built)
    }

    /// Builds the heap and runs the first `count` operations. False if there is no heap.
    fn play(&mut self, script: &Script, count: usize) -> Step<bool> {
        if !self.begin(script.heap)? {
            self.state.tally.skipped.values_mut().for_each(|skipped| *skipped += count as u64);
            return Ok(false);
        }
        let ops = &script.ops[..count];
        accelerated(
            #[inline(always)]
            || {
                for (index, op) in ops.iter().enumerate() {
                    if self.shadow.count > FITS_IN_CACHE {
                        self.look_ahead(&ops[index..]);
                    }
                    self.apply(op)?;
                }
                Ok(true)
            },
        )
    }

    /// Fetches what the frees ahead will need: first a block's record, later its bytes and marks.
    #[inline(never)]
    fn look_ahead(&self, ahead: &[Op]) {
        let block = |distance: usize| match ahead.get(distance) {
            Some(&Op::Free { block }) => Some(block),
            _ => None,
        };
        block(2 * LOOK_AHEAD).inspect(|&block| self.shadow.prefetch_record(block));
        if let Some(live) = block(LOOK_AHEAD).and_then(|block| self.shadow.get(block)) {
            self.shadow.prefetch_marks(&live.extent);
            let start = std::ptr::without_provenance::<u8>(live.held.address());
            prefetch(start);
            prefetch(start.wrapping_add(live.content.len.saturating_sub(1)));
        }
    }

    #[inline(always)]
    fn apply(&mut self, op: &Op) -> Step<Effect> {
        self.rig.pulse.set_stage(Stage::Op(self.state.index));
        self.state.index += 1;
        self.state.tally.ops += 1;
        // The two usual operations are inlined, and spared a jump table.
        let effect = if let Op::Free { block } = *op {
            self.free(block)?
        } else if let Op::Alloc { block, size, align, zeroed: false } = *op {
            self.alloc(block, size, align, false, None)?
        } else {
            self.apply_any(*op)?
        };
        match effect {
            Effect::Done | Effect::Refused => self.check_counter(),
            Effect::NoBlock => self.state.tally.ops -= 1,
            Effect::Skipped(skip) => {
                self.state.tally.ops -= 1;
                *self.state.tally.skipped.entry(skip).or_default() += 1;
            }
        }
        if self.state.index >= self.state.next_audit {
            // An audit costs as much as the live blocks, so they set the interval.
            self.state.next_audit = self.state.index + AUDIT_INTERVAL.max(2 * self.shadow.count);
            self.audit_books()?;
        }
        Ok(effect)
    }

    #[inline(never)]
    fn apply_any(&mut self, op: Op) -> Step<Effect> {
        match op {
            Op::Alloc { block, size, align, zeroed } => {
                self.alloc(block, size, align, zeroed, None)
            }
            Op::AllocAt { block, size, align, zeroed, at } => {
                self.alloc(block, size, align, zeroed, Some(at))
            }
            Op::Free { block } => self.free(block),
            Op::Realloc { block, size } => self.realloc(block, size),
            Op::Extend { .. } | Op::Region(..) => self.grow(op),
        }
    }

    fn grow(&mut self, op: Op) -> Step<Effect> {
        // An extension turns guard bytes into heap, so they are checked while they can be.
        self.check_guards()?;
        let accepted = match self.rig.grow(op) {
            Err(NotAsked::Outside(skip)) => return Ok(Effect::Skipped(skip)),
            result => result?,
        };
        if !accepted {
            return self.declined().map(|()| Effect::Refused);
        }
        self.check_guards()?;
        let newest = self.rig.arena.newest();
        self.shadow.cover(&newest)?;
        let tally = &self.state.tally;
        self.state.late_growths += usize::from(tally.granted + tally.refused > 0);
        match self.took_in(newest.end - op.size().unwrap_or(0)..newest.end) {
            // The walk shows a live block as free. The run goes on, to learn if it is handed out.
            Err(Stop::Fault(fault)) if fault.kind == Kind::WrongStats && fault.block.is_some() => {
                self.state.counter.defer(fault);
            }
            taken => taken?,
        }
        Ok(Effect::Done)
    }

    /// Notes what the subject has made of new bytes.
    fn took_in(&mut self, new: Range<usize>) -> Step {
        self.recount();
        self.note_fixed_overhead(new)
    }

    /// Frees what is still live, in the order of the blocks' numbers.
    fn drain(&mut self) -> Step {
        accelerated(
            #[inline(always)]
            || {
                for block in self.shadow.numbers() {
                    if self.shadow.get(block).is_some() {
                        self.rig.pulse.set_stage(Stage::Drain(block));
                        self.free(block)?;
                        self.check_counter();
                    }
                }
                Ok(())
            },
        )
    }

    fn drain_unchecked(&mut self) {
        for block in self.shadow.numbers() {
            if let Some(live) = self.shadow.remove(block).filter(|_| self.rig.has_heap()) {
                self.rig.pulse.set_stage(Stage::Drain(block));
                self.rig.free(live.held);
            }
        }
    }

    /// Drains the heap and checks conservation. `script` gives the script that was run.
    fn conclude<'a>(&mut self, script: &dyn Fn() -> Cow<'a, Script>) -> Step {
        if self.shadow.count > 0 {
            self.audit_books()?;
            self.drain()?;
        }
        self.rig.pulse.set_stage(Stage::End);
        self.audit()?;
        let miscount = self.state.counter.take_fault();
        match self.rig.contract().recovers {
            Recovers::Steady => self.check_steady(&script()),
            _ => self.check_recovery(script, miscount.is_none()),
        }?;
        // A wrong count is the finding only if no bytes are really lost.
        miscount.map_or(Ok(()), |fault| Err(fault.into()))
    }

    #[cold]
    fn fault(&self, kind: Kind, message: impl Into<String>) -> Box<Fault> {
        Fault::new(kind, self.rig.pulse.stage(), message)
    }

    /// From offsets in the arena to offsets in the heap.
    fn span(&self, range: &Range<usize>) -> Span {
        let in_heap = |offset: usize| offset.wrapping_sub(self.rig.start_offset()) as i64;
        in_heap(range.start)..in_heap(range.end)
    }

    /// From addresses to offsets in the arena. Those before it wrap around.
    #[inline]
    fn in_arena(&self, addresses: &Range<usize>) -> Range<usize> {
        let base = self.rig.arena.base_address();
        addresses.start.wrapping_sub(base)..addresses.end.wrapping_sub(base)
    }

    /// Where `range` of the arena is, in words that do not depend on where the arena was mapped.
    fn place(&self, range: &Range<usize>) -> String {
        let span = self.span(range);
        match span.start.unsigned_abs() < 1 << 36 && span.start <= span.end {
            true => format!("{span:?}"),
            false => "an address far from the heap".into(),
        }
    }
}
