//! Printing the text format.

use std::fmt;

use crate::model::{Action, Align, Fields, Op, Shape, Trace, Via};

/// The first line of a text trace that uses no later word.
pub const HEADER: &str = "heapfuzz-trace 1";

pub(crate) fn header(version: u8) -> String {
    format!("heapfuzz-trace {version}")
}

fn shape(f: &mut fmt::Formatter<'_>, size: u64, offset: u64) -> fmt::Result {
    if offset == 0 { write!(f, "{size}") } else { write!(f, "{size} offset {offset}") }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        shape(f, self.size as u64, self.offset as u64)
    }
}

fn via(f: &mut fmt::Formatter<'_>, op: Fields) -> fmt::Result {
    let (_, function) = Via::ALL[usize::from(op.flag) % Via::ALL.len()];
    write!(f, " via {function}")
}

fn request_options(f: &mut fmt::Formatter<'_>, op: Fields) -> fmt::Result {
    if op.align != Align::ONE {
        write!(f, " align {}", 1u64 << op.align.log2())?;
    }
    if op.action == Action::AllocVia {
        return via(f, op);
    }
    if op.flag % 2 == 1 {
        f.write_str(" zeroed")?;
    }
    if op.action == Action::AllocAt {
        write!(f, " at {}", op.extra)?;
    }
    Ok(())
}

impl Op {
    /// The operation as a line of text, with `name` for its block.
    #[must_use]
    pub fn named(self, name: &str) -> impl fmt::Display {
        let fields = self.fields();
        let Fields { action, flag, size, extra, .. } = fields;
        fmt::from_fn(move |f| {
            f.write_str(action.word())?;
            match action {
                Action::Alloc | Action::AllocAt | Action::AllocVia | Action::Resize => {
                    write!(f, " {name} {size}")?;
                    request_options(f, fields)
                }
                Action::Free => write!(f, " {name}"),
                Action::Realloc | Action::Trim => write!(f, " {name} {size}"),
                Action::Calloc => write!(f, " {name} {extra} {size}"),
                Action::Extend => write!(f, " {size}"),
                Action::Region => {
                    f.write_str(" ")?;
                    shape(f, size, extra)?;
                    f.write_str(if flag % 2 == 1 { " below" } else { "" })
                }
                Action::Touching if flag % 2 == 1 => write!(f, " {size} below touching"),
                Action::Touching => write!(f, " {size} touching"),
                Action::BadAlign => {
                    write!(f, " {extra}")?;
                    via(f, fields)
                }
                Action::Fail if flag == 1 => Ok(()),
                Action::Fail | Action::Thread | Action::Exit => write!(f, " {flag}"),
                Action::Reset
                | Action::FreeNull
                | Action::Race
                | Action::Join
                | Action::Enter
                | Action::Leave
                | Action::Adjoin => Ok(()),
            }
        })
    }
}

impl Trace {
    pub(crate) fn line(&self, op: Op) -> String {
        op.named(&self.name(op.block().unwrap_or(0))).to_string()
    }
}

impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let version = self.script.version().max(self.expect.map_or(1, |expect| expect.version()));
        writeln!(f, "{}", header(version))?;
        if let Some(subject) = &self.subject {
            writeln!(f, "subject {subject}")?;
        }
        if let Some(expect) = self.expect {
            writeln!(f, "expect {expect}")?;
        }
        let Shape { size, offset } = self.script.heap;
        f.write_str("heap ")?;
        shape(f, self.wide_heap.unwrap_or(size as u64), offset as u64)?;
        f.write_str(if self.script.nearest { " nearest\n" } else { "\n" })?;
        for &op in &self.script.ops {
            writeln!(f, "{}", self.line(op))?;
        }
        Ok(())
    }
}

/// The text format too, so that `cargo fuzz fmt` prints a trace that can be replayed.
impl fmt::Debug for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
