//! The files that a process had loaded, by address.

use std::ops::Range;

use crate::sites::{Frame, MAX_SYMBOL, Module};

const MAX_MODULES: usize = 4096;

struct Loaded {
    addresses: Range<u64>,
    /// What the loader added to the file's own addresses.
    bias: u64,
    module: Module,
}

#[derive(Default)]
pub(super) struct Modules(Vec<Loaded>);

impl Modules {
    /// It takes the place of whatever was loaded there before.
    pub fn add(&mut self, addresses: Range<u64>, bias: u64, path: &[u8], build_id: Vec<u8>) {
        self.0.retain(|old| {
            old.addresses.end <= addresses.start || addresses.end <= old.addresses.start
        });
        if self.0.len() < MAX_MODULES {
            let module = Module { path: path[..path.len().min(MAX_SYMBOL)].to_vec(), build_id };
            self.0.push(Loaded { addresses, bias, module });
        }
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn frame(&self, address: u64) -> Frame<'_> {
        match self.0.iter().find(|loaded| loaded.addresses.contains(&address)) {
            Some(Loaded { bias, module, .. }) => {
                Frame { module: Some(module), address: address.wrapping_sub(*bias) }
            }
            None => Frame { module: None, address },
        }
    }
}
