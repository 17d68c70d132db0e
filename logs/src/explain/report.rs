//! What `explain` finds. The field names are the keys of its JSON.

use std::fmt;

use serde::{Deserialize, Serialize, Serializer};

/// Why a heap ran out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Cause {
    /// The allocator lost bytes.
    AllocatorLeak,
    /// A fresh heap would hold the live blocks and the request, but no gap fits.
    Fragmentation,
    /// Blocks that are never freed pile up.
    ProgramLeak,
    /// The working set does not fit.
    HeapTooSmall,
    /// The allocator cannot serve the request on any heap.
    UnsupportedRequest,
    /// It did not run out.
    #[default]
    Fits,
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::AllocatorLeak => "allocator-leak",
            Self::Fragmentation => "fragmentation",
            Self::ProgramLeak => "program-leak",
            Self::HeapTooSmall => "heap-too-small",
            Self::UnsupportedRequest => "unsupported-request",
            Self::Fits => "fits",
        })
    }
}

impl Serialize for Cause {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// All that is known about one log on one heap.
#[derive(Clone, Debug, Serialize)]
pub struct Explanation {
    /// The allocator's name, unless this is about the heap in the log.
    pub subject: Option<String>,
    /// On the heap that was asked about, or else on the smallest.
    #[serde(flatten)]
    pub diagnosis: Diagnosis,
    /// A size on which the whole log was replayed without a refusal.
    pub min_heap: Option<usize>,
    /// The nearest size below `min_heap` that was tried, and refused a request.
    pub refused_heap: Option<usize>,
    /// What rules out every heap, if there is no `min_heap`.
    pub obstacle: Option<Obstacle>,
    /// By how much the heap that fits is larger than `min_heap`.
    pub headroom: Option<usize>,
    /// The largest sum of live sizes in the log.
    #[serde(serialize_with = "crate::stats::wide")]
    pub peak_live_bytes: u128,
    /// Why `refused_heap` runs out, if no heap was asked about.
    pub below_min_heap: Option<Diagnosis>,
    /// What was worked out about the heap in the log, if this is about that heap.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub inferred: Option<Inferred>,
    /// Where that heap is heading, if nothing failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trend: Option<Trend>,
    /// Where the allocator was stopped for being too slow. The rest is then not about it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stopped_at_line: Option<u64>,
    /// What the log lacks, and where the replay departs from it.
    pub notes: Vec<String>,
    /// Only if it was asked for.
    #[serde(skip)]
    pub timeline: Option<Timeline>,
}

impl Explanation {
    pub(crate) fn new(diagnosis: Diagnosis, peak_live_bytes: u128, notes: Vec<String>) -> Self {
        Self {
            subject: None,
            diagnosis,
            min_heap: None,
            refused_heap: None,
            obstacle: None,
            headroom: None,
            peak_live_bytes,
            below_min_heap: None,
            inferred: None,
            trend: None,
            stopped_at_line: None,
            notes,
            timeline: None,
        }
    }
}

/// What a log's addresses show of the heap that made it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Inferred {
    /// The bytes that the allocator adds to each block, if the log shows neighbours.
    pub header: Option<u64>,
    /// What blocks are rounded up to.
    pub align: u64,
    /// The bytes from the lowest block to the highest, without the stretches between regions.
    pub extent: u64,
    /// The lowest address, unless a model placed the blocks.
    pub start: Option<u64>,
    /// How many separate ranges of addresses hold blocks.
    pub regions: usize,
    /// Whether `heap` was given, by the user or by the log.
    pub heap_is_given: bool,
    /// If it was not: a larger heap would have served the request that failed.
    pub heap_at_most: Option<u64>,
}

/// How the heap's use develops over a log in which nothing failed.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Trend {
    /// The log's length.
    pub events: u64,
    /// The fewest bytes in use, headers included, in each of its equal parts.
    pub floor: Vec<usize>,
    /// The lasting growth in bytes, which is 0 for a steady heap.
    pub growth_per_1000_events: f64,
    /// After how many more events the heap would run out at that rate, if its size is given.
    pub runs_out_after_events: Option<u64>,
}

