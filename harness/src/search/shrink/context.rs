//! Passes over what operations run in: races, threads, failures and the quota.
//!
//! These go first, as each makes every later trial cheaper or surer.

use super::shrinker::{Progressed, Shrinker};
use crate::model::{Limits, Op, Shape};

/// Each picks operations that are dropped all at once.
const KINDS: [fn(&Op) -> bool; 4] = [
    |op| matches!(op, Op::Race | Op::Join | Op::Thread(_) | Op::Exit(_)),
    |op| matches!(op, Op::Race | Op::Join),
    |op| matches!(op, Op::Fail { .. }),
    |op| matches!(op, Op::Exit(_)),
];

impl Shrinker<'_> {
    pub(super) fn drop_kinds(&mut self) -> Progressed {
        let mut progressed = false;
        for is_dropped in KINDS {
            progressed |= self.attempt_edit(|script| {
                script.ops.retain(|op| !is_dropped(op));
                Some(())
            })?;
        }
        Ok(progressed)
    }

    /// The least quota is used up sooner.
    pub(super) fn lower_quota(&mut self) -> Progressed {
        if self.memory.store().is_none() {
            return Ok(false);
        }
        let least = self.contract.nearest(Shape::default());
        self.attempt_edit(|script| {
            script.heap = least;
            Some(())
        })
    }

    /// Numbers the threads in the order in which they start.
    pub(super) fn renumber_threads(&mut self) -> Progressed {
        self.attempt_edit(|script| {
            let mut seen = vec![0];
            for op in &mut script.ops {
                if let Op::Thread(thread) | Op::Exit(thread) = op {
                    if !seen.contains(thread) {
                        seen.push(*thread);
                    }
                    *thread = seen.iter().position(|own| own == thread)? as u8;
                }
            }
            Some(())
        })
    }
}
