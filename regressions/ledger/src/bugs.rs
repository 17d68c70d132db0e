//! The known bugs. Nothing here reaches the harness or an adapter: it only sorts their findings.

use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::programs::Finding;

const THIRTY_TWO_BITS: &str = ".ci/setup-32, and a run without LEDGER_QUICK";
pub const TWO_CORES: &str = "two cores";

#[derive(Clone, Copy)]
pub struct Bug {
    /// Also the name of its reproducer.
    pub name: &'static str,
    pub faulty: &'static str,
    /// `None` if no release is known to have a fix.
    pub fixed: Option<&'static str>,
    pub kind: &'static str,
    /// In processor time.
    pub time_limit: Duration,
    /// The fewest cases that the fixed version is searched for.
    pub least_fixed_runs: u64,
    /// What its subjects need beyond Rust and a C compiler.
    pub needs: Option<&'static str>,
    /// Tells this bug from others of its kind in the same crate, by a shrunk finding.
    mark: fn(&Finding) -> bool,
}

impl Bug {
    const fn new(name: &'static str, faulty: &'static str, kind: &'static str) -> Self {
        let (time_limit, least_fixed_runs) = (Duration::from_secs(10), 2000);
        Self {
            name,
            faulty,
            fixed: None,
            kind,
            time_limit,
            least_fixed_runs,
            needs: None,
            mark: |_| true,
        }
    }

    const fn fixed_in(self, fixed: &'static str) -> Self {
        Self { fixed: Some(fixed), ..self }
    }

    const fn marked(self, mark: fn(&Finding) -> bool) -> Self {
        Self { mark, ..self }
    }

    const fn needing(self, needs: &'static str) -> Self {
        Self { needs: Some(needs), ..self }
    }

    /// For threads and 32-bit heaps, whose cases cost more.
    const fn slow(self) -> Self {
        Self { time_limit: Duration::from_secs(20), least_fixed_runs: 400, ..self }
    }

    pub fn reproducer(&self) -> PathBuf {
        Path::new("regressions/ledger/reproducers").join(self.name).with_extension("trace")
    }

    pub fn explains(&self, finding: &Finding) -> bool {
        finding.kind == self.kind && (self.mark)(finding)
    }
}

/// Whether it has nothing but requests and frees, and whether any request has an alignment.
fn only_allocates(finding: &Finding, aligned: bool) -> bool {
    finding.count("realloc") + finding.count("resize") == 0
        && finding.trace.contains(" align ") == aligned
}

/// Whether no failure is injected, and no block takes 16 MiB of the quota. libmimalloc-sys 0.1.16
/// still crashes in a new thread's free once the quota is used up.
fn has_room(finding: &Finding) -> bool {
    let requests = finding.trace.lines().filter_map(|line| line.strip_prefix("alloc "));
    let mut sizes = requests.filter_map(|words| words.split(' ').nth(1)?.parse::<u64>().ok());
    finding.count("fail") == 0 && sizes.all(|size| size < 16 << 20)
}

