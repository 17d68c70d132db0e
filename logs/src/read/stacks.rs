//! Turns heaptrack's stacks into call sites.

use std::ops::Range;

use super::tracker::Tracker;
use crate::sites::{MAX_SYMBOL, SiteId, demangled};

/// How far up a stack to look for the program's own code.
const MAX_DEPTH: usize = 64;
const MAX_MODULES: usize = 4096;
const MAX_STRING_BYTES: usize = 128 << 20;

/// Functions that allocate on behalf of their caller.
const LIBRARY_PREFIXES: [&str; 11] = [
    "operator new",
    "std::",
    "__gnu_cxx::",
    "alloc::",
    "core::",
    "hashbrown::",
    "__rust",
    "__rdl_",
    "__rg_",
    "__GI___strdup",
    "__GI___strndup",
];

struct Trace {
    /// An address in a raw file, otherwise a number of `frames`.
    frame: usize,
    parent: usize,
    site: Option<SiteId>,
}

struct Module {
    name: String,
    base: usize,
    addresses: Range<usize>,
}

struct Place {
    name: String,
    in_library: bool,
}

/// Strings, frames and traces are numbered from 1.
#[derive(Default)]
pub(super) struct Stacks {
    strings: Vec<Box<str>>,
    string_bytes: usize,
    /// Address, module, then function, file and line for each level of inlining.
    frames: Vec<Box<[usize]>>,
    traces: Vec<Trace>,
    executable: String,
    modules: Vec<Module>,
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(&bytes[..bytes.len().min(MAX_SYMBOL)]).into_owned()
}

fn is_library_function(name: &str) -> bool {
    let starts_in_library = |path: &str| {
        LIBRARY_PREFIXES.iter().any(|prefix| path.trim_start_matches('<').starts_with(prefix))
    };
    // A C++ template starts with its return type, and `<u8 as alloc::Trait>` with a primitive.
    let second_word = name.split('(').next().and_then(|head| head.split_once(' '));
    starts_in_library(name)
        || second_word.is_some_and(|(first, rest)| match rest.strip_prefix("as ") {
            Some(implemented) => !first.contains("::") && starts_in_library(implemented),
            None => !first.contains('<') && starts_in_library(rest),
        })
}

impl Stacks {
    pub fn define_string(&mut self, bytes: &[u8]) {
        let kept = if self.string_bytes < MAX_STRING_BYTES { text(bytes) } else { String::new() };
        self.string_bytes += kept.len();
        self.strings.push(kept.into());
    }

    pub fn define_frame(&mut self, fields: impl Iterator<Item = usize>) {
        self.frames.push(fields.take(2 + 3 * MAX_DEPTH).collect());
    }

    pub fn define_trace(&mut self, frame: usize, parent: usize) {
        self.traces.push(Trace { frame, parent, site: None });
    }

    pub fn set_executable(&mut self, name: &[u8]) {
        self.executable = text(name);
    }

    /// `fields` are the base address, then the offset and length of each segment.
    pub fn define_module(&mut self, name: &[u8], mut fields: impl Iterator<Item = usize>) {
        let Some(base) = fields.next() else {
            return self.modules.clear();
        };
        let (mut start, mut end) = (usize::MAX, 0);
        while let (Some(offset), Some(length)) = (fields.next(), fields.next()) {
            start = start.min(base.saturating_add(offset));
            end = end.max(base.saturating_add(offset).saturating_add(length));
        }
        let name = if name == b"x" { self.executable.clone() } else { text(name) };
        if self.modules.len() < MAX_MODULES {
            self.modules.push(Module { name, base, addresses: start..end });
        }
    }

    /// The innermost frame that is not in a standard library, or else the innermost.
    pub fn site(&mut self, trace: usize, raw: bool, tracker: &mut Tracker<'_>) -> SiteId {
        let Some(innermost) = self.traces.get(trace.wrapping_sub(1)) else {
            return SiteId::NONE;
        };
        if let Some(known) = innermost.site {
            return known;
        }
        let parent = |trace: &&Trace| self.traces.get(trace.parent.wrapping_sub(1));
        let mut places =
            std::iter::successors(Some(innermost), parent).take(MAX_DEPTH).filter_map(|trace| {
                if raw { Some(self.raw_place(trace.frame)) } else { self.named_place(trace.frame) }
            });
        let place = places.next().map(|first| match first.in_library {
            true => places.find(|place| !place.in_library).unwrap_or(first),
            false => first,
        });
        let site = place.map_or(SiteId::NONE, |place| tracker.site(place.name.as_bytes()));
        self.traces[trace - 1].site = Some(site);
        site
    }

    fn raw_place(&self, address: usize) -> Place {
        match self.modules.iter().find(|module| module.addresses.contains(&address)) {
            Some(Module { name, base, .. }) => Place {
                name: format!("{name}:[{:#x}]", address - base),
                in_library: name.contains("/libstdc++.") || name.contains("/libc++."),
            },
            None => Place { name: format!("[{address:#x}]"), in_library: false },
        }
    }

    fn named_place(&self, frame: usize) -> Option<Place> {
        let &[address, module, ref levels @ ..] = &**self.frames.get(frame.wrapping_sub(1))? else {
            return None;
        };
        let string = |number: usize| self.strings.get(number.wrapping_sub(1));
        let module = string(module).map_or("", |name| name);
        let mut places = levels.chunks(3).filter_map(|level| {
            let function = demangled(string(level[0])?);
            let name = match (level.get(1).and_then(|&file| string(file)), level.get(2)) {
                (Some(file), Some(line)) => format!("{function} at {file}:{line}"),
                _ => format!("{function} in {module} [{address:#x}]"),
            };
            Some(Place { name, in_library: is_library_function(&function) })
        });
        Some(match places.next() {
            Some(first) if first.in_library => {
                places.find(|place| !place.in_library).unwrap_or(first)
            }
            Some(first) => first,
            None => Place { name: format!("{module} [{address:#x}]"), in_library: false },
        })
    }
}
