//! What an allocator may be asked, and what it promises.

/// What an allocator may be asked, and what it promises in return.
///
/// The harness never makes a request that the contract rules out. State only the limits that
/// callers must keep: a request that the allocator merely refuses needs none, and is worth testing.
///
/// The fields from [`block_overhead`](Self::block_overhead) on say which requests must be granted.
/// They need no hooks, and `heapfuzz profile` measures them.
///
/// ```
/// use heapfuzz_allocators::{Contract, Recovers};
///
/// let contract = Contract::new().with_max_align(16).with_recovers(Recovers::Steady);
/// assert_eq!(contract.max_align, 16);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Contract {
    /// The largest alignment that may be requested.
    pub max_align: usize,
    /// The largest size that may be requested.
    pub max_size: usize,
    /// The smallest region, first or added.
    pub min_heap: usize,
    /// The most bytes that all regions may hold together.
    pub max_heap: usize,
    /// Every region starts at a multiple of this power of two.
    pub heap_align: usize,
    /// Every region's size, and every extension, is a multiple of this.
    pub heap_multiple: usize,
    /// Whether every region's size must be a power of two.
    pub heap_power_of_two: bool,
    /// The state that the heap reaches once everything is freed.
    pub recovers: Recovers,
    /// With [`Recovers::Steady`], whether every byte can then be had again, if only in pieces.
    pub only_splits: bool,
    /// With [`Recovers::Steady`], whether every block that was freed can be had again, if only by
    /// a request of its size or after more frees.
    pub only_caches: bool,
    /// Whether zero bytes may be requested.
    pub zero_size: bool,
    /// Whether the addresses can be read and written. Frames and GPU ranges cannot.
    pub addressable: bool,
    /// Which gap serves a request. Needs [`promises_fit`](crate::RegionAllocator::promises_fit),
    /// or [`Fit::AnyGap`].
    pub placement: Placement,
    /// Whether a reallocation stays in place whenever
    /// [`promises_fit`](crate::RegionAllocator::promises_fit) says that it fits there.
    pub realloc_in_place: bool,
    /// Whether a freed block can be had again. In an arena it cannot, until a
    /// [`reset`](crate::RegionAllocator::reset).
    pub frees: bool,
    /// Whether the allocator counts on fresh memory being zero, as a `static` or a new page is.
    pub fresh_zero: bool,
    /// Whether it panics or aborts when it is out of memory. That then counts as a refusal.
    pub panics_on_oom: bool,
    /// The power of two that every block is aligned to, whatever was asked for.
    pub min_align: usize,
    /// Whether it may be called from any thread at any time.
    pub threads: bool,
    /// Whether C's rule holds: a block that is smaller than [`min_align`](Self::min_align) is owed
    /// only the largest power of two that fits in it.
    pub weak_align: bool,
    /// Whether a realloc keeps a block's alignment. C's own keeps only
    /// [`min_align`](Self::min_align). Only an allocator in C may say no.
    pub realloc_keeps_align: bool,
    /// Whether a block gives back the part of its gap that it does not need. If not, a small block
    /// may take most of the heap.
    pub splits: bool,
    /// Whether the rules of C and POSIX for `malloc` and its kin hold, such as those for `errno`.
    pub posix: bool,
    /// Whether an added region may start where another ends.
    pub touching_regions: bool,
    /// The bytes that are added to a request before it is rounded, such as a header.
    pub block_overhead: usize,
    /// What a block takes from the heap, its cost, is rounded up to a multiple of this.
    pub granule: usize,
    /// The least cost of a block.
    pub min_block: usize,
    /// Costs are rounded up to so many classes for each power of two: 1 in a buddy system, and 0
    /// if there are no classes.
    pub size_classes: usize,
    /// The share of its region that a new heap hands out, in costs. 0 promises none.
    pub capacity_percent: usize,
    /// The bytes that a new heap hands out, in costs. 0 promises none. With a share as well, the
    /// lesser holds.
    pub capacity_bytes: usize,
    /// The bytes that are taken off that share.
    pub heap_overhead: usize,
    /// Up to this size, a block that was freed since the last grant is granted again.
    pub max_exact_fit: usize,
    /// Which free bytes serve a request that fits in them.
    pub fit: Fit,
    /// The smallest remainder that is split off a free block.
    pub min_split: usize,
    /// How much larger than a block's cost the free bytes must be to serve it.
    pub fit_margin_percent: usize,
    /// The largest size that capacity and fits are promised for.
    pub promised_size: usize,
    /// The largest alignment that they are promised for.
    pub promised_align: usize,
    /// They are promised while fewer blocks than this are live.
    pub promised_blocks: usize,
    /// The reallocations that they are promised for.
    pub promised_reallocs: Reallocs,
    /// Whether they are promised for zeroed requests.
    pub promised_zeroed: bool,
    /// A first region of at least this size is accepted, up to `capacity_bytes` if that is given.
    pub promised_region: usize,
}

