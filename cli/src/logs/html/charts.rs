//! The pictures, as inline SVG.

use std::collections::BTreeMap;

use heapfuzz_logs::{Cell, Diagnosis, Timeline};
use maud::{Markup, html};

use crate::logs::wording::{number, rounded};

const WIDTH: f64 = 960.0;
const LEFT: f64 = 72.0;
const RIGHT: f64 = WIDTH - 16.0;
const TOP: f64 = 24.0;
const BELOW: f64 = 28.0;
const TICKS: u64 = 4;
const SHADES: u8 = 4;

/// An entry of a legend.
pub(super) fn key(class: &str, label: &str) -> Markup {
    html! { span .key { i class=(class) {} (label) } }
}

/// Events from left to right, and bytes from the bottom up.
struct Axes {
    events: u64,
    bytes: usize,
    height: f64,
}

impl Axes {
    fn x(&self, events: u64) -> f64 {
        LEFT + (RIGHT - LEFT) * events as f64 / self.events.max(1) as f64
    }

    fn y(&self, bytes: usize) -> f64 {
        TOP + self.height * (1.0 - bytes.min(self.bytes) as f64 / self.bytes.max(1) as f64)
    }

    /// Each value holds from the previous sample up to its own.
    fn steps(&self, samples: impl Iterator<Item = (u64, usize)>) -> String {
        let step = |(index, (events, bytes))| {
            let command = if index == 0 { format!("M{LEFT} ") } else { "V".into() };
            format!("{command}{:.1}H{:.1}", self.y(bytes), self.x(events))
        };
        samples.enumerate().map(step).collect()
    }

    /// `content` within the axes, with the failure marked at their right end.
    fn draw(&self, label: &str, found: &Diagnosis, content: Markup) -> Markup {
        let bottom = self.y(0);
        let mut ticks: Vec<u64> = (0..=TICKS).map(|tick| self.events * tick / TICKS).collect();
        ticks.dedup();
        html! {
            svg .chart viewBox={ "0 0 " (WIDTH) " " (bottom + BELOW) } role="img" aria-label=(label) {
                rect .plot x=(LEFT) y=(TOP) width=(RIGHT - LEFT) height=(self.height) {}
                @for bytes in (0..=TICKS as usize).map(|tick| (self.bytes as u128 * tick as u128 / u128::from(TICKS)) as usize) {
                    path .grid d=(format!("M{} {:.1}H{RIGHT}", LEFT - 4.0, self.y(bytes))) {}
                    text x=(LEFT - 8.0) y=(format!("{:.1}", self.y(bytes) + 4.0)) text-anchor="end" {
                        (rounded(bytes))
                    }
                }
                @for events in ticks {
                    @let last = events == self.events;
                    text x=(format!("{:.1}", self.x(events))) y=(bottom + 18.0)
                        text-anchor=(if last { "end" } else { "middle" }) {
                        (number(events as usize)) @if last { " events" }
                    }
                }
                (content)
                @if let Some(request) = &found.failure {
                    path .failure d=(format!("M{RIGHT} {}V{bottom}", TOP - 18.0)) {}
                    text .failure x=(RIGHT - 6.0) y=(TOP - 8.0) text-anchor="end" {
                        "line " (request.line) ": " (rounded(request.size)) " refused"
                    }
                }
            }
        }
    }
}

pub(super) fn over_time(timeline: &Timeline, found: &Diagnosis) -> Markup {
    const TITLE: &str = "Live bytes and the largest free block over time";
    let axes = Axes { events: timeline.events, bytes: timeline.heap, height: 200.0 };
    let live = axes.steps(timeline.columns.iter().map(|column| (column.events, column.live)));
    let lines = html! {
        path .area d={ (live) "V" (axes.y(0)) "H" (LEFT) "Z" } {}
        path .line .live d=(live) {}
        path .line .largest d=(axes.steps(timeline.largest_free.iter().copied())) {}
        @if let Some(request) = found.failure.as_ref().filter(|request| request.size <= axes.bytes) {
            path .line .request d=(format!("M{LEFT} {:.1}H{RIGHT}", axes.y(request.size))) {}
        }
    };
    html! {
        section #over-time {
            h2 { (TITLE) }
            (axes.draw(TITLE, found, lines))
            p {
                (key("live", "live bytes")) (key("largest", "largest free block"))
                @if found.failure.is_some() { (key("lost", "the refused request")) }
            }
        }
    }
}

pub(super) fn map(timeline: &Timeline, found: &Diagnosis) -> Markup {
    const TITLE: &str = "The heap by address over time";
    let axes = Axes { events: timeline.events, bytes: timeline.heap, height: 400.0 };
    let rows = timeline.columns.first().map_or(1, |column| column.rows.len());
    let cells = html! {
        // Inside this, x counts events and y counts rows.
        g .cells transform=(format!(
            "translate({LEFT} {}) scale({} {})",
            axes.y(0), (RIGHT - LEFT) / axes.events as f64, -axes.height / rows as f64
        )) {
            @for ((leaked, shade), outline) in outlines(timeline) {
                path class=(if leaked { "leaked" } else { "live" })
                    fill-opacity=(f64::from(shade + 1) / f64::from(SHADES + 1)) d=(outline) {}
            }
        }
        @if let Some((pins, request)) = found.pins.as_ref().zip(found.failure.as_ref()) {
            @let top = axes.y(pins.offset.saturating_add(request.size));
            rect .window x=(RIGHT - 6.0) y=(format!("{top:.1}")) width="16"
                height=(format!("{:.1}", (axes.y(pins.offset) - top).max(2.0))) {}
        }
    };
    html! {
        section #map {
            h2 { (TITLE) }
            (axes.draw(TITLE, found, cells))
            p {
                (key("live", "live"))
                @if !found.leaks.is_empty() { (key("leaked", "live, and piling up")) }
                (key("empty", "no live block"))
                @if found.pins.is_some() { (key("window", "where the request comes closest to fitting")) }
                span .faint { "A paler cell is partly filled." }
            }
        }
    }
}

/// For each look, a path of the cells that have it. Like cells of a column make one rectangle.
fn outlines(timeline: &Timeline) -> BTreeMap<(bool, u8), String> {
    let look = |cell: &Cell| (cell.leaked, cell.fill.div_ceil(u8::MAX / SHADES + 1));
    let mut outlines = BTreeMap::<_, String>::new();
    let mut left = 0;
    for column in &timeline.columns {
        let (width, mut row) = (column.events - left, 0);
        for run in column.rows.chunk_by(|lower, upper| look(lower) == look(upper)) {
            if run[0].fill > 0 {
                let rectangle = format!("M{left} {row}h{width}v{}h-{width}z", run.len());
                outlines.entry(look(&run[0])).or_default().push_str(&rectangle);
            }
            row += run.len();
        }
        left = column.events;
    }
    outlines
}

pub(super) fn sparkline(values: &[usize]) -> Markup {
    const HEIGHT: f64 = 32.0;
    let highest = values.iter().copied().max().unwrap_or(0).max(1) as f64;
    html! {
        svg width=(6 * values.len()) height=(HEIGHT) role="img"
            aria-label="Live bytes through the run" {
            @for (index, &value) in values.iter().enumerate() {
                @let height = (HEIGHT * value as f64 / highest).round().max(1.0);
                rect .leaked x=(6 * index) y=(HEIGHT - height) width="5" height=(height) {}
            }
        }
    }
}
