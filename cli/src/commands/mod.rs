//! One module for each command that tests an allocator.

mod break_heap;
mod cargo_coverage;
mod cargo_fuzz;
mod export_test;
mod fuzz;
mod list;
mod profile;
mod regress;
mod replay;
mod shrink;

pub(crate) use break_heap::BreakHeap;
pub(crate) use cargo_coverage::CargoCoverage;
pub(crate) use cargo_fuzz::CargoFuzz;
pub(crate) use export_test::ExportTest;
pub(crate) use fuzz::Fuzz;
pub(crate) use list::List;
pub(crate) use profile::Profile;
pub(crate) use regress::Regress;
pub(crate) use replay::Replay;
pub(crate) use shrink::Shrink;
