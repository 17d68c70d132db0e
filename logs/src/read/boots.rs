//! A log holds one run for each boot. Only the one that is wanted is kept.

use crate::stats::Stats;
use crate::store::EventStore;

/// FreeRTOS's header holds a pointer and a size.
const HEADER_OF_32_BITS: u64 = 8;

/// Which run of a log to take.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Boot {
    /// The last.
    #[default]
    Last,
    /// The last in which a request failed, or else the last that allocated anything.
    LastFailed,
    /// That of this number, from 1.
    Number(u64),
}

/// One boot of a device, or one program that a process ran.
pub(super) struct Run {
    pub first_line: u64,
    pub stats: Stats,
    pub events: Option<EventStore>,
    /// Every address so far, or-ed together.
    pub address_bits: u64,
    /// What `= Heap` and `= Header` lines say.
    pub stated_heap: Option<u64>,
    pub stated_header: Option<u64>,
    pub has_sized_frees: bool,
    /// Whether its callers are as glibc writes them. A process does not reboot, but it can fork.
    pub is_from_glibc: bool,
    /// Every size so far, or-ed together.
    size_bits: u64,
    smallest_size: u64,
    newest_end: u64,
    has_touching_blocks: bool,
}

impl Run {
    pub fn new(first_line: u64, events: Option<EventStore>) -> Self {
        Self {
            first_line,
            stats: Stats::default(),
            events,
            address_bits: 0,
            stated_heap: None,
            stated_header: None,
            has_sized_frees: false,
            is_from_glibc: false,
            size_bits: 0,
            smallest_size: u64::MAX,
            newest_end: 0,
            has_touching_blocks: false,
        }
    }

    #[inline]
    pub fn note_block(&mut self, address: u64, size: u64) {
        self.address_bits |= address;
        self.size_bits |= size;
        self.smallest_size = self.smallest_size.min(size);
        self.has_touching_blocks |= address == self.newest_end;
        self.newest_end = address.wrapping_add(size);
    }

    /// The bytes of each size that are the allocator's header. FreeRTOS's hooks are known by their
    /// sized frees, and by rounded sizes that leave no room between neighbours.
    pub fn included_header(&self) -> u64 {
        let header = HEADER_OF_32_BITS << u32::from(self.address_bits > u32::MAX.into());
        let from_hooks = self.has_sized_frees
            && self.has_touching_blocks
            && self.size_bits.is_multiple_of(4)
            && self.smallest_size > header;
        self.stated_header.unwrap_or(if from_hooks { header } else { 0 })
    }
}

pub(super) struct Boots {
    wanted: Boot,
    pub count: u64,
    /// With its number.
    pub kept: Option<(u64, Run)>,
}

impl Boots {
    pub fn new(wanted: Boot) -> Self {
        Self { wanted, count: 0, kept: None }
    }

    pub fn add(&mut self, run: Run) {
        self.count += 1;
        let interest =
            |run: &Run| (run.stats.failed > 0, run.stats.failed + run.stats.allocations > 0);
        let is_better = match self.wanted {
            Boot::Last => true,
            Boot::LastFailed => {
                self.kept.as_ref().is_none_or(|(_, kept)| interest(&run) >= interest(kept))
            }
            Boot::Number(number) => number == self.count,
        };
        if is_better {
            self.kept = Some((self.count, run));
        }
    }
}
