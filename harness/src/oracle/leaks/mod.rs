//! Finding lost bytes by allocating, which needs no help from the allocator.
//!
//! The probes only measure. Their figures go to one judge, whose excuses are one table.

mod blame;
mod drying;
mod excuses;
mod figures;
mod freed_blocks;
mod growth;
mod judge;
mod probe;
mod reclaim;
mod recovery;
mod reported;
mod rounds;
mod steady;
mod witness;
mod workload;

pub use excuses::Excuse;
pub use figures::{Dry, Obtained};
pub(super) use freed_blocks::check_freed_blocks;
pub(super) use growth::check_growth;
pub use probe::{Probe, largest_below};
pub(super) use recovery::Recovery;
pub(super) use reported::confirm_walked_leak;
pub(super) use steady::Steady;
pub use witness::Witness;

use self::figures::Figures;
use self::judge::{Verdict, judge};
use super::Checked;

/// Judges a measurement, and counts it if it is excused.
fn judged(checked: &mut Checked, figures: Figures<'_>) -> Verdict {
    let verdict = judge(figures);
    if let Verdict::Excused(excuse) = verdict {
        checked.note_excuse(excuse);
    }
    verdict
}
