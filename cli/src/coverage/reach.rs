//! How much of a subject's code a campaign has reached.

use std::path::Path;

use heapfuzz::__internal::{Reach, Site};
use object::{Object, ObjectKind, ObjectSymbol, SymbolKind};

use super::hook_calls::edges;
use super::is_for_the_search;

/// `path` is the library or program that holds the subject. `None` if no edge in it was reached.
pub(crate) fn reach(path: &Path, reached: &[Site]) -> Option<Reach> {
    if reached.is_empty() {
        return None;
    }
    let bytes = std::fs::read(path).ok()?;
    let file = object::File::parse(&*bytes).ok()?;
    let edges = edges(&file, reached);
    if edges.is_empty() {
        return None;
    }
    let mut never_called = Vec::new();
    for symbol in file.dynamic_symbols().filter(|_| file.kind() == ObjectKind::Dynamic) {
        let Ok(name) = symbol.name() else { continue };
        if !symbol.is_definition() || symbol.kind() != SymbolKind::Text || !is_for_the_search(name)
        {
            continue;
        }
        // An edge is known by the address after its call.
        let code = symbol.address() + 1..=symbol.address() + symbol.size().max(1);
        let own: Vec<bool> = edges.range(code).map(|(_, &is_reached)| is_reached).collect();
        // Nothing is known of a function that was built without coverage.
        if !own.is_empty() && !own.contains(&true) {
            never_called.push(name.to_owned());
        }
    }
    never_called.sort();
    Some(Reach {
        reached_edges: edges.values().filter(|&&is_reached| is_reached).count(),
        all_edges: edges.len(),
        never_called,
    })
}
