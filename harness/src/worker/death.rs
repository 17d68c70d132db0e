//! What to make of a worker that has died or hung.

use std::fs::File;
use std::os::unix::fs::FileExt;

use super::Channel;
use super::printed::{Printed, SanitizerReport};
use crate::error::Error;
use crate::exec::{Evidence, Fault, Stage};
use crate::memory::REGION_SPACING;
use crate::model::{Call, Kind};
use crate::sys::Exit;

const KEPT_OUTPUT: u64 = 256 << 10;

/// Keeps a talkative subject from filling memory.
pub(crate) fn limit_output(output: &File) {
    if output.metadata().is_ok_and(|file| file.len() > 16 * KEPT_OUTPUT) {
        // If this fails the file only stays large.
        let _ = output.set_len(0);
    }
}

fn last_output(output: &File) -> String {
    let length = output.metadata().map_or(0, |file| file.len());
    let mut bytes = vec![0; length.min(KEPT_OUTPUT) as usize];
    let read = output.read_exact_at(&mut bytes, length.saturating_sub(KEPT_OUTPUT));
    read.map(|()| String::from_utf8_lossy(&bytes).into_owned()).unwrap_or_default()
}

fn signal_name(signal: i32) -> String {
    match signal {
        libc::SIGSEGV => "SIGSEGV (a bad address or a stack overflow)".into(),
        libc::SIGBUS => "SIGBUS (a bad address)".into(),
        libc::SIGABRT => "SIGABRT (an abort or a failed assertion)".into(),
        libc::SIGILL => "SIGILL (an illegal instruction or a trap)".into(),
        libc::SIGFPE => "SIGFPE (a division by zero)".into(),
        other => format!("signal {other}"),
    }
}

/// What the address of a crash by `signal` says about it.
fn fault_of_signal(signal: i32, channel: &Channel) -> Box<Fault> {
    /// An address this close to the heap is taken for a stray access to it.
    const NEAR: u64 = 16 * REGION_SPACING as u64;
    let status = &channel.status;
    let (stage, call) = (status.stage(), status.last_call());
    let address = channel.crash.address.get();
    let was_write = channel.crash.was_write.get() != 0;
    let offset = address.wrapping_sub(status.heap_start.get()) as i64;

    let beyond_old_block = status.beyond_start.get()..status.beyond_end.get();
    let is_over_read = call == Call::Realloc
        && !was_write
        && beyond_old_block.contains(&address)
        && address < beyond_old_block.start + NEAR;
    if is_over_read {
        let message =
            "a realloc crashed reading beyond the old block, as a copy of the new size does";
        return Fault::new(Kind::OverRead, stage, message).at(offset..offset + 1);
    }

    let near_heap = status.heap_bottom.get().saturating_sub(NEAR)..status.heap_end.get() + NEAR;
    if address != 0 && near_heap.contains(&address) {
        let (kind, did) = if was_write {
            (Kind::OutOfBounds, "wrote to")
        } else {
            (Kind::Crash, "crashed reading")
        };
        let message =
            format!("the allocator {did} offset {offset}, which it may not touch, while {call}");
        return Fault::new(kind, stage, message).at(offset..offset + 1);
    }

    let message = format!("the allocator died of {} while {call}", signal_name(signal));
    Fault::new(Kind::Crash, stage, message)
}

fn fault_of_sanitizer(report: &SanitizerReport, stage: Stage, call: Call) -> Box<Fault> {
    let (kind, what) = match report {
        SanitizerReport::Poisoned => (Kind::OutOfBounds, "an access outside the heap"),
        SanitizerReport::Other(what) => (Kind::Crash, what.as_str()),
    };
    Fault::new(kind, stage, format!("the sanitizer found {what} while {call}"))
}

/// `exit` is `None` for a worker that hung.
pub(crate) fn fault(
    exit: Option<Exit>,
    channel: &Channel,
    output: &File,
) -> Result<Box<Fault>, Error> {
    let status = &channel.status;
    let (stage, call, output) = (status.stage(), status.last_call(), last_output(output));
    let Printed { panic, sanitizer, last_words } = Printed::parse(&output);
    let mut fault = match (exit, panic) {
        (Some(_), Some(panic)) if status.is_in_call() => {
            return Ok(Fault::panicked(stage, call, &panic));
        }
        (Some(_), Some(panic)) => {
            return Err(Error::own_panic(panic));
        }
        (Some(_), None) if let Some(report) = sanitizer => fault_of_sanitizer(&report, stage, call),
        (None, _) => {
            Fault::new(Kind::Hang, stage, format!("the allocator did not return from {call}"))
        }
        (Some(Exit::Code(code)), _) => {
            let message =
                format!("the allocator ended the process with status {code} while {call}");
            Fault::new(Kind::Crash, stage, message)
        }
        (Some(Exit::Signal(libc::SIGSYS)), _) => {
            return Err(Error::unsupported(
                "the allocator has blocked or reset SIGSYS, through which heapfuzz serves its calls \
                 for memory, so it cannot be tested",
            ));
        }
        (Some(Exit::Signal(signal)), _) => fault_of_signal(signal, channel),
    };
    fault.message.extend(status.threads_at_work());
    fault.last_words = last_words;
    let signal = match exit {
        Some(Exit::Signal(signal)) => Some(signal),
        _ => None,
    };
    Ok(fault.seen_by(Evidence::Died { call, signal }))
}
