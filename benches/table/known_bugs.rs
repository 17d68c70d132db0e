//! The ledger's bugs and the specimens that every release has, and how their reports read.

/// A crate with faulty subjects.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Home {
    /// The folder of one of the ledger's workspaces.
    Ledger(&'static str),
    Catalog,
}

pub struct Bug {
    pub name: &'static str,
    pub home: Home,
    pub subject: &'static str,
    /// What the target is to stop for. With none, it stops for anything.
    pub kinds: &'static [&'static str],
    /// Tells this bug from others in the same subject, by a report.
    mark: fn(&str) -> bool,
}

impl Bug {
    pub fn is_reported_in(&self, log: &str) -> bool {
        let title = format!(" in {}\n", self.subject);
        log.split_once(&title).is_some_and(|(before, report)| {
            let is_wanted = |kind| before.ends_with(&format!("\n{kind}"));
            (self.kinds.is_empty() || self.kinds.iter().any(is_wanted)) && (self.mark)(report)
        })
    }
}

/// How many lines of the report's trace are this operation.
fn count(report: &str, operation: &str) -> usize {
    report.matches(&format!("\n    {operation} ")).count()
}

fn says(report: &str, words: &str) -> bool {
    report.replace('\n', " ").contains(words)
}

const V0: Home = Home::Ledger("regressions/ledger/versions/0.10.0");
const V3: Home = Home::Ledger("regressions/linked-list-allocator");
const V4: Home = Home::Ledger("regressions/ledger/versions/0.10.4");
const V5: Home = Home::Ledger("regressions/ledger/versions/0.10.5");

/// cargo-fuzz switches debug assertions on, which turns some of these into panics.
#[rustfmt::skip]
fn ledger() -> Vec<Bug> {
    let bug = |name, home, subject, kinds, mark| Bug { name, home, subject, kinds, mark };
    vec![
        bug("back-padding", V3, "linked_list_allocator-0.10.3", &["leak"][..], (|_| true) as fn(&str) -> bool),
        bug("padding-at-heap-end", V0, "linked_list_allocator-0.10.0", &["leak"], |report| count(report, "alloc") == 1 && count(report, "extend") == 0),
        bug("valid-free-rejected", V0, "linked_list_allocator-0.10.0", &["panic"], |report| says(report, "while freeing") && count(report, "extend") == 0),
        bug("small-extension", V4, "linked_list_allocator-0.9.1", &["out-of-bounds"], |report| count(report, "extend") > 0),
        bug("small-unaligned-heap", V4, "linked_list_allocator-0.9.1", &["out-of-bounds"], |report| count(report, "extend") == 0),
        bug("huge-size", V5, "linked_list_allocator-0.10.5", &["panic"], |report| says(report, "while allocating")),
        bug("merged-frame-stays-free", V0, "buddy_system_allocator-0.6.0", &["overlap"], |_| true),
        bug("unaligned-leaves", V0, "buddy-alloc-0.4.0", &["misaligned"], |_| true),
        bug("growth-over-live-range", V0, "range-alloc-0.1.3", &["overlap"], |report| count(report, "extend") > 0),
        bug("count-walks-off-pool", V5, "embedded-alloc-0.7.0", &["crash", "panic"], |report| says(report, "counting its free bytes")),
        bug("alignment-ignored", V5, "buddy-alloc-0.6.0-global", &["misaligned"], |_| true),
        bug("list-heads-overrun", V5, "buddy-alloc-0.6.0", &["out-of-bounds"], |report| count(report, "alloc") == 0),
    ]
}

const SPECIMENS: &str = "leaky-hole-list stale-head shrinking-free full-table narrow-size \
    leaky-cache exact-fit-twice align-sixteen tiny-extend truncated-size word-copy trusting-zero \
    counted-twice picky-padding lazy-best-fit strict-free null-link abort-on-oom deep-merge \
    endless-search";

pub fn all() -> Vec<Bug> {
    let specimen =
        |name| Bug { name, home: Home::Catalog, subject: name, kinds: &[], mark: |_| true };
    ledger().into_iter().chain(SPECIMENS.split(' ').map(specimen)).collect()
}
