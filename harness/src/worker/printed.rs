//! Reads the output of a worker that has died: a panic, a sanitizer's report and a stack.

use std::path::Path;

use crate::exec::{Frame, LastWords};
use crate::sys::STACK_MARK;
use crate::sys::panics::Panic;
use crate::text::printable;

const KEPT_LINES: usize = 6;
const KEPT_FRAMES: usize = 6;
const KEPT_SANITIZER_FRAMES: usize = 3;
const LONGEST_LINE: usize = 228;

/// How the names of functions start that are not the subject's.
const FOREIGN: [&str; 7] = ["<unknown>", "std::", "core::", "<core::", "__", "raise", "abort"];

/// What a sanitizer says that it found.
pub(super) enum SanitizerReport {
    /// An access to bytes that the harness has forbidden.
    Poisoned,
    /// In its own words, without the address.
    Other(String),
}

pub(super) struct Printed {
    pub panic: Option<Panic>,
    pub sanitizer: Option<SanitizerReport>,
    pub last_words: LastWords,
}

impl Printed {
    pub fn parse(output: &str) -> Self {
        let (printed, stack) = output.rsplit_once(STACK_MARK).unwrap_or((output, ""));
        let sanitizer = sanitizer_report(printed);
        let last_words = match sanitizer {
            // The worker's own stack is then that of the sanitizer.
            Some(_) => LastWords { printed: Vec::new(), frames: sanitizer_frames(printed) },
            None => LastWords { printed: last_lines(printed), frames: own_frames(stack) },
        };
        Self { panic: Panic::first_in(printed), sanitizer, last_words }
    }
}

fn shortened(line: &str) -> String {
    printable(line).chars().take(LONGEST_LINE).collect()
}

fn last_lines(printed: &str) -> Vec<String> {
    let lines: Vec<&str> = printed.lines().filter(|line| !line.trim().is_empty()).collect();
    lines[lines.len().saturating_sub(KEPT_LINES)..].iter().copied().map(shortened).collect()
}

fn sanitizer_report(printed: &str) -> Option<SanitizerReport> {
    let is_headline = |line: &&str| line.contains("ERROR: ") || line.contains("WARNING: ThreadSan");
    let (_, claim) = printed.lines().find(is_headline)?.split_once("Sanitizer: ")?;
    let what = claim.split(" on ").next()?.split(" (pid").next()?;
    Some(match what.starts_with("use-after-poison") {
        true => SanitizerReport::Poisoned,
        false => SanitizerReport::Other(shortened(what)),
    })
}

/// `[FILE+0xOFFSET]`, which is how the command asks a sanitizer to print a frame.
fn frame_in_file(text: &str) -> Option<Frame> {
    let (file, offset) = text.strip_prefix('[')?.strip_suffix(']')?.rsplit_once("+0x")?;
    Some(Frame::InFile { file: file.into(), offset: u64::from_str_radix(offset, 16).ok()? })
}

/// The first stack of a report says where the fault is.
fn sanitizer_frames(printed: &str) -> Vec<Frame> {
    let program = std::env::current_exe().unwrap_or_default();
    let lines = printed.lines().map(str::trim).filter(|line| line.starts_with('#'));
    let mut frames = Vec::new();
    for line in lines.take(KEPT_SANITIZER_FRAMES) {
        // The address before this differs from run to run.
        let text = line.split_once(" in ").map_or(line, |(_, place)| place);
        match frame_in_file(text) {
            Some(Frame::InFile { file, .. }) if Path::new(&file) == program => {}
            Some(frame) => frames.push(frame),
            None => frames.push(Frame::Named { function: shortened(text), source: None }),
        }
    }
    frames
}

/// One entry of a printed `Backtrace`.
struct Entry<'a> {
    function: &'a str,
    source: Option<&'a str>,
}

fn entries(stack: &str) -> Vec<Entry<'_>> {
    let mut entries: Vec<Entry<'_>> = Vec::new();
    for line in stack.lines().map(str::trim) {
        if let Some(source) = line.strip_prefix("at ")
            && let Some(entry) = entries.last_mut()
        {
            entry.source = Some(source);
        } else if let Some((_number, function)) = line.split_once(": ") {
            entries.push(Entry { function, source: None });
        }
    }
    entries
}

fn is_of_harness(function: &str) -> bool {
    function.trim_start_matches('<').starts_with("heapfuzz::")
        || function.contains("heapfuzz::subject::heap::")
}

/// Those between the handler of the signal and the harness's call.
fn own_frames(stack: &str) -> Vec<Frame> {
    let entries = entries(stack);
    let handler = entries.iter().position(|entry| entry.function.contains("on_fatal"));
    let mut frames = Vec::new();
    for &Entry { function, source } in &entries[handler.map_or(0, |index| index + 1)..] {
        if is_of_harness(function) {
            break;
        }
        if function != "syscall" && !FOREIGN.iter().any(|start| function.starts_with(start)) {
            frames.push(Frame::Named {
                function: shortened(function),
                source: source.map(shortened),
            });
        }
    }
    frames.dedup();
    frames.truncate(KEPT_FRAMES);
    frames
}
