//! The heap as a row of characters, before and after the guilty operation.

use super::Finding;
use crate::exec::Span;
use crate::model::Kind;
use crate::oracle::Snapshot;
use crate::ranges::{difference, union};
use crate::text::counted;

const CELLS: i64 = 64;

/// Disjoint sets of bytes, each with its character and name. Earlier ones win a shared cell.
struct Layers(Vec<(char, &'static str, Vec<Span>)>);

fn length(spans: &[Span]) -> i64 {
    spans.iter().map(|span| span.end - span.start).sum()
}

impl Layers {
    fn new(shot: &Snapshot, lost: &[Span]) -> Self {
        let live = union(shot.live.iter().map(|(_, span)| span.clone()));
        let rest = difference(&shot.regions, &live);
        let Some(free) = &shot.free else {
            let symbol = if shot.quota.is_some() { '-' } else { '?' };
            return Self(vec![('#', "live", live), (symbol, "unknown", rest)]);
        };
        let unreachable = difference(&rest, &union(free.iter().cloned()));
        let overhead = difference(&unreachable, lost);
        let (lost, free) = (difference(&unreachable, &overhead), difference(&rest, &unreachable));
        Self(vec![
            ('X', "lost", lost),
            ('#', "live", live),
            ('o', "overhead", overhead),
            ('.', "free", free),
        ])
    }

    fn row(&self, window: &Span, cell: i64) -> String {
        let symbol = |cell: Span| {
            let layer = self.0.iter().find(|(_, _, spans)| touches(spans, &cell));
            layer.map_or(' ', |&(symbol, _, _)| symbol)
        };
        cells(window, cell).map(symbol).collect()
    }

    fn totals(&self) -> String {
        let total = |name: &str| {
            let (_, _, spans) = self.0.iter().find(|(_, own, _)| *own == name)?;
            Some(format!("{name} {}", length(spans)))
        };
        ["live", "free", "overhead", "lost"]
            .into_iter()
            .filter_map(total)
            .collect::<Vec<String>>()
            .join(", ")
    }
}

fn touches(sorted: &[Span], cell: &Span) -> bool {
    sorted
        .get(sorted.partition_point(|span| span.end <= cell.start))
        .is_some_and(|span| span.start < cell.end)
}

fn cells(window: &Span, cell: i64) -> impl Iterator<Item = Span> {
    let end = window.end;
    window.clone().step_by(cell as usize).map(move |start| start..end.min(start + cell))
}

/// The bytes to show and the bytes per character: the whole region, unless `focus` would vanish.
fn view(regions: &[Span], focus: Option<&Span>) -> Option<(Span, i64)> {
    let distance = |region: &&Span| match focus {
        Some(focus) => (region.start - focus.start).max(focus.start - region.end),
        None => region.start - region.end,
    };
    let region = regions.iter().min_by_key(distance)?;
    let near = |offset: i64| offset.clamp(region.start - CELLS, region.end + CELLS);
    let focus = focus.map_or(region.clone(), |focus| near(focus.start)..near(focus.end));
    let whole = region.start.min(focus.start)..region.end.max(focus.end);
    let per_cell =
        |bytes: i64, cells: i64| (bytes as u64).div_ceil(cells as u64).next_power_of_two() as i64;
    let cell =
        per_cell(whole.end - whole.start, CELLS).min(per_cell(focus.end - focus.start, 4).max(8));
    let start = (focus.start - CELLS / 2 * cell).min(whole.end - CELLS * cell).max(whole.start);
    Some((start..whole.end.min(start + CELLS * cell), cell))
        .filter(|(window, _)| !window.is_empty())
}

/// The heap after the guilty operation. A subject that has done damage is not asked what is free;
/// there the map before it stands in.
fn aftermath(finding: &Finding) -> Option<Layers> {
    let diagnosis = &finding.diagnosis;
    let mut shot = diagnosis.after.clone()?;
    let is_complete = shot.free.is_some();
    shot.free = shot.free.or_else(|| diagnosis.before.as_ref()?.free.clone());
    let concerned = union(diagnosis.bytes.iter().cloned());
    let mut layers =
        Layers::new(&shot, if finding.kind() == Kind::Leak { &concerned } else { &[] });
    if !is_complete || matches!(finding.kind(), Kind::Misaligned | Kind::NotZeroed) {
        layers.0.iter_mut().for_each(|(_, name, _)| *name = "");
        layers.0.insert(0, ('!', "", concerned));
    }
    Some(layers)
}

pub(super) fn maps(finding: &Finding) -> Option<String> {
    let diagnosis = &finding.diagnosis;
    let last = diagnosis.after.as_ref().or(diagnosis.before.as_ref())?;
    let its_block = diagnosis.guilty.and_then(|guilty| diagnosis.script.ops[guilty].block());
    let block = last.live.iter().find(|(block, _)| Some(*block) == its_block).map(|(_, span)| span);
    let mut regions = last.regions.clone();
    if diagnosis.quota.is_some() {
        // Mappings come and go, and a map with nothing to point at would show any one of them.
        diagnosis.focus().or(block)?;
        let earlier = diagnosis.before.iter().flat_map(|shot| shot.regions.iter().cloned());
        regions = union(regions.into_iter().chain(earlier));
    }
    let (window, cell) = view(&regions, diagnosis.focus().or(block))?;

    // Until they are lost, the bytes may be padding or a header, so none are lost before.
    let before = diagnosis.before.as_ref().map(|shot| Layers::new(shot, &[]));
    let mut rows = String::new();
    for (label, layers) in [("before", before), ("after", aftermath(finding))] {
        let Some(layers) = layers else { continue };
        rows += format!("    {label:6}  |{}|  {}", layers.row(&window, cell), layers.totals())
            .trim_end();
        rows += "\n";
    }
    let mut legend = match diagnosis.quota {
        Some(_) => "# live  - mapped".to_owned(),
        None => "# live  . free  o overhead  X lost".to_owned(),
    };
    legend.extend(
        [('!', "  ! at fault"), ('?', "  ? not known")]
            .map(|(symbol, key)| if rows.contains(symbol) { key } else { "" }),
    );
    let marked = union(diagnosis.focus().map(|span| span.start..span.end.max(span.start + 1)));
    let carets: String =
        cells(&window, cell).map(|cell| if touches(&marked, &cell) { '^' } else { ' ' }).collect();
    if carets.contains('^') && !rows.contains('!') {
        rows += &format!("{:13}{}\n", "", carets.trim_end());
    }
    Some(format!("Heap {window:?}, {} per character ({legend})\n{rows}", counted(cell, "byte")))
}
