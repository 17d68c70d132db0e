//! Synthetic mtrace logs.

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const HEADER: u64 = 8;

/// All but `Steady` end with a request that fails.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Workload {
    /// 1,000 blocks of 32 to 1,024 bytes, replaced at random.
    Steady,
    /// One allocation in five is never freed. Sizes are multiples of 32, so holes are reused.
    Leaking,
    /// Nothing is freed: the most live blocks that so many events can make.
    Hoarding,
    /// As `Leaking`, with sizes of any length, so that leaked blocks pin ever more slivers.
    Slivers,
}

impl Workload {
    /// A heap that runs out about half way, or for `Steady` soon.
    pub fn heap(self, events: usize) -> usize {
        match self {
            Self::Steady => 512 << 10,
            Self::Leaking => events * 2,
            Self::Hoarding => events * 30,
            Self::Slivers => events * 10,
        }
    }

    /// The addresses are those of a heap with a free list for each size.
    pub fn write_log(self, folder: &Path, events: usize) -> PathBuf {
        let path = folder.join(format!("{self:?}-{events}.mtrace"));
        let mut log = BufWriter::new(File::create(&path).unwrap());
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let (mut live, mut free) = (Vec::new(), HashMap::<u64, Vec<u64>>::new());
        let mut top = 0x5500_0000_0000;
        let working_set = if self == Self::Steady { 1000 } else { 8 };
        writeln!(log, "= Start").unwrap();
        for _ in 0..events {
            if live.len() == working_set {
                let (address, length) = live.swap_remove(rng.random_range(0..working_set));
                free.entry(length).or_default().push(address);
                writeln!(log, "@ ./app:[0x1300] - {address:#x}").unwrap();
                continue;
            }
            let leaks = self == Self::Hoarding || self != Self::Steady && rng.random_ratio(1, 5);
            let site: u64 = if leaks { 0x1200 } else { 0x1100 + rng.random_range(0..16) };
            let size: u64 = match (self, leaks) {
                (Self::Slivers, true) => rng.random_range(100..=250),
                (Self::Slivers, false) => rng.random_range(100..=1024),
                (_, true) => 32,
                (_, false) => 32 * rng.random_range(1..=32),
            };
            let length = (size + HEADER).next_multiple_of(16);
            let address = free.get_mut(&length).and_then(Vec::pop).unwrap_or_else(|| {
                top += length;
                top - length
            });
            live.extend((!leaks).then_some((address, length)));
            writeln!(log, "@ ./app:[{site:#x}] + {address:#x} {size:#x}").unwrap();
        }
        if self != Self::Steady {
            writeln!(log, "@ ./app:[0x1400] + (nil) 0x10000").unwrap();
        }
        log.flush().unwrap();
        path
    }
}
