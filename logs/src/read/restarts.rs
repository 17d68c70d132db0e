//! Finds the reboots that a device does not announce.
//!
//! After a reboot a heap hands out its first address again, never frees a block from before, and
//! soon hands out addresses that are live. So when the first address comes after other output,
//! the calls are held back until they show which it is.

use super::tracker::{Call, Tracker};
use crate::quirks::Quirk;

const MAX_HELD: usize = 256;
/// One clash may be a lost line. It takes a second, or so many calls that free nothing older.
const CALLS_AFTER_ONE_CLASH: usize = 8;

#[derive(Default)]
pub(super) struct Restarts {
    first_address: Option<u64>,
    after_other_output: bool,
    /// Each with its line.
    held: Vec<(u64, Call)>,
    /// What the held calls have allocated and not freed.
    young: Vec<u64>,
    clashes: usize,
    first_clashed: bool,
}

impl Restarts {
    pub fn note_other_output(&mut self) {
        self.after_other_output = true;
    }

    /// For a reboot that the log announces.
    pub fn reboot(&mut self, tracker: &mut Tracker<'_>) {
        self.settle(tracker);
        self.first_address = None;
        tracker.reboot();
    }

    #[inline]
    pub fn call(&mut self, call: Call, tracker: &mut Tracker<'_>) {
        let (old, new) = match call {
            Call::Malloc(new, _) => (0, new),
            Call::Free(old) => (old, 0),
            Call::Realloc { old, new, .. } => (old, new),
        };
        let may_be_first = std::mem::take(&mut self.after_other_output)
            && (old, Some(new)) == (0, self.first_address);
        if self.first_address.is_none() && new != 0 {
            self.first_address = Some(new);
        }
        if self.held.is_empty() && !may_be_first {
            return tracker.call(call);
        }
        if may_be_first && self.clashes == 0 {
            self.release(false, tracker);
        }
        self.hold(call, old, new, tracker);
    }

    fn hold(&mut self, call: Call, old: u64, new: u64, tracker: &mut Tracker<'_>) {
        self.held.push((tracker.line, call));
        match self.young.iter().position(|&young| young == old) {
            Some(at) => drop(self.young.swap_remove(at)),
            None if old != 0 => return self.release(false, tracker),
            None => {}
        }
        if new != 0 {
            self.young.push(new);
            self.clashes += usize::from(tracker.is_live(new));
            self.first_clashed |= self.held.len() == 1 && self.clashes == 1;
        }
        if self.clashes > 1 {
            self.release(true, tracker);
        } else if self.held.len() == MAX_HELD {
            self.settle(tracker);
        }
    }

    /// Decides on the calls that are held.
    pub fn settle(&mut self, tracker: &mut Tracker<'_>) {
        self.release(self.first_clashed && self.held.len() > CALLS_AFTER_ONE_CLASH, tracker);
    }

    fn release(&mut self, rebooted: bool, tracker: &mut Tracker<'_>) {
        if let Some(&(line, _)) = self.held.first().filter(|_| rebooted) {
            tracker.quirks.note(Quirk::GuessedReboot, line);
            tracker.reboot();
            tracker.run.first_line = line;
        }
        self.held.drain(..).for_each(|(line, call)| tracker.call_on(line, call));
        self.young.clear();
        (self.clashes, self.first_clashed) = (0, false);
    }
}
