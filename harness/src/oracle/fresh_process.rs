//! Running one heap of a subject that only a new process can reset.

use std::io::{self, Read, Write};
use std::mem::ManuallyDrop;
use std::ops::Range;

use super::{Checked, Tally};
use crate::exec::{Step, Stop};
use crate::memory::{Backing, Caller};
use crate::sys::{self, Exit, Helper, Tie, sanitizer};
use crate::wire::Wire;

/// Room for this many blocks is made beforehand, as malloc may be the subject.
const RESERVED: usize = 1 << 16;
const MOST_ARENAS: u32 = 32;

type Report<T> = (Step<T>, Tally, Vec<(u32, u8)>);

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

/// In the child.
fn run_on_new_thread<T>(
    checked: &mut Checked,
    run: impl FnOnce(&mut Checked) -> Step<T>,
) -> Step<T> {
    checked.heap.attach_backing()?;
    Backing::set_caller(Caller::SetUp);
    let thread = thread_with_new_arena(&checked.heap.arena.window_for_backing())?;
    Backing::set_caller(Caller::Harness);
    // SAFETY: this thread only waits, and the process ends with the run.
    unsafe { thread.run(|| run(checked)) }
}

/// Runs `run` in a copy of this process. If that dies, so does this one, in the same way.
pub(super) fn in_fresh_process<T: Wire + Default>(
    checked: &mut Checked,
    run: impl FnOnce(&mut Checked) -> Step<T>,
) -> Step<T> {
    checked.model.shadow.reserve(RESERVED);
    checked.refusals.reserve(RESERVED);
    if checked.heap.has_library() {
        checked.heap.attach_backing()?;
    }
    let (status, (mut reader, mut writer)) = (checked.heap.status.clone(), io::pipe()?);
    let mut child = sys::fork(Tie::DiesWithParent, || {
        checked.heap.status.child.set(std::process::id().into());
        if !sys::is_worker() {
            sys::restore_default_signals();
        }
        let report: Report<T> =
            (run_on_new_thread(checked, run), checked.tally(), sanitizer::read_counters());
        let _ = writer.write_all(&report.to_wire());
    })?;
    drop(writer);
    let mut bytes = Vec::new();
    let (_, exit) = (reader.read_to_end(&mut bytes), child.wait_for_exit());
    status.child.set(0);
    checked.heap.catch_up();
    // Giving up for lack of memory is an allocator's right, and a crash is not.
    let has_given_up = match exit {
        Exit::Code(_) | Exit::Signal(libc::SIGABRT) => status.was_just_refused(),
        Exit::Signal(libc::SIGSEGV) => status.was_refused_for_a_thread(),
        Exit::Signal(_) => false,
    };
    match (Report::<T>::take(&mut &bytes[..]), exit) {
        (Some((result, tally, counters)), _) => {
            checked.set_tally(tally);
            sanitizer::write_counters(&counters);
            result
        }
        _ if has_given_up => {
            status.heartbeat.add(crate::exec::Status::RETURNED);
            if sys::is_worker() {
                // Its last words must not turn up in the report of a later heap.
                let _ = rustix::fs::ftruncate(io::stderr(), 0);
            }
            checked.set_tally(Tally::default());
            checked.note_giving_up();
            Ok(T::default())
        }
        (_, Exit::Code(_)) if !status.is_in_call() => {
            Err(Stop::own_panic("in the process of one heap"))
        }
        _ => sys::end_like(exit),
    }
}
