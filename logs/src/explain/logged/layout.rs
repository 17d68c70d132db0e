//! Infers what the allocator adds to a block, from the distances between neighbours.

/// Blocks that are further apart have a gap between them.
const MAX_HEADER: usize = 128;
/// So small a share of the pairs may be closer than the header allows, since lines get lost.
const OUTLIER_DIVISOR: u64 = 50;
/// If even the smallest blocks are further apart than this, gaps lie between them.
const MAX_SMALLEST_BLOCK: u64 = 32;

/// A block takes its size and the header, rounded up, and at least the smallest block.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    /// `None` if the log shows no neighbours.
    pub header: Option<u64>,
    pub align: u64,
    pub smallest_block: u64,
}

impl Layout {
    pub fn header(&self) -> u64 {
        self.header.unwrap_or(0)
    }

    #[inline]
    pub fn round(&self, bytes: u64) -> u64 {
        bytes.saturating_add(self.align - 1) & !(self.align - 1)
    }

    #[inline]
    pub fn footprint(&self, size: u64) -> u64 {
        self.round(size.saturating_add(self.header())).max(self.smallest_block)
    }
}

/// Pairs of blocks that were live at once, by the bytes between them.
pub(super) struct Neighbours {
    by_slack: [u64; MAX_HEADER + 1],
    closest: u64,
    smallest_size: u64,
}

impl Neighbours {
    pub fn new() -> Self {
        Self { by_slack: [0; MAX_HEADER + 1], closest: u64::MAX, smallest_size: u64::MAX }
    }

    /// Each block is an address and a size, and they may come in either order.
    #[inline]
    pub fn note(&mut self, one: (u64, u64), other: (u64, u64)) {
        let ((lower, size), (upper, _)) = (one.min(other), one.max(other));
        let slack = (upper - lower).checked_sub(size).filter(|&slack| slack <= MAX_HEADER as u64);
        if let Some(slack) = slack.filter(|_| upper > lower) {
            self.by_slack[slack as usize] += 1;
            self.closest = self.closest.min(upper - lower);
            self.smallest_size = self.smallest_size.min(size);
        }
    }

    pub fn layout(&self, align: u64) -> Layout {
        let outliers = self.by_slack.iter().sum::<u64>() / OUTLIER_DIVISOR;
        let mut closer = 0;
        let slack = self.by_slack.iter().position(|pairs| {
            closer += pairs;
            closer > outliers
        });
        // The least slack may hold some rounding too. Of the headers that it allows, this takes a
        // power of two if there is one, and else whole words.
        let header = slack.map(|slack| slack as u64).map(|slack| {
            let power = slack.checked_ilog2().map_or(0, |log2| 1 << log2);
            if power >= 4 && slack - power < align { power } else { slack - slack % align.min(4) }
        });
        let plain = Layout { header, align, smallest_block: align };
        match (plain.footprint(self.smallest_size).saturating_add(1)..=MAX_SMALLEST_BLOCK)
            .contains(&self.closest)
        {
            true => Layout { smallest_block: self.closest, ..plain },
            false => plain,
        }
    }
}
