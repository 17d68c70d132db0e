//! Other interfaces as a `Heap`. Exported tests hold a copy of these files, so each
//! stands alone and keeps to edition 2021.

pub(super) mod api2;
pub(crate) mod c;
pub(crate) mod child;
pub(super) mod child_heap;
pub(super) mod global;
#[cfg_attr(not(feature = "plugin"), allow(dead_code))]
pub(crate) mod malloc;
pub(super) mod offsets;