/// The state that a heap reaches once everything is freed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Recovers {
    /// It grants whatever it granted when new.
    Full,
    /// It keeps caches or leaves neighbours unmerged, but a repeated workload never runs it dry.
    Steady,
}

/// Which of the gaps that can hold a request serves it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Placement {
    /// No promise.
    Any,
    /// The one at the lowest address.
    FirstFit,
    /// One of the smallest.
    BestFit,
}

/// Which free bytes serve a request that fits in them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fit {
    /// No promise.
    None,
    /// A freed block, and what is left of it: the heap splits blocks.
    FreedBlock,
    /// Any gap between live blocks: the heap also merges neighbours.
    AnyGap,
}

/// The reallocations that are granted whenever a new block of that size would be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reallocs {
    /// No promise.
    None,
    /// Those that do not make the block larger.
    Shrinking,
    /// All of them.
    Any,
}

macro_rules! setters {
    ($($setter:ident => $field:ident: $type:ty,)*) => {$(
        #[doc = concat!("Sets [`", stringify!($field), "`](Self::", stringify!($field), ").")]
        #[must_use]
        pub const fn $setter(mut self, $field: $type) -> Self {
            self.$field = $field;
            self
        }
    )*};
}

impl Contract {
    /// No limits, full recovery, no zero sizes, addressable memory and no placement policy.
    #[must_use]
    pub const fn new() -> Self {
        Self {
            max_align: usize::MAX,
            max_size: usize::MAX,
            min_heap: 0,
            max_heap: usize::MAX,
            heap_align: 1,
            heap_multiple: 1,
            heap_power_of_two: false,
            recovers: Recovers::Full,
            only_splits: false,
            only_caches: false,
            zero_size: false,
            addressable: true,
            placement: Placement::Any,
            realloc_in_place: false,
            frees: true,
            fresh_zero: false,
            panics_on_oom: false,
            min_align: 1,
            threads: false,
            weak_align: false,
            realloc_keeps_align: true,
            splits: true,
            posix: false,
            touching_regions: true,
            block_overhead: 0,
            granule: 1,
            min_block: 1,
            size_classes: 0,
            capacity_percent: 0,
            capacity_bytes: 0,
            heap_overhead: 0,
            max_exact_fit: 0,
            fit: Fit::None,
            min_split: 0,
            fit_margin_percent: 0,
            promised_size: usize::MAX,
            promised_align: 1,
            promised_blocks: usize::MAX,
            promised_reallocs: Reallocs::None,
            promised_zeroed: false,
            promised_region: usize::MAX,
        }
    }

    setters! {
        with_max_align => max_align: usize,
        with_max_size => max_size: usize,
        with_min_heap => min_heap: usize,
        with_max_heap => max_heap: usize,
        with_heap_align => heap_align: usize,
        with_heap_multiple => heap_multiple: usize,
        with_heap_power_of_two => heap_power_of_two: bool,
        with_recovers => recovers: Recovers,
        with_only_splits => only_splits: bool,
        with_only_caches => only_caches: bool,
        with_zero_size => zero_size: bool,
        with_addressable => addressable: bool,
        with_placement => placement: Placement,
        with_realloc_in_place => realloc_in_place: bool,
        with_frees => frees: bool,
        with_fresh_zero => fresh_zero: bool,
        with_panics_on_oom => panics_on_oom: bool,
        with_min_align => min_align: usize,
        with_threads => threads: bool,
        with_weak_align => weak_align: bool,
        with_realloc_keeps_align => realloc_keeps_align: bool,
        with_splits => splits: bool,
        with_posix => posix: bool,
        with_touching_regions => touching_regions: bool,
        with_block_overhead => block_overhead: usize,
        with_granule => granule: usize,
        with_min_block => min_block: usize,
        with_size_classes => size_classes: usize,
        with_capacity_percent => capacity_percent: usize,
        with_capacity_bytes => capacity_bytes: usize,
        with_heap_overhead => heap_overhead: usize,
        with_max_exact_fit => max_exact_fit: usize,
        with_fit => fit: Fit,
        with_min_split => min_split: usize,
        with_fit_margin_percent => fit_margin_percent: usize,
        with_promised_size => promised_size: usize,
        with_promised_align => promised_align: usize,
        with_promised_blocks => promised_blocks: usize,
        with_promised_reallocs => promised_reallocs: Reallocs,
        with_promised_zeroed => promised_zeroed: bool,
        with_promised_region => promised_region: usize,
    }
}

impl Default for Contract {
    fn default() -> Self {
        Self::new()
    }
}
