//! From a fault to the operation that caused it, a report and a stand-alone test.

mod contract_line;
mod diagnose;
mod diagnosis;
mod export;
mod map;
mod record;
mod report;

pub use contract_line::ContractLine;
pub(crate) use diagnose::diagnose;
pub use export::CGlue;
pub use record::Finding;
