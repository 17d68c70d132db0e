//! The functions and lines that a campaign never reached.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use heapfuzz::__internal::Site;
use heapfuzz_logs::SourceMap;
use serde_json::{Value, json};

use super::hook_calls::edges;
use super::is_for_the_search;

const CALL_BYTES: u64 = 6;
const LONGEST_BLOCK: usize = 256;

type Place = (String, u32);

pub(crate) struct Unreached {
    reached_edges: usize,
    all_edges: usize,
    /// Each with its first line, if that is known.
    functions: BTreeMap<String, Option<Place>>,
    /// In the functions that were reached: by file and function.
    lines: BTreeMap<(String, String), BTreeSet<u32>>,
    has_lines: bool,
}

fn place(source: &str) -> Option<Place> {
    let (file, line) = source.rsplit_once(':')?;
    let here = std::env::current_dir().unwrap_or_default();
    let file = Path::new(file).strip_prefix(here).unwrap_or(Path::new(file));
    Some((file.to_string_lossy().into_owned(), line.parse().ok().filter(|&line| line > 0)?))
}

/// Rust's standard library is inlined everywhere, and is not the allocator.
fn is_own(place: Option<&Place>) -> bool {
    place.is_none_or(|(file, _)| {
        !file.starts_with("/rustc/") && !file.contains("/library/core/src/")
    })
}

impl Unreached {
    /// `path` is the library or program that holds the subject.
    pub fn find(path: &Path, reached: &[Site]) -> Result<Self, String> {
        let (map, bytes) =
            (SourceMap::open(path)?, std::fs::read(path).map_err(|error| error.to_string())?);
        let edges =
            edges(&object::File::parse(&*bytes).map_err(|error| error.to_string())?, reached);
        if edges.is_empty() {
            return Err("the code with coverage is in another file".into());
        }
        let callers = |was_reached: bool| {
            edges.iter().filter(move |&(_, &is)| is == was_reached).map(|(&address, _)| {
                let callers = map.callers(address).into_iter();
                let placed =
                    callers.map(|(name, source)| (name, source.as_deref().and_then(place)));
                placed.filter(|(_, place)| is_own(place.as_ref()))
            })
        };
        let (entered, mut visited): (BTreeSet<String>, BTreeSet<Option<Place>>) =
            callers(true).flatten().unzip();
        // An edge that skips some code has the line of its condition, which did run.
        let ends = edges.keys().skip(1).copied().chain([u64::MAX]);
        for ((&start, _), end) in edges.iter().zip(ends).filter(|((_, is), _)| **is) {
            let code = (start + 1..end.saturating_sub(CALL_BYTES)).take(LONGEST_BLOCK);
            let sources = code.flat_map(|address| map.callers(address)).filter_map(|all| all.1);
            visited
                .extend(sources.collect::<BTreeSet<String>>().iter().map(|source| place(source)));
        }
        let mut unreached = Self {
            reached_edges: callers(true).count(),
            all_edges: edges.len(),
            functions: BTreeMap::new(),
            lines: BTreeMap::new(),
            has_lines: visited.iter().any(Option::is_some),
        };
        for (name, place) in callers(false).flatten().filter(|(name, _)| is_for_the_search(name)) {
            if !entered.contains(&name) {
                let first = unreached.functions.entry(name).or_default();
                *first = first.take().into_iter().chain(place).min();
            } else if let Some((file, line)) = place.clone().filter(|_| !visited.contains(&place)) {
                unreached.lines.entry((file, name)).or_default().insert(line);
            }
        }
        Ok(unreached)
    }

    pub fn text(&self) -> Vec<String> {
        let heading = format!(
            "  never reached    {} of {} edges",
            self.all_edges - self.reached_edges,
            self.all_edges
        );
        let functions = self.functions.iter().map(|(name, place)| match place {
            Some((file, line)) => format!("    all of {name} ({file}:{line})"),
            None => format!("    all of {name}"),
        });
        let lines = self.lines.iter().map(|((file, name), lines)| {
            let lines: Vec<String> = lines.iter().map(u32::to_string).collect();
            format!("    in {name}: {file}:{}", lines.join(", "))
        });
        let hint = (!self.has_lines)
            .then(|| "    To see lines too, build it with debug information.".into());
        [heading].into_iter().chain(functions).chain(lines).chain(hint).collect()
    }

    pub fn json(&self) -> Value {
        let functions = self.functions.iter().map(|(name, place)| {
            let (file, line) = place.clone().unzip();
            json!({ "function": name, "file": file, "line": line })
        });
        let lines = self.lines.iter().flat_map(|((file, name), lines)| {
            lines.iter().map(move |line| json!({ "function": name, "file": file, "line": line }))
        });
        json!({
            "edges": self.all_edges - self.reached_edges,
            "functions": functions.collect::<Value>(),
            "lines": lines.collect::<Value>(),
        })
    }
}