pub const BUGS: &[Bug] = &[
    Bug::new("back-padding", "linked_list_allocator-0.10.3", "leak")
        .fixed_in("linked_list_allocator-0.10.4"),
    Bug::new("padding-at-heap-end", "linked_list_allocator-0.10.0", "leak")
        .fixed_in("linked_list_allocator-0.10.1")
        // Losing back padding, as 0.10.1 does too, takes a second block.
        .marked(|finding| finding.count("alloc") == 1 && finding.count("extend") == 0),
    Bug::new("valid-free-rejected", "linked_list_allocator-0.10.0", "panic")
        .fixed_in("linked_list_allocator-0.10.1")
        .marked(|finding| {
            finding.message.contains("while freeing") && finding.count("extend") == 0
        }),
    Bug::new("small-extension", "linked_list_allocator-0.9.1", "out-of-bounds")
        .fixed_in("linked_list_allocator-0.10.3")
        .marked(|finding| finding.count("extend") > 0),
    Bug::new("small-unaligned-heap", "linked_list_allocator-0.9.1", "out-of-bounds")
        .fixed_in("linked_list_allocator-0.10.3-any-heap")
        .marked(|finding| finding.count("extend") == 0),
    Bug::new("huge-size", "linked_list_allocator-0.10.5", "panic")
        .fixed_in("linked_list_allocator-0.10.6")
        .marked(|finding| finding.message.contains("while allocating")),
    Bug::new("merged-frame-stays-free", "buddy_system_allocator-0.6.0", "overlap")
        .fixed_in("buddy_system_allocator-0.7.0"),
    Bug::new("unaligned-leaves", "buddy-alloc-0.4.0", "misaligned").fixed_in("buddy-alloc-0.4.1"),
    Bug::new("growth-over-live-range", "range-alloc-0.1.3", "overlap")
        .fixed_in("range-alloc-0.1.4")
        .marked(|finding| finding.count("extend") > 0),
    Bug::new("count-walks-off-pool", "embedded-alloc-0.7.0", "crash")
        .marked(|finding| finding.message.contains("counting its free bytes")),
    Bug::new("alignment-ignored", "buddy-alloc-0.6.0-global", "misaligned"),
    Bug::new("list-heads-overrun", "buddy-alloc-0.6.0", "out-of-bounds")
        .marked(|finding| finding.ops == 0),
    Bug::new("padding-before-extension", "linked_list_allocator-0.10.1-by-16", "leak")
        .fixed_in("linked_list_allocator-0.10.4-by-16")
        .marked(|finding| finding.count("extend") > 0),
    Bug::new("slabs-counted-twice", "ax_slab_allocator-0.4.0", "wrong-stats"),
    Bug::new("slab-alignment", "ax_slab_allocator-0.4.0", "misaligned"),
    Bug::new("grow-keeps-address", "stalloc-0.7.0", "misaligned"),
    Bug::new("shrink-copies-old-size", "stalloc-0.7.0", "clobbered")
        .marked(|finding| finding.count("resize") > 0),
    Bug::new("last-hole-ends-list", "stalloc-0.7.0", "leak")
        .marked(|finding| only_allocates(finding, false)),
    Bug::new("front-padding-unlinked", "stalloc-0.7.0", "leak")
        .marked(|finding| only_allocates(finding, true)),
    Bug::new("realloc-rounds-down", "stalloc-0.7.0-global", "leak")
        .marked(|finding| finding.count("realloc") > 0),
    Bug::new("single-address-unmerged", "vm-allocator-0.1.4", "leak"),
    Bug::new("free-at-address-one", "vm-allocator-0.1.4", "panic")
        .marked(|finding| finding.message.contains("Underflow")),
    Bug::new("free-list-dropped", "wee_alloc-0.4.5", "leak"),
    Bug::new("realloc-drops-alignment", "libc_alloc-1.0.4", "misaligned")
        .fixed_in("libc_alloc-1.0.5"),
    Bug::new("size-equals-alignment", "libmimalloc-sys-0.1.30", "misaligned")
        .fixed_in("libmimalloc-sys-0.1.32"),
    Bug::new("size-equals-alignment-so", "debian-mimalloc-2.0.9", "misaligned")
        .needing("Debian 12's libmimalloc2.0"),
    Bug::new("grow-copies-new-size", "bumpalo-3.2.0", "over-read").fixed_in("bumpalo-3.2.1"),
    Bug::new("endless-chunk-search", "bump-scope-1.5.0", "hang").fixed_in("bump-scope-1.5.1"),
    Bug::new("realloc-copies-new-size", "newlib-nano-3.3.0", "over-read")
        .needing("Debian 12's newlib-source"),
    Bug::new("gap-read-as-tag", "talc-5.0.3-i686", "leak")
        .fixed_in("talc-5.0.4-i686")
        .needing(THIRTY_TWO_BITS)
        .slow(),
    Bug::new("grown-end-wraps", "talc-5.0.4-i686", "crash")
        .marked(|finding| finding.count("realloc") > 0)
        .needing(THIRTY_TWO_BITS)
        .slow(),
    Bug::new("first-call-frees-huge", "libmimalloc-sys-0.1.15", "crash")
        .fixed_in("libmimalloc-sys-0.1.16")
        .marked(|finding| finding.message.contains("while freeing on thread") && has_room(finding))
        .needing("cmake, and a run without LEDGER_QUICK")
        .slow(),
    Bug::new("racing-bump", "iceoryx2-bb-elementary-0.6.1", "overlap")
        .marked(|finding| finding.count("race") > 0)
        .needing(TWO_CORES)
        .slow(),
];
