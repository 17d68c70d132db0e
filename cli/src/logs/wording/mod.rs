//! The sentences that the terminal and the page share.

mod details;
mod logged;
mod numbers;
mod verdict;

pub(super) use details::{
    COMPARISON_HEADINGS, LEAKS_TITLE, account, account_title, comparison_cells, holder,
    holders_title, leak_evidence, leak_origin, min_heap, pin, pins_title,
};
pub(super) use logged::{INFERRED_TITLE, forecast, inferred, trend_levels};
pub(super) use numbers::{exact_bytes, number, percent, rounded};
pub(super) use verdict::{cure, describe, headline, logged_first, logged_run, reason, request};
