//! From a fault to the operation that caused it, a report and a stand-alone test.

mod contract_line;
mod diagnose;
mod diagnosis;
mod export;
mod listing;
mod losses;
mod map;
mod record;
mod report;
mod reruns;

pub use contract_line::ContractLine;
pub(crate) use diagnose::diagnose;
pub use export::CGlue;
pub use record::Finding;
pub(crate) use reruns::last_words_of;
