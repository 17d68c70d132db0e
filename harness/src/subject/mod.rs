//! A thing that allocates: its description, and the adapters to the one trait.

pub(crate) mod adapters;
mod constructors;
mod definition;
mod dialect;
mod heap;
mod items;
mod released_child;
mod source;

pub use adapters::child::{ChildAllocator, Parent};
pub use adapters::offsets::{OffsetAllocator, Offsets};
#[cfg(feature = "plugin")]
pub(crate) use constructors::{MALLOC_CONTRACT, plugin_subject};
pub use constructors::{linked_malloc, linked_subject};
pub use definition::{Origin, Subject};
pub(crate) use dialect::Dialect;
pub(crate) use heap::{Breach, CCall, Counts, Heap, Visit};
pub use released_child::Child;
#[cfg(feature = "plugin")]
pub(crate) use source::Source;
