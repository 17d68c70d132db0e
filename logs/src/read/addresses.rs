//! A map from addresses that keeps neighbours close together.
//!
//! Programs allocate near their last allocation. With an ordinary hash, each new block of a log
//! with a million live ones would still cost cache misses, which then outweigh the parsing.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash, Hasher};

use foldhash::fast::RandomState;

/// Addresses that differ only in these bits get consecutive buckets.
const NEIGHBOUR_BITS: u64 = 0x7e0;
/// The table takes the bucket from a hash's low bits, and a tag from these.
const TAG_SHIFT: u32 = 57;

pub(super) type AddressMap<V> = HashMap<u64, V, Neighbourly>;

#[derive(Clone, Default)]
pub(super) struct Neighbourly(RandomState);

pub(super) struct NeighbourlyHasher {
    scattered: <RandomState as BuildHasher>::Hasher,
    rank: u64,
}

impl BuildHasher for Neighbourly {
    type Hasher = NeighbourlyHasher;

    #[inline]
    fn build_hasher(&self) -> NeighbourlyHasher {
        NeighbourlyHasher { scattered: self.0.build_hasher(), rank: 0 }
    }
}

impl Hasher for NeighbourlyHasher {
    fn write(&mut self, bytes: &[u8]) {
        self.scattered.write(bytes);
    }

    #[inline]
    fn write_u64(&mut self, address: u64) {
        self.rank = (address & NEIGHBOUR_BITS) >> NEIGHBOUR_BITS.trailing_zeros();
        (address & !NEIGHBOUR_BITS).hash(&mut self.scattered);
    }

    #[inline]
    fn finish(&self) -> u64 {
        self.scattered.finish().wrapping_add(self.rank) ^ (self.rank << TAG_SHIFT)
    }
}
