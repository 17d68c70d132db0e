//! The known bugs. Nothing here reaches the harness or an adapter: it only sorts their findings.

use crate::programs::Finding;

pub struct Bug {
    /// Also the name of its reproducer.
    pub name: &'static str,
    pub faulty: &'static str,
    /// `None` if no release has a fix.
    pub fixed: Option<&'static str>,
    pub kind: &'static str,
    /// Tells this bug from others of its kind in the same crate, by a shrunk finding.
    mark: fn(&Finding) -> bool,
}

impl Bug {
    pub fn explains(&self, finding: &Finding) -> bool {
        finding.kind == self.kind && (self.mark)(finding)
    }
}

pub const BUGS: &[Bug] = &[
    Bug {
        name: "back-padding",
        faulty: "linked_list_allocator-0.10.3",
        fixed: Some("linked_list_allocator-0.10.4"),
        kind: "leak",
        mark: |_| true,
    },
    Bug {
        name: "padding-at-heap-end",
        faulty: "linked_list_allocator-0.10.0",
        fixed: Some("linked_list_allocator-0.10.1"),
        kind: "leak",
        // Losing back padding, as 0.10.1 does too, takes a second block.
        mark: |finding| finding.count("alloc") == 1 && finding.count("extend") == 0,
    },
    Bug {
        name: "valid-free-rejected",
        faulty: "linked_list_allocator-0.10.0",
        fixed: Some("linked_list_allocator-0.10.1"),
        kind: "panic",
        mark: |finding| finding.message.contains("while freeing") && finding.count("extend") == 0,
    },
    Bug {
        name: "small-extension",
        faulty: "linked_list_allocator-0.9.1",
        fixed: Some("linked_list_allocator-0.10.3"),
        kind: "out-of-bounds",
        mark: |finding| finding.count("extend") > 0,
    },
    Bug {
        name: "small-unaligned-heap",
        faulty: "linked_list_allocator-0.9.1",
        fixed: Some("linked_list_allocator-0.10.3-any-heap"),
        kind: "out-of-bounds",
        mark: |finding| finding.count("extend") == 0,
    },
    Bug {
        name: "huge-size",
        faulty: "linked_list_allocator-0.10.5",
        fixed: Some("linked_list_allocator-0.10.6"),
        kind: "panic",
        mark: |finding| finding.message.contains("while allocating"),
    },
    Bug {
        name: "merged-frame-stays-free",
        faulty: "buddy_system_allocator-0.6.0",
        fixed: Some("buddy_system_allocator-0.7.0"),
        kind: "overlap",
        mark: |_| true,
    },
    Bug {
        name: "unaligned-leaves",
        faulty: "buddy-alloc-0.4.0",
        fixed: Some("buddy-alloc-0.4.1"),
        kind: "misaligned",
        mark: |_| true,
    },
    Bug {
        name: "growth-over-live-range",
        faulty: "range-alloc-0.1.3",
        fixed: Some("range-alloc-0.1.4"),
        kind: "overlap",
        mark: |finding| finding.count("extend") > 0,
    },
    Bug {
        name: "count-walks-off-pool",
        faulty: "embedded-alloc-0.7.0",
        fixed: None,
        kind: "crash",
        mark: |finding| finding.message.contains("counting its free bytes"),
    },
    Bug {
        name: "alignment-ignored",
        faulty: "buddy-alloc-0.6.0-global",
        fixed: None,
        kind: "misaligned",
        mark: |_| true,
    },
    Bug {
        name: "list-heads-overrun",
        faulty: "buddy-alloc-0.6.0",
        fixed: None,
        kind: "out-of-bounds",
        mark: |finding| finding.ops == 0,
    },
];
