//! What to make of a worker that has died or hung.

use std::fs::File;
use std::os::unix::fs::FileExt;

use super::Channel;
use crate::error::Error;
use crate::exec::{Evidence, Fault};
use crate::memory::REGION_SPACING;
use crate::model::{Call, Kind};
use crate::sys::panics::PANIC_MARK;
use crate::sys::{Exit, STACK_MARK};
use crate::text::printable;

const KEPT_OUTPUT: u64 = 256 << 10;
const SHOWN_LINES: usize = 6;
const SHOWN_FRAMES: usize = 6;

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

/// The subject's own frames, innermost first, from a printed `Backtrace`.
fn frames(stack: &str) -> Vec<String> {
    let mut frames: Vec<String> = Vec::new();
    for line in stack.lines().map(str::trim) {
        match (line.strip_prefix("at "), frames.last_mut()) {
            (Some(place), Some(frame)) => *frame += &format!(" ({place})"),
            _ => frames.extend(line.split_once(": ").map(|(_, name)| name.to_owned())),
        }
    }
    let ours = |frame: &String| {
        frame.trim_start_matches('<').starts_with("heapfuzz::")
            || frame.contains("heapfuzz::subject::heap::")
    };
    let foreign = |frame: &String| {
        ["<unknown>", "std::", "core::", "<core::", "__", "raise", "abort", "syscall "]
            .iter()
            .any(|start| frame.starts_with(start))
    };
    let after_handler =
        frames.iter().position(|frame| frame.contains("on_fatal")).map_or(0, |at| at + 1);
    let mut frames: Vec<String> =
        frames.split_off(after_handler).into_iter().take_while(|frame| !ours(frame)).collect();
    frames.retain(|frame| !foreign(frame));
    frames.dedup();
    frames.truncate(SHOWN_FRAMES);
    frames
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

/// What a sanitizer says that it found, without the address.
fn sanitizer_report(printed: &str) -> Option<&str> {
    let line = printed
        .lines()
        .find(|line| line.contains("ERROR: ") || line.contains("WARNING: ThreadSan"))?;
    line.split_once("Sanitizer: ")?.1.split(" on ").next()?.split(" (pid").next()
}

/// `exit` is `None` for a worker that hung.
pub(crate) fn fault(
    exit: Option<Exit>,
    channel: &Channel,
    output: &File,
) -> Result<Box<Fault>, Error> {
    let status = &channel.status;
    let (stage, call, output) = (status.stage(), status.last_call(), last_output(output));
    let (printed, stack) = output.rsplit_once(STACK_MARK).unwrap_or((&output, ""));
    // After a sanitizer's report, the stack is that of the sanitizer.
    let stack = if sanitizer_report(printed).is_some() { "" } else { stack };
    let [address, start, bottom, end] =
        [&channel.crash.address, &status.heap_start, &status.heap_bottom, &status.heap_end]
            .map(|word| word.get());
    let margin = 16 * REGION_SPACING as u64;
    let near = address != 0 && (bottom.saturating_sub(margin)..end + margin).contains(&address);
    let offset = address.wrapping_sub(start) as i64;
    let is_over_read = call == Call::Realloc
        && channel.crash.was_write.get() == 0
        && (status.beyond_start.get()..status.beyond_end.get()).contains(&address)
        && address < status.beyond_start.get() + margin;
    let panic = printed.split_once(PANIC_MARK).and_then(|(_, rest)| rest.lines().next());
    let mut fault = match (exit, panic) {
        (Some(_), Some(panic)) if status.is_in_call() => {
            return Ok(Fault::panicked(stage, call, panic));
        }
        (Some(_), Some(panic)) => {
            return Err(Error::own_panic(panic));
        }
        (Some(_), None) if let Some(report) = sanitizer_report(printed) => {
            let kind = if report.starts_with("use-after-poison") {
                Kind::OutOfBounds
            } else {
                Kind::Crash
            };
            let what = if kind == Kind::Crash { report } else { "an access outside the heap" };
            Fault::new(kind, stage, format!("the sanitizer found {} while {call}", printable(what)))
        }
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
        (Some(Exit::Signal(_)), _) if is_over_read => {
            let message =
                "a realloc crashed reading beyond the old block, as a copy of the new size does";
            Fault::new(Kind::OverRead, stage, message).at(offset..offset + 1)
        }
        (Some(Exit::Signal(_)), _) if near => {
            let (kind, did) = match channel.crash.was_write.get() {
                0 => (Kind::Crash, "crashed reading"),
                _ => (Kind::OutOfBounds, "wrote to"),
            };
            let message = format!(
                "the allocator {did} offset {offset}, which it may not touch, while {call}"
            );
            Fault::new(kind, stage, message).at(offset..offset + 1)
        }
        (Some(Exit::Signal(signal)), _) => {
            let message = format!("the allocator died of {} while {call}", signal_name(signal));
            Fault::new(Kind::Crash, stage, message)
        }
    };
    fault.message.extend(status.threads_at_work());
    let mut lines: Vec<&str> = printed.lines().filter(|line| !line.trim().is_empty()).collect();
    if sanitizer_report(printed).is_some() {
        // Its first stack says where. The addresses in it differ from run to run.
        lines.retain(|line| line.trim_start().starts_with('#'));
        lines.truncate(SHOWN_LINES / 2);
        lines
            .iter_mut()
            .for_each(|line| *line = line.find(" in ").map_or(line, |at| &line[at + 1..]));
    }
    let said = lines[lines.len().saturating_sub(SHOWN_LINES)..]
        .iter()
        .map(|line| format!("it printed: {line}"));
    let shown = said.chain(frames(stack).into_iter().map(|frame| format!("in {frame}")));
    fault.output = shown
        .map(|line| printable(&line).chars().take(240).chain(['\n']).collect::<String>())
        .collect();
    let signal = match exit {
        Some(Exit::Signal(signal)) => Some(signal),
        _ => None,
    };
    Ok(fault.seen_by(Evidence::Died { call, signal }))
}
