//! Running a subject in another process, so that its crash or hang becomes a finding.

mod channel;
mod deadline;
mod death;
#[cfg(feature = "plugin")]
mod imports;
mod isolated;
mod jobs;
#[cfg(feature = "plugin")]
mod library;
#[cfg(feature = "plugin")]
mod malloc;
#[cfg(feature = "plugin")]
mod plugin;
mod printed;
mod process;
#[cfg(feature = "plugin")]
mod recovery;
mod remote;

pub(crate) use channel::{Channel, Progress};
pub(crate) use deadline::Deadline;
pub use isolated::isolated;
pub(crate) use jobs::{Cases, Job, Output};
#[cfg(feature = "plugin")]
pub use library::undefined_symbols;
#[cfg(feature = "plugin")]
pub use malloc::{LIBRARY_DATA_ROLE, malloc_subject};
#[cfg(feature = "plugin")]
pub use recovery::settle_recovery;
pub(crate) use remote::{Done, Remote, SHORT_TIMEOUT, SHORTEST_TIMEOUT};
