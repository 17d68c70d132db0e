//! Turns heaptrack's stacks into call sites.

use super::modules::Modules;
use crate::event::narrow;
use crate::sites::{MAX_SYMBOL, Place, SiteId, Sites, charged, demangled};

/// How far up a stack to look for the program's own code.
const MAX_DEPTH: usize = 64;
const MAX_STRING_BYTES: usize = 128 << 20;

struct Trace {
    /// An address in a raw file, otherwise a number of `frames`.
    frame: u64,
    parent: usize,
    site: Option<SiteId>,
}

/// Strings, frames and traces are numbered from 1.
#[derive(Default)]
pub(super) struct Stacks {
    strings: Vec<Box<str>>,
    string_bytes: usize,
    /// Address, module, then function, file and line for each level of inlining.
    frames: Vec<Box<[u64]>>,
    traces: Vec<Trace>,
    executable: Vec<u8>,
    modules: Modules,
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(&bytes[..bytes.len().min(MAX_SYMBOL)]).into_owned()
}

impl Stacks {
    pub fn define_string(&mut self, bytes: &[u8]) {
        let kept = if self.string_bytes < MAX_STRING_BYTES { text(bytes) } else { String::new() };
        self.string_bytes += kept.len();
        self.strings.push(kept.into());
    }

    pub fn define_frame(&mut self, fields: impl Iterator<Item = u64>) {
        self.frames.push(fields.take(2 + 3 * MAX_DEPTH).collect());
    }

    pub fn define_trace(&mut self, frame: u64, parent: usize) {
        self.traces.push(Trace { frame, parent, site: None });
    }

    pub fn set_executable(&mut self, name: &[u8]) {
        self.executable = name.to_vec();
    }

    /// `fields` are the base address, then the offset and length of each segment.
    pub fn define_module(&mut self, name: &[u8], mut fields: impl Iterator<Item = u64>) {
        let Some(bias) = fields.next() else {
            return self.modules.clear();
        };
        let (mut start, mut end) = (u64::MAX, 0);
        while let (Some(offset), Some(length)) = (fields.next(), fields.next()) {
            start = start.min(bias.saturating_add(offset));
            end = end.max(bias.saturating_add(offset).saturating_add(length));
        }
        let path = if name == b"x" { &self.executable } else { name };
        self.modules.add(start..end, bias, path, Vec::new());
    }

    /// The innermost frame that is no wrapper, or else the innermost.
    pub fn site(&mut self, trace: usize, raw: bool, sites: &mut Sites) -> SiteId {
        let Some(innermost) = self.traces.get(trace.wrapping_sub(1)) else {
            return SiteId::NONE;
        };
        if let Some(known) = innermost.site {
            return known;
        }
        let parent = |trace: &&Trace| self.traces.get(trace.parent.wrapping_sub(1));
        let frames = std::iter::successors(Some(innermost), parent).take(MAX_DEPTH);
        let site = if raw {
            sites.of_stack(frames.map(|trace| self.modules.frame(trace.frame)))
        } else {
            let places = frames.filter_map(|trace| self.place(narrow(trace.frame), sites));
            charged(places).map_or(SiteId::NONE, |place| sites.intern(place.name.as_bytes()))
        };
        self.traces[trace - 1].site = Some(site);
        site
    }

    fn place(&self, frame: usize, sites: &Sites) -> Option<Place> {
        let &[address, module, ref levels @ ..] = &**self.frames.get(frame.wrapping_sub(1))? else {
            return None;
        };
        let string = |number: u64| self.strings.get(narrow(number).wrapping_sub(1));
        let module = string(module).map_or("", |name| name);
        let places = levels.chunks(3).filter_map(|level| {
            let function = demangled(string(level[0])?);
            let name = match (level.get(1).and_then(|&file| string(file)), level.get(2)) {
                (Some(file), Some(line)) => format!("{function} at {file}:{line}"),
                _ => format!("{function} in {module} [{address:#x}]"),
            };
            Some(Place::new(name, sites.is_wrapper(&function, module)))
        });
        let unnamed =
            || Place::new(format!("{module} [{address:#x}]"), sites.is_wrapper("", module));
        Some(charged(places).unwrap_or_else(unnamed))
    }
}
