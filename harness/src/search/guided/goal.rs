//! Makes the operands of one comparison equal, by changing the operation in which it was made.
//!
//! Between a request and a comparison lie headers, rounding and units. So no value is copied. One
//! number of the case is changed, and from how far the operands move, the secant method goes on.

use heapfuzz_allocators::Contract;

use super::knobs::{Changed, Knob};
use crate::exec::Stage;
use crate::model::{Op, Script};
use crate::search::rng::Rng;
use crate::sys::coverage::{Comparison, Site};

/// A larger number may be an address, on which nothing may depend.
const LARGEST_PLAIN: u64 = 1 << 26;
const STEPS: u32 = 6;
/// Where an operand does not follow a step, it may count in one of these units.
const UNITS: [i128; 8] = [4, 8, 8, 16, 16, 32, 256, 4096];

/// A case, and the operation that makes a comparison. That is `None` while the heap is built.
#[derive(Clone)]
pub(super) struct Place {
    pub script: Script,
    pub op: Option<usize>,
}

/// A value of a knob, and the gap that it gave.
#[derive(Clone, Copy)]
struct Measured {
    value: i128,
    gap: i128,
}

struct Closer {
    place: Place,
    gap: i128,
}

/// The search along one knob.
#[derive(Clone, Copy)]
struct Line {
    knob: Knob,
    last: Measured,
    /// The one to measure next.
    value: i128,
    steps_left: u32,
    may_change_unit: bool,
}

pub(super) struct Goal {
    pub site: Site,
    /// How many goals have led to this one.
    pub depth: u32,
    /// Where the last knob has brought the operands much closer. A compiler joins the
    /// tests of neighbouring fields into one, which only several knobs can meet.
    closer: Option<Closer>,
    base: Place,
    gap: i128,
    /// Those still to be tried, from the last.
    knobs: Vec<Knob>,
    line: Option<Line>,
}

/// The first operand less the second, unless that may depend on an address.
pub(super) fn gap(comparison: &Comparison) -> Option<i128> {
    let &Comparison { operands: [first, second], bits, is_constant, .. } = comparison;
    let half = bits / 2;
    let is_plain = |number: u64| number <= LARGEST_PLAIN;
    let is_pair = |number: u64| is_plain(number >> half) && is_plain(number & ((1 << half) - 1));
    // Two fields in one number. With 32 bits, any address would look like that.
    let are_fields = first >> half > 0 && (bits > 32 || usize::BITS > 32);
    let is_known = is_plain(second) || are_fields && is_pair(first) && is_pair(second);
    if is_known && (is_constant || is_plain(first)) {
        return Some(i128::from(first) - i128::from(second));
    }
    let wrapped = (first.wrapping_sub(second) << (64 - bits)) as i64 >> (64 - bits);
    is_plain(wrapped.unsigned_abs()).then_some(wrapped.into())
}

impl Place {
    /// The last operation so far that is about the same block, and of the wanted kind.
    fn last(&self, is_wanted: fn(&Op) -> bool) -> Option<usize> {
        let so_far = self.script.ops.get(..=self.op?)?;
        let block = so_far.last()?.block()?;
        so_far.iter().rposition(|op| op.block() == Some(block) && is_wanted(op))
    }

    fn request(&self) -> Option<usize> {
        self.last(|op| op.size().is_some())
    }

    /// The stage of the operation, and that of the request or the free that goes with it.
    pub fn focus(&self) -> [u64; 2] {
        let ops = &self.script.ops;
        let Some(index) = self.op.filter(|&index| index < ops.len()) else {
            return [Stage::Build.word(); 2];
        };
        let later =
            || (index + 1..ops.len()).find(|&later| ops[later].block() == ops[index].block());
        let other = self.request().filter(|&request| request != index).or_else(later);
        [index, other.unwrap_or(index)].map(|index| Stage::Op(index).word())
    }

    fn knobs(&self, rng: &mut Rng, gap: i128) -> Vec<Knob> {
        let ops = &self.script.ops;
        let request = self.request();
        let Some(index) = self.op.filter(|&index| index < ops.len()) else {
            return vec![Knob::Heap];
        };
        let before = if rng.one_in(2) { index } else { request.unwrap_or(index) };
        let own_size = request.and_then(|request| ops[request].bytes()).unwrap_or(1);
        let size = rng.pick(&[1, 1, 8, 16, 24, own_size.clamp(1, 4096)]);
        let earlier = (0..=index.saturating_sub(rng.scaled(index))).rfind(|&at| ops[at].is_alloc());
        let heap = rng.one_in(4).then_some(Knob::Heap);
        let rare = [
            Some(Knob::Calls { before, size }),
            Some(Knob::Holes { before, size }),
            earlier.map(Knob::Size),
            earlier.map(Knob::Size),
            heap,
        ];
        let mut knobs = Vec::new();
        if let Some(knob) = rng.pick(&rare) {
            knobs.push(knob);
        }
        knobs.push(Knob::Live { before, size });
        if let Some(aligned) = self.last(|op| op.is_alloc() || matches!(op, Op::Resize { .. })) {
            if gap.abs() < 24 {
                knobs.push(Knob::AlignLog2(aligned));
            }
            knobs.push(Knob::Align(aligned));
        }
        if let Some(request) = request {
            knobs.push(Knob::Size(request));
        }
        knobs
    }

