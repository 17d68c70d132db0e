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
pub use constructors::linked_subject;
#[cfg(feature = "plugin")]
pub(crate) use constructors::plugin_subject;
pub use definition::{Origin, Subject};
pub(crate) use dialect::Dialect;
pub(crate) use heap::{CCall, Counts, Heap, Visit};
pub use released_child::Child;
#[cfg(feature = "plugin")]
pub(crate) use source::Source;