/// The state of one heap at its first refusal, or at its peak if there is none.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Diagnosis {
    /// The main cause.
    pub cause: Cause,
    /// The other causes, weightiest first.
    pub contributing: Vec<Cause>,
    /// The bytes in all regions.
    pub heap: usize,
    /// Where they are.
    pub bytes: Account,
    /// The first refused request.
    pub failure: Option<Request>,
    /// The limit that this request is past, in words.
    #[serde(skip)]
    pub broken_limit: Option<String>,
    /// The number of live blocks.
    pub live_blocks: usize,
    /// The largest free piece.
    pub largest_free: usize,
    /// Whether `bytes` comes from filling the heap, because the allocator shows too little.
    pub probed: bool,
    /// Overhead that a fresh heap with the same blocks would not have, such as caches.
    pub stranded_bytes: usize,
    /// Whether the request would have been served but for the lost bytes.
    pub lost_bytes_would_serve: bool,
    /// Whether the loss is that of free neighbours that never merge.
    pub unmerged: bool,
    /// The bytes lost once the whole log has run, if it fits.
    pub lost_at_end: Option<usize>,
    /// Whether a fresh heap of this size holds the live blocks and the request.
    pub fresh_heap_would_serve: bool,
    /// Whether the live blocks, their headers and the request take over 85% of the heap.
    pub nearly_full: bool,
    /// Whether the log lasts once the blocks that pile up are taken out, if that was tried.
    pub lasts_without_leaks: Option<bool>,
    /// Live bytes in blocks that pile up.
    pub leaked_bytes: usize,
    /// Where those come from, largest first.
    pub leaks: Vec<Leak>,
    /// The blocks in the way of the request, if a fresh heap would serve it.
    pub pins: Option<Pins>,
    /// Who holds the live bytes, largest first.
    pub top_sites: Vec<Holder>,
}

/// Every byte of a heap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Account {
    /// Requested by live blocks.
    pub live: usize,
    /// Headers, rounding, bookkeeping, and bytes that the allocator cannot use for now.
    pub overhead: usize,
    /// Obtainable.
    pub free: usize,
    /// Not obtainable even once every block is freed.
    pub lost: usize,
}

/// One request of the log.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Request {
    /// The number of events before it.
    pub event: u64,
    /// Its line in the log.
    pub line: u64,
    /// The bytes asked for.
    pub size: usize,
    /// The alignment that it was replayed with.
    pub align: usize,
    /// The block's old size, if it is a realloc.
    pub resized_from: Option<usize>,
    /// Who asked.
    pub site: Option<String>,
    /// Whether it failed in the logged run too.
    pub failed_in_log: bool,
    /// Whether the log lacks the size, so that `size` is the least that can have failed.
    pub size_is_assumed: bool,
}

/// A request that was refused on the largest heap tried.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Obstacle {
    /// That heap's size.
    pub heap: usize,
    /// The request.
    pub request: Request,
    /// Whether more room is no help, as opposed to not being allowed.
    pub unsupported: bool,
}

/// Blocks of one origin that pile up, with the evidence. Figures are for the whole log.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Leak {
    /// The call site. Without one, the blocks are of one size, or come from scattered origins.
    pub site: Option<String>,
    /// The size of the smallest block that is never freed.
    pub min_size: usize,
    /// The size of the largest.
    pub max_size: usize,
    /// How many blocks this origin allocates.
    pub allocations: u64,
    /// How many of them are never freed.
    pub never_freed: u64,
    /// The sum of their sizes.
    pub never_freed_bytes: usize,
    /// The part of that which is live at the failure or the peak.
    pub live_bytes: usize,
    /// In how many parts of the run the pile grows.
    pub growing_parts: usize,
    /// The origin's fewest live bytes in each of the run's equal parts.
    pub floor: Vec<usize>,
}

/// The stretch of the heap that would fit the request at the least cost, and what is in it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Pins {
    /// Where the stretch starts, counted through the regions.
    pub offset: usize,
    /// How many live blocks it holds.
    pub count: usize,
    /// The sum of their sizes.
    pub bytes: usize,
    /// The first few.
    pub blocks: Vec<Pin>,
}

/// A live block that keeps two gaps apart.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Pin {
    /// Where it is, counted through the regions.
    pub offset: usize,
    /// Its size.
    pub size: usize,
    /// The line that allocated it.
    pub line: u64,
    /// Who did.
    pub site: Option<String>,
    /// Whether it is one of those that pile up.
    pub leaked: bool,
}

/// The live blocks of one call site, or of one size where the log has no call sites.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Holder {
    /// The call site.
    pub site: Option<String>,
    /// The size, if there is no call site.
    pub size: Option<usize>,
    /// How many blocks.
    pub blocks: usize,
    /// The sum of their sizes.
    pub bytes: usize,
    /// The part of that which piles up.
    pub leaked_bytes: usize,
}

/// The heap from the first event to the failure or the end, in a bounded number of samples.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Timeline {
    /// The events covered.
    pub events: u64,
    /// The bytes in all regions, which the rows of a column divide evenly.
    pub heap: usize,
    /// Evenly spaced in events.
    pub columns: Vec<Column>,
    /// The largest free piece after so many events.
    pub largest_free: Vec<(u64, usize)>,
}

/// The heap at one moment.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Column {
    /// The events so far.
    pub events: u64,
    /// The most live bytes since the previous column.
    pub live: usize,
    /// From the lowest address up.
    pub rows: Vec<Cell>,
}

/// A range of addresses at one moment.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Cell {
    /// How much of it is live, from 0 to 255. It is 0 only if nothing is.
    pub fill: u8,
    /// Whether most of that piles up.
    pub leaked: bool,
}
