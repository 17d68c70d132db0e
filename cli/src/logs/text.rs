//! An explanation for the terminal.

use std::fmt::{self, Formatter};

use anstyle::Style;
use heapfuzz_logs::{Cause, Diagnosis};

use super::report::{Report, Rival};
use super::wording::{self, number, percent};
use crate::console::{BAD, GOOD};

const TITLE: Style = Style::new().bold();
const WIDTH: usize = 100;
const LISTED: usize = 5;

pub(super) struct Text<'a>(pub &'a Report);

impl fmt::Display for Text<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (report, found) = (self.0, &self.0.explanation.diagnosis);
        let style = if found.cause == Cause::Fits { GOOD } else { BAD };
        let (explanation, is_logged) = (&report.explanation, report.explanation.inferred.is_some());
        if let Some(sentence) = wording::logged_first(report) {
            wrapped(f, "", &sentence)?;
            write!(
                f,
                "\nTo explain that failure, name no allocator. The rest is about a replay.\n\n"
            )?;
        }
        write!(
            f,
            "{style}{}{style:#}  {}",
            found.cause,
            wording::headline(explanation, &report.log)
        )?;
        if let Some(request) = &found.failure {
            write!(f, "\n  The request: {}.", wording::request(request, !is_logged))?;
        }
        paragraph(f, "  ", &wording::reason(explanation))?;
        if let Some(cure) = wording::cure(&report.explanation) {
            paragraph(f, "  ", cure)?;
        }
        if !found.contributing.is_empty() {
            title(
                f,
                if found.failure.is_some() { "Contributing" } else { "A longer run may fail" },
            )?;
        }
        for &cause in &found.contributing {
            paragraph(
                f,
                "  ",
                &format!("{cause}: {}", wording::describe(cause, found, is_logged)),
            )?;
        }
        if let Some(sentence) = wording::logged_run(report).filter(|_| found.failure.is_some()) {
            title(f, "The logged run")?;
            paragraph(f, "  ", &sentence)?;
        }
        if let Some(trend) = &explanation.trend {
            title(f, "Trend")?;
            write!(f, "\n  {}  {}", sparkline(&trend.floor), wording::trend_levels(trend))?;
            paragraph(f, "  ", &wording::forecast(trend))?;
        }
        account(f, found)?;
        culprits(f, found)?;
        let (heading, lines) = match &explanation.inferred {
            Some(inferred) => (wording::INFERRED_TITLE, wording::inferred(explanation, inferred)),
            None => ("min_heap", wording::min_heap(explanation)),
        };
        title(f, heading)?;
        for line in &lines {
            paragraph(f, "  ", line)?;
        }
        comparison(f, &report.rivals)?;
        if !report.explanation.notes.is_empty() {
            title(f, "Notes")?;
        }
        for note in &report.explanation.notes {
            paragraph(f, "  - ", note)?;
        }
        Ok(())
    }
}

fn title(f: &mut Formatter<'_>, text: &str) -> fmt::Result {
    write!(f, "\n\n{TITLE}{text}{TITLE:#}")
}

fn paragraph(f: &mut Formatter<'_>, lead: &str, text: &str) -> fmt::Result {
    writeln!(f)?;
    wrapped(f, lead, text)
}

/// Writes `lead`, and wraps `text` under its own start.
fn wrapped(f: &mut Formatter<'_>, lead: &str, text: &str) -> fmt::Result {
    f.write_str(lead)?;
    let mut column = lead.len();
    for (index, word) in text.split(' ').enumerate() {
        let length = word.chars().count();
        if index > 0 && column + 1 + length > WIDTH {
            column = lead.len();
            write!(f, "\n{:column$}", "")?;
        } else if index > 0 {
            column += 1;
            f.write_str(" ")?;
        }
        column += length;
        f.write_str(word)?;
    }
    Ok(())
}

fn account(f: &mut Formatter<'_>, found: &Diagnosis) -> fmt::Result {
    title(f, wording::account_title(found))?;
    let width = number(found.heap).len();
    for (name, bytes, remark) in wording::account(found) {
        let (bytes, share) = (number(bytes), percent(bytes, found.heap));
        write!(f, "\n{}", format!("  {name:<9} {bytes:>width$} {share:>7}  {remark}").trim_end())?;
    }
    Ok(())
}

fn culprits(f: &mut Formatter<'_>, found: &Diagnosis) -> fmt::Result {
    let has = |cause| found.cause == cause || found.contributing.contains(&cause);
    if has(Cause::ProgramLeak) {
        title(f, wording::LEAKS_TITLE)?;
        for leak in found.leaks.iter().take(LISTED) {
            write!(f, "\n  {}  {}", sparkline(&leak.floor), wording::leak_origin(leak))?;
            paragraph(f, "    ", &wording::leak_evidence(leak))?;
        }
    }
    if let Some(pins) = found.pins.as_ref().filter(|_| has(Cause::Fragmentation)) {
        title(f, &wording::pins_title(pins))?;
        for pin in pins.blocks.iter().take(LISTED) {
            write!(f, "\n  {}", wording::pin(pin))?;
        }
        if pins.count > LISTED {
            write!(f, "\n  and {} more", number(pins.count - LISTED))?;
        }
    }
    if let Some(largest) = found.top_sites.first().filter(|_| found.cause != Cause::AllocatorLeak) {
        title(f, wording::holders_title(found))?;
        let width = number(largest.bytes).len();
        let listed = || found.top_sites.iter().take(LISTED);
        let blocks_width = listed().map(|holder| number(holder.blocks).len()).max().unwrap_or(0);
        for holder in listed() {
            let (bytes, blocks) = (number(holder.bytes), number(holder.blocks));
            write!(
                f,
                "\n  {bytes:>width$} in {blocks:>blocks_width$}  {}",
                wording::holder(holder)
            )?;
        }
    }
    Ok(())
}

fn sparkline(values: &[usize]) -> String {
    const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
    let highest = values.iter().copied().max().unwrap_or(0).max(1) as f64;
    values.iter().map(|&value| BARS[(value as f64 / highest * 7.0).round() as usize]).collect()
}

fn comparison(f: &mut Formatter<'_>, rivals: &[Rival]) -> fmt::Result {
    const LEFT_ALIGNED: usize = 2;
    if rivals.is_empty() {
        return Ok(());
    }
    title(f, "Side by side")?;
    let mut rows = vec![(wording::COMPARISON_HEADINGS.map(String::from).to_vec(), "")];
    for rival in rivals {
        let cells = wording::comparison_cells(rival);
        let error = cells.as_ref().err().copied().unwrap_or_default();
        rows.push((
            [rival.name.clone()].into_iter().chain(cells.into_iter().flatten()).collect(),
            error,
        ));
    }
    let width = |column: usize| {
        rows.iter().filter_map(|(cells, _)| Some(cells.get(column)?.chars().count())).max()
    };
    for (cells, error) in &rows {
        f.write_str("\n")?;
        for (column, cell) in cells.iter().enumerate() {
            match (column < LEFT_ALIGNED, width(column).unwrap_or(0)) {
                (true, width) => write!(f, "  {cell:<width$}")?,
                (false, width) => write!(f, "  {cell:>width$}")?,
            }
        }
        if !error.is_empty() {
            write!(f, "  {error}")?;
        }
    }
    Ok(())
}