    /// The same place with `knob` near `value`, and what that has become.
    fn with(&self, knob: Knob, value: i128, contract: &Contract) -> Option<(Self, i128)> {
        let Changed { script, value, watched } =
            knob.set(&self.script, value, self.op.unwrap_or(0), contract)?;
        Some((Self { script, op: self.op.map(|_| watched) }, value))
    }
}

/// Where the gap is within reach, the second operand is taken to follow the knob one for one. Else
/// a small step shows whether it follows at all.
fn first_step(rng: &mut Rng, knob: Knob, start: i128, gap: i128) -> i128 {
    let direct = if start + gap < 0 { start - gap } else { start + gap };
    match knob {
        Knob::Size(_) if gap.unsigned_abs() > LARGEST_PLAIN.into() && !rng.one_in(3) => start + 64,
        Knob::Size(_) if rng.one_in(8) => start ^ gap.abs(),
        Knob::Align(_) if gap.abs() > 1 << 16 || rng.one_in(4) => (2 * start).max(32),
        Knob::Align(_) => direct.unsigned_abs().next_power_of_two() as i128,
        Knob::Live { .. } if gap.abs() <= 8 => gap,
        Knob::Live { .. } | Knob::Calls { .. } | Knob::Holes { .. } => gap.abs().min(4),
        _ => direct,
    }
}

pub(super) enum Next {
    Run(Place),
    /// This goal is to come first.
    Descend(Box<Goal>),
    GiveUp,
}

impl Goal {
    pub fn new(rng: &mut Rng, site: Site, base: Place, gap: i128, depth: u32) -> Self {
        Self { site, depth, closer: None, knobs: base.knobs(rng, gap), base, gap, line: None }
    }

    pub fn next(&mut self, rng: &mut Rng, contract: &Contract) -> Next {
        loop {
            if let Some(line) = self.line.take()
                && let Some((place, value)) = self.base.with(line.knob, line.value, contract)
                && value != line.last.value
            {
                self.line = Some(Line { value, ..line });
                return Next::Run(place);
            }
            if let Some(Closer { place, gap }) = self.closer.take() {
                let goal = Self::new(rng, self.site, place, gap, self.depth + 1);
                return Next::Descend(Box::new(goal));
            }
            let Some(knob) = self.knobs.pop() else { return Next::GiveUp };
            let start = knob.value(&self.base.script);
            self.line = Some(Line {
                knob,
                last: Measured { value: start, gap: self.gap },
                value: first_step(rng, knob, start, self.gap),
                steps_left: STEPS,
                may_change_unit: matches!(knob, Knob::Size(_)),
            });
        }
    }

    /// Takes the gap that is left at `place`, if the comparison was made there at all.
    pub fn missed(&mut self, rng: &mut Rng, place: &Place, gap: Option<i128>) {
        let Some(mut line) = self.line.take() else { return };
        let last = line.last;
        match gap {
            Some(gap) if gap != last.gap => {
                self.note_if_closer(place, gap);
                let step = gap as f64 * (line.value - last.value) as f64 / (last.gap - gap) as f64;
                line.last = Measured { value: line.value, gap };
                line.value = line.value.saturating_add(step.round() as i128);
            }
            _ if line.may_change_unit => {
                line.may_change_unit = false;
                line.value = last.value + (line.value - last.value) * rng.pick(&UNITS);
            }
            _ => return,
        }
        line.steps_left -= 1;
        if line.steps_left > 0 && line.value.unsigned_abs() <= u64::MAX.into() {
            self.line = Some(line);
        }
    }

    fn note_if_closer(&mut self, place: &Place, gap: i128) {
        let to_beat = match &self.closer {
            Some(closer) => closer.gap.abs(),
            None => self.gap.abs() / 8,
        };
        if gap.abs() < to_beat {
            self.closer = Some(Closer { place: place.clone(), gap });
        }
    }

    /// Cases just off the solution, as the comparison may be for less or more.
    pub fn neighbours(&self, rng: &mut Rng, contract: &Contract) -> Vec<Script> {
        let Some(Line { knob, value, .. }) = self.line else { return Vec::new() };
        let values = [value + rng.pick(&[1, 1, 16]), value - rng.pick(&[1, 1, 16])];
        let places = values.into_iter().filter_map(|value| self.base.with(knob, value, contract));
        places.map(|(place, _)| place.script).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gap_never_depends_on_where_memory_was_mapped() {
        let (bits, address) =
            (usize::BITS, (usize::MAX / 9 * 4) as u64 >> (usize::BITS / 32 * 16 - 16));
        let of = |operands, is_constant| {
            gap(&Comparison { operands, bits, is_constant, stage: 0, is_in_focus: false })
        };
        assert_eq!(of([48_271, 24], true), Some(48_247));
        assert_eq!(of([address, address + 40], false), Some(-40));
        assert_eq!([of([4096, address], true), of([address, 16], false)], [None, None]);
    }
}
