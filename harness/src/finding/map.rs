//! The heap as a row of characters, before and after the guilty operation.

use super::Finding;
use crate::exec::Span;
use crate::model::Kind;
use crate::oracle::Snapshot;
use crate::ranges::{difference, union};
use crate::text::counted;

const CELLS: i64 = 64;

/// What some bytes are shown as.
#[derive(Clone, Copy, PartialEq)]
enum State {
    AtFault,
    Lost,
    Live,
    Overhead,
    Free,
    /// Not live, in a heap that maps its memory.
    Mapped,
    Unknown,
}

impl State {
    fn symbol(self) -> char {
        match self {
            Self::AtFault => '!',
            Self::Lost => 'X',
            Self::Live => '#',
            Self::Overhead => 'o',
            Self::Free => '.',
            Self::Mapped => '-',
            Self::Unknown => '?',
        }
    }
}

/// The states whose bytes are summed beside a row.
const TOTALS: [(State, &str); 4] = [
    (State::Live, "live"),
    (State::Free, "free"),
    (State::Overhead, "overhead"),
    (State::Lost, "lost"),
];

struct Layer {
    state: State,
    /// Sorted.
    spans: Vec<Span>,
}

/// The heap at one moment. Earlier layers win a shared cell.
struct Layers(Vec<Layer>);

/// The bytes that are shown.
struct View {
    window: Span,
    bytes_per_cell: i64,
}

fn length(spans: &[Span]) -> i64 {
    spans.iter().map(|span| span.end - span.start).sum()
}

impl Layers {
    fn new(shot: &Snapshot, lost: &[Span]) -> Self {
        let live = union(shot.live.iter().map(|(_, span)| span.clone()));
        let rest = difference(&shot.regions, &live);
        let Some(free) = &shot.free else {
            let state = if shot.quota.is_some() { State::Mapped } else { State::Unknown };
            return Self(vec![
                Layer { state: State::Live, spans: live },
                Layer { state, spans: rest },
            ]);
        };
        let unreachable = difference(&rest, &union(free.iter().cloned()));
        let overhead = difference(&unreachable, lost);
        Self(vec![
            Layer { state: State::Lost, spans: difference(&unreachable, &overhead) },
            Layer { state: State::Live, spans: live },
            Layer { state: State::Overhead, spans: overhead },
            Layer { state: State::Free, spans: difference(&rest, &unreachable) },
        ])
    }

    fn row(&self, view: &View) -> String {
        let symbol = |cell: Span| {
            let layer = self.0.iter().find(|layer| touches(&layer.spans, &cell));
            layer.map_or(' ', |layer| layer.state.symbol())
        };
        view.cells().map(symbol).collect()
    }

    fn layer(&self, state: State) -> Option<&Layer> {
        self.0.iter().find(|layer| layer.state == state)
    }

    /// Empty for a heap with bytes at fault, whose figures may be out of date.
    fn totals(&self) -> String {
        if self.layer(State::AtFault).is_some() {
            return String::new();
        }
        let mut totals = Vec::new();
        for (state, name) in TOTALS {
            if let Some(layer) = self.layer(state) {
                totals.push(format!("{name} {}", length(&layer.spans)));
            }
        }
        totals.join(", ")
    }
}

fn touches(sorted: &[Span], cell: &Span) -> bool {
    sorted
        .get(sorted.partition_point(|span| span.end <= cell.start))
        .is_some_and(|span| span.start < cell.end)
}

impl View {
    fn cells(&self) -> impl Iterator<Item = Span> {
        let starts = self.window.clone().step_by(self.bytes_per_cell as usize);
        starts.map(|start| start..self.window.end.min(start + self.bytes_per_cell))
    }
}

/// The whole region, unless `focus` would vanish.
fn view(regions: &[Span], focus: Option<&Span>) -> Option<View> {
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
    let window = start..whole.end.min(start + CELLS * cell);
    (!window.is_empty()).then_some(View { window, bytes_per_cell: cell })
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
        layers.0.insert(0, Layer { state: State::AtFault, spans: concerned });
    }
    Some(layers)
}

/// What the maps of a finding show, if there is anything to show.
fn view_of(finding: &Finding) -> Option<View> {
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
    view(&regions, diagnosis.focus().or(block))
}

fn legend(rows: &str, is_mapped: bool) -> String {
    let mut legend = String::from(if is_mapped {
        "# live  - mapped"
    } else {
        "# live  . free  o overhead  X lost"
    });
    if rows.contains(State::AtFault.symbol()) {
        legend += "  ! at fault";
    }
    if rows.contains(State::Unknown.symbol()) {
        legend += "  ? not known";
    }
    legend
}

/// A line that points at `focus`, if that is in view.
fn carets(view: &View, focus: &Span) -> Option<String> {
    let marked = focus.start..focus.end.max(focus.start + 1);
    let caret = |cell: Span| if touches(std::slice::from_ref(&marked), &cell) { '^' } else { ' ' };
    let carets: String = view.cells().map(caret).collect();
    carets.contains('^').then(|| format!("{:13}{}\n", "", carets.trim_end()))
}

pub(super) fn maps(finding: &Finding) -> Option<String> {
    let diagnosis = &finding.diagnosis;
    let view = view_of(finding)?;
    // Until they are lost, the bytes may be padding or a header, so none are lost before.
    let before = diagnosis.before.as_ref().map(|shot| Layers::new(shot, &[]));
    let mut rows = String::new();
    for (label, layers) in [("before", before), ("after", aftermath(finding))] {
        let Some(layers) = layers else { continue };
        rows += format!("    {label:6}  |{}|  {}", layers.row(&view), layers.totals()).trim_end();
        rows += "\n";
    }
    let legend = legend(&rows, diagnosis.quota.is_some());
    if !rows.contains(State::AtFault.symbol())
        && let Some(focus) = diagnosis.focus()
        && let Some(carets) = carets(&view, focus)
    {
        rows += &carets;
    }
    let scale = counted(view.bytes_per_cell, "byte");
    Some(format!("Heap {:?}, {scale} per character ({legend})\n{rows}", view.window))
}
