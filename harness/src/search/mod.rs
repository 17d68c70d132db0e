//! Choosing traces: the generator, `break_heap`, the mutator, coverage guidance and the shrinker.

mod aimed;
mod break_heap;
mod edits;
mod generator;
mod guided;
mod moves;
mod mutate;
mod phases;
mod region_limits;
mod requests;
mod rng;
mod schedule;
mod shrink;
mod stand_in;
mod style;
mod system_moves;

pub(crate) use aimed::run_aimed_case;
pub use break_heap::BreakHeap;
pub use edits::MutateBytes;
pub(crate) use guided::{Corpus, Guide};
pub(crate) use moves::{CASES_PER_SHAPE, run_case};
pub(crate) use mutate::Mutator;
pub(crate) use region_limits::{is_case_for_limits, run_case_for_limits};
pub(crate) use schedule::Cost;
pub(crate) use shrink::{Smallest, Trial, shrink};
