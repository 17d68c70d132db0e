//! All that looks like a fault and is allowed, because a sound allocator does it.
//!
//! Each row has a sound heap that needs it, and a faulty one that is still caught, in
//! `tests/harness/excuses/`. The manual's list of tolerances is this table, and a test compares them.

macro_rules! excuses {
    ($($variant:ident: $name:literal, $allowed:literal, $why:literal;)*) => {
        /// Why something that looks like a fault is none.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Excuse { $(#[doc = $allowed] $variant),* }

        impl Excuse {
            /// Every excuse.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// What summaries call it.
            #[must_use]
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }

            /// Its row in the manual.
            #[must_use]
            pub fn row(self) -> &'static str {
                match self {
                    $(Self::$variant => concat!("| `", $name, "` | ", $allowed, " | ", $why, " |")),*
                }
            }
        }
    };
}

excuses! {
    OtherPieces: "other-pieces",
        "A drained heap gives the same bytes in up to two more pieces, or in any pieces if it has \
         several regions or grew during use. Its largest block must be the same.",
        "Next fit starts in the middle of a region.";
    SmallExtension: "small-extension",
        "Under 64 bytes stay unused at the end of a region, for each extension of under 64 bytes \
         during use.",
        "Such an extension may be too small for a block of its own.";
    GrowsOnDemand: "grows-on-demand",
        "A drained heap refuses what a fresh one granted, but not if it was filled once before the \
         trace.",
        "It takes its region in steps that depend on the requests.";
    LateCounts: "late-counts",
        "The counts of a drained heap differ from a fresh one's, but agree once both have been \
         filled and emptied.",
        "It merges lazily, or sets itself up on first use.";
    StartsAnew: "starts-anew",
        "A heap that never reuses a block from its middle is not probed with a block kept live.",
        "A bump allocator gets everything back only once it is empty.";
    CutUp: "cut-up",
        "A heap that ran dry is short of one header for each piece, 4 more bytes a piece, and 0.4% \
         of its size.",
        "It never merges, and has only been cut up.";
    NoRoomToSpare: "no-room-to-spare",
        "A heap that cannot be made 16 times as large as its workload, or whose size is not known, \
         is short of up to a third.",
        "Caches and part-used pages can hold that much.";
    BoundedCache: "bounded-cache",
        "A heap runs dry, but one four times as large does not.",
        "Its cache is larger than the first heap.";
    GivenBack: "given-back",
        "Mapped memory keeps growing, but half of the growth is given back once a mapping has been \
         refused, or a moment later.",
        "It unmaps only under pressure, or on a thread of its own.";
    AlignedGaps: "aligned-gaps",
        "Mapped memory keeps growing under alignments over a page, but half of the growth can be \
         allocated again without them.",
        "It joins the gaps between such blocks only after seconds.";
    MallocsOwn: "mallocs-own",
        "Mapped memory keeps growing, but 15 parts in 16 of the growth are free in the C library's \
         malloc.",
        "The allocator has given them back, and glibc may keep growing after failed calls.";
    GaveUp: "gave-up",
        "The allocator aborts or panics in a call that its backing store refused, or crashes there \
         on a thread that has had no block yet.",
        "It may give up when there is no memory, and must set a new thread up.";
}
