//! Running one heap of a subject that only a new process can reset.

use std::io::{self, PipeWriter, Read, Write};
use std::mem::ManuallyDrop;
use std::ops::Range;
use std::rc::Rc;

use super::{Checked, Tally};
use crate::error::{Error, Resource};
use crate::exec::{Fault, Stage, Status, Step, as_caller};
use crate::memory::{Caller, Isolation, Loading, Unserved};
use crate::sys::{self, Exit, Helper, Tie, sanitizer};
use crate::wire::{Wire, wire};

const MOST_ARENAS: u32 = 32;

/// What the process of a heap hands back.
struct Report {
    /// A `Step` of the run's own type.
    result: Vec<u8>,
    tally: Tally,
    /// A fuzzer's counters of coverage.
    counters: Vec<(u32, u8)>,
}

wire!(struct Report { result, tally, counters });

enum Message {
    /// What to report if the subject gives up from here on.
    Suspected(Box<Fault>),
    Report(Box<Report>),
}

wire!(
    enum Message {
        Suspected(fault),
        Report(report),
    }
);

/// Starts a thread whose malloc arena is new, and so has nothing of the harness in it. glibc first
/// hands out the arenas of the parent's other threads, so each of those gets an idle thread.
fn thread_with_new_arena(window: &Range<usize>) -> io::Result<ManuallyDrop<Helper>> {
    let mut tries_left = if sys::platform::MALLOC_HAS_THREAD_ARENAS && !sanitizer::is_present() {
        MOST_ARENAS
    } else {
        0
    };
    loop {
        let thread = ManuallyDrop::new(Helper::start()?);
        // SAFETY: the task uses nothing of this thread.
        let block = unsafe { thread.run(sys::address_of_a_malloc) };
        if window.contains(&block) || tries_left == 0 {
            return Ok(thread);
        }
        tries_left -= 1;
    }
}

/// In the child. A store may be behind the harness's own malloc, so its heap gets a new thread.
fn run_in_child<T>(checked: &mut Checked, run: impl FnOnce(&mut Checked) -> Step<T>) -> Step<T> {
    checked.heap.attach()?;
    let bounds = checked.heap.memory().bounds(&checked.heap.arena);
    let store = checked.heap.store();
    if store.is_none() {
        return run(checked);
    }
    let thread = as_caller(store, Caller::SetUp, || thread_with_new_arena(&bounds))
        .map_err(Resource::Thread.lacking())?;
    // SAFETY: this thread only waits, and the process ends with the run.
    unsafe { thread.run(|| run(checked)) }
}

fn send(mut writer: &PipeWriter, message: &Message) {
    // If the parent is gone, nobody is left to tell.
    let _ = writer.write_all(&message.to_wire());
}

/// Giving up for lack of memory is an allocator's right, and a crash is not.
fn has_given_up(exit: Exit, status: &Status) -> bool {
    // It may have died of the program that it could not run.
    if status.unserved.get() & Unserved::Program.bit() != 0 {
        return status.is_in_call();
    }
    match exit {
        // `__builtin_trap` is how some abort.
        Exit::Code(_) | Exit::Signal(libc::SIGABRT | libc::SIGILL) => status.was_just_refused(),
        Exit::Signal(libc::SIGSEGV) => status.was_refused_for_a_thread(),
        Exit::Signal(_) => false,
    }
}

/// Runs `run` in a copy of this process, which has the isolation `own`. If the copy dies, so does
/// this one, in the same way.
pub(super) fn in_fresh_process<T: Wire + Default>(
    checked: &mut Checked,
    own: Isolation,
    run: impl FnOnce(&mut Checked) -> Step<T>,
) -> Step<T> {
    let reserved = checked.heap.reserved_blocks();
    checked.model.shadow.reserve(reserved);
    checked.refusals.reserve(reserved);
    if checked.heap.memory().loading() == Some(Loading::Once) {
        checked.heap.attach()?;
    }
    let status = checked.heap.status.clone();
    let (mut reader, writer) = io::pipe().map_err(Resource::Process.lacking())?;
    let writer = Rc::new(writer);
    let child = sys::fork(Tie::DiesWithParent, || {
        checked.heap.status.child.set(std::process::id().into());
        if own == Isolation::InProcess {
            sys::restore_default_signals();
        }
        let for_suspicion = writer.clone();
        checked.tell_parent = Some(Box::new(move |fault| {
            send(&for_suspicion, &Message::Suspected(Box::new(fault.clone())));
        }));
        let result = run_in_child(checked, run).to_wire();
        let report =
            Report { result, tally: checked.tally(), counters: sanitizer::read_counters() };
        send(&writer, &Message::Report(Box::new(report)));
    });
    let mut child = child.map_err(Resource::Process.lacking())?;
    drop(writer);
    let mut bytes = Vec::new();
    // A report that is cut short is no report.
    let _ = reader.read_to_end(&mut bytes);
    let exit = child.wait_for_exit();
    status.child.set(0);
    checked.heap.catch_up();

    match take_messages(checked, &bytes) {
        Some(result) => result,
        None => ended_without_report(checked, own, exit),
    }
}

/// Takes over what the child has sent. It gives the run's result, if that is among it.
fn take_messages<T: Wire>(checked: &mut Checked, mut unread: &[u8]) -> Option<Step<T>> {
    checked.suspected = None;
    loop {
        match Message::take(&mut unread)? {
            Message::Suspected(fault) => checked.suspected = Some(fault),
            Message::Report(report) => {
                let result = Step::<T>::take(&mut &report.result[..])?;
                checked.set_tally(report.tally);
                sanitizer::write_counters(&report.counters);
                return Some(result);
            }
        }
    }
}

/// Returns only if the subject gave up or the harness failed. Otherwise this process ends too.
fn ended_without_report<T: Default>(checked: &mut Checked, own: Isolation, exit: Exit) -> Step<T> {
    let status = checked.heap.status.clone();
    if has_given_up(exit, &status) {
        if status.was_just_refused() && status.stage() == Stage::Build {
            status.note_unserved(Unserved::FirstMemory);
        }
        status.heartbeat.add(Status::RETURNED);
        if own == Isolation::Worker {
            // Its last words must not turn up in the report of a later heap.
            let _ = rustix::fs::ftruncate(io::stderr(), 0);
        }
        checked.set_tally(Tally::default());
        return checked.gave_up();
    }
    if matches!(exit, Exit::Code(_)) && !status.is_in_call() {
        return Err(Error::own_panic("in the process of one heap").into());
    }
    sys::end_like(exit)
}
