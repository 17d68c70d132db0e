//! An explanation as one page, with no scripts and nothing to fetch. Every list and picture on it
//! has a fixed bound, so its size does not depend on the log's.

mod charts;

use heapfuzz_logs::{Cause, Diagnosis};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::report::{Report, Rival};
use super::wording::{self, number, percent};
use charts::key;

const STYLE: &str = include_str!("page.css");

pub(super) fn page(report: &Report) -> String {
    let (explanation, found) = (&report.explanation, &report.explanation.diagnosis);
    let markup = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy"
                    content="default-src 'none'; style-src 'unsafe-inline'";
                title { (found.cause) ": " (report.log) }
                style { (PreEscaped(STYLE)) }
            }
            body {
                (verdict(report))
                @if let Some(trend) = &explanation.trend {
                    section #trend {
                        h2 { "Trend" }
                        p { (charts::sparkline(&trend.floor)) " " (wording::trend_levels(trend)) }
                        p { (wording::forecast(trend)) }
                    }
                }
                (account(found))
                @if let Some(timeline) = &explanation.timeline && !timeline.columns.is_empty() {
                    (charts::over_time(timeline, found))
                    (charts::map(timeline, found))
                }
                (culprits(found))
                (holders(found))
                @if let Some(inferred) = &explanation.inferred {
                    section #inferred {
                        h2 { (wording::INFERRED_TITLE) }
                        @for line in wording::inferred(explanation, inferred) { p { (line) } }
                    }
                } @else {
                    section #min-heap {
                        h2 { "min_heap" }
                        @for line in wording::min_heap(explanation) { p { (line) } }
                    }
                }
                (comparison(&report.rivals))
                @if !(explanation.notes.is_empty() && report.warnings.is_empty()) {
                    section #notes {
                        h2 { "Notes" }
                        ul { @for note in explanation.notes.iter().chain(&report.warnings) { li { (note) } } }
                    }
                }
            }
        }
    };
    markup.into_string()
}

fn verdict(report: &Report) -> Markup {
    let found = &report.explanation.diagnosis;
    let is_logged = report.explanation.inferred.is_some();
    html! {
        @if let Some(sentence) = wording::logged_first(report) {
            header #logged { p .lead { (sentence) } }
        }
        header #verdict .fits[found.cause == Cause::Fits] {
            h1 { (found.cause) }
            p .lead { (wording::headline(&report.explanation, &report.log)) "." }
            @if let Some(request) = &found.failure {
                p { "The request: " (wording::request(request, !is_logged)) "." }
            }
            p { (wording::reason(&report.explanation)) " " (wording::cure(&report.explanation).unwrap_or_default()) }
            @for &cause in &found.contributing {
                p { "Also " b { (cause) } ": " (wording::describe(cause, found, is_logged)) }
            }
            @if let Some(sentence) = wording::logged_run(report) && found.failure.is_some() { p { (sentence) } }
        }
    }
}

fn account(found: &Diagnosis) -> Markup {
    let parts = wording::account(found);
    html! {
        section #account {
            h2 { (wording::account_title(found)) }
            div .bar {
                @for (name, bytes, _) in parts.iter().filter(|part| part.1 > 0) {
                    div class=(name) style={ "flex-grow:" (bytes) } title=(name) {}
                }
            }
            table {
                @for (name, bytes, remark) in &parts {
                    tr {
                        td { (key(name, name)) }
                        td .number { (number(*bytes)) }
                        td .number { (percent(*bytes, found.heap)) }
                        td .wide .faint { (remark) }
                    }
                }
            }
        }
    }
}

fn culprits(found: &Diagnosis) -> Markup {
    html! {
        @if !found.leaks.is_empty() {
            section #leaks {
                h2 { (wording::LEAKS_TITLE) }
                table {
                    @for leak in &found.leaks {
                        tr {
                            td { (charts::sparkline(&leak.floor)) }
                            td .wide {
                                code { (wording::leak_origin(leak)) }
                                div .faint { (wording::leak_evidence(leak)) }
                            }
                        }
                    }
                }
            }
        }
        @if let Some(pins) = &found.pins {
            section #pins {
                h2 { (wording::pins_title(pins)) }
                ul {
                    @for pin in &pins.blocks { li { (wording::pin(pin)) } }
                    @if pins.count > pins.blocks.len() {
                        li { "and " (number(pins.count - pins.blocks.len())) " more" }
                    }
                }
            }
        }
    }
}

fn holders(found: &Diagnosis) -> Markup {
    html! {
        @if !found.top_sites.is_empty() {
            section #sites {
                h2 { (wording::holders_title(found)) }
                table {
                    tr {
                        @for heading in ["bytes", "of heap", "blocks", "piling up"] { th .number { (heading) } }
                        th { "origin" }
                    }
                    @for holder in &found.top_sites {
                        tr {
                            td .number { (number(holder.bytes)) }
                            td .number { (percent(holder.bytes, found.heap)) }
                            td .number { (number(holder.blocks)) }
                            td .number { (number(holder.leaked_bytes)) }
                            td .wide { code { (wording::holder(holder)) } }
                        }
                    }
                }
            }
        }
    }
}

fn comparison(rivals: &[Rival]) -> Markup {
    html! {
        @if !rivals.is_empty() {
            section #comparison {
                h2 { "Side by side" }
                table {
                    tr {
                        @for (column, heading) in wording::COMPARISON_HEADINGS.iter().enumerate() {
                            th .number[column > 1] { (heading) }
                        }
                    }
                    @for rival in rivals {
                        tr {
                            td { (rival.name) }
                            @match wording::comparison_cells(rival) {
                                Ok(cells) => @for (column, cell) in cells.iter().enumerate() {
                                    td .number[column > 0] { (cell) }
                                },
                                Err(error) => td .wide colspan="7" { (error) },
                            }
                        }
                    }
                }
            }
        }
    }
}
