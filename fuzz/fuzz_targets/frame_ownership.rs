//! Drives frame handles against a model in which every frame is free or owned exactly once.
//!
//! The first byte places a window of 256 frames in the address space. Every three bytes after it
//! are an opcode and two operands, as listed in `Run::step`. Saved inputs depend on this encoding:
//! give a new operation a spare opcode.
#![no_main]

use std::ops::Range;

use heapfuzz_allocators::frames::{AllocatedFrames, Frame, FrameRange, RegionKind, bitmap_words};
use heapfuzz_allocators::{FrameAllocator, InitError};
use libfuzzer_sys::fuzz_target;

const WINDOW: usize = 256;
const ALL_FRAMES: usize = usize::MAX / Frame::SIZE + 1;
/// The window's first frame: at the bottom, off every word boundary, or at the very top.
const BASES: [usize; 3] = [0, 1001, ALL_FRAMES - WINDOW];
/// Few, so that the table is often full.
const REGIONS: usize = 4;

type Allocator = FrameAllocator<Vec<usize>, REGIONS>;

#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    Absent,
    Free(RegionKind),
    Owned(RegionKind),
}

/// The state of each frame. All ranges here count frames from the window's start.
struct Model {
    frames: [State; WINDOW],
    regions: usize,
}

impl Model {
    fn all(&self, frames: Range<usize>, test: impl Fn(State) -> bool) -> bool {
        !frames.is_empty()
            && self.frames.get(frames).is_some_and(|states| states.iter().copied().all(test))
    }

    fn add(&mut self, frames: Range<usize>, kind: RegionKind) -> Result<(), InitError> {
        if frames.is_empty() {
            return Err(InitError::TooSmall);
        }
        if !self.all(frames.clone(), |state| state == State::Absent) {
            return Err(InitError::Overlap);
        }
        if self.regions == REGIONS {
            return Err(InitError::OutOfMemory);
        }
        self.regions += 1;
        self.frames[frames].fill(State::Free(kind));
        Ok(())
    }

    fn first_fit(&self, count: usize) -> Option<Range<usize>> {
        let mut run = 0;
        let last = self.frames.iter().position(|&state| {
            run = if state == State::Free(RegionKind::General) { run + 1 } else { 0 };
            count > 0 && run == count
        })?;
        Some(last + 1 - count..last + 1)
    }

    fn take(&mut self, frames: Range<usize>) {
        for state in &mut self.frames[frames] {
            let State::Free(kind) = *state else { panic!("took a frame that is {state:?}") };
            *state = State::Owned(kind);
        }
    }

    fn release(&mut self, frames: Range<usize>) {
        for state in &mut self.frames[frames] {
            let State::Owned(kind) = *state else { panic!("released a frame that is {state:?}") };
            *state = State::Free(kind);
        }
    }

    fn free_frames(&self) -> usize {
        self.frames.iter().filter(|state| matches!(state, State::Free(_))).count()
    }
}

/// A handle, and the frames that the model says it owns.
struct Held<'a> {
    handle: AllocatedFrames<'a>,
    frames: Range<usize>,
}

struct Run<'a> {
    allocator: &'a Allocator,
    base: usize,
    model: Model,
    held: Vec<Held<'a>>,
}

impl<'a> Run<'a> {
    fn step(&mut self, [opcode, first, second]: [u8; 3]) {
        let (first, second) = (usize::from(first), usize::from(second));
        match opcode % 16 {
            0 => self.add_region(first, second, RegionKind::General),
            1 => self.add_region(first, second, RegionKind::Reserved),
            2 => self.allocate(second),
            3 => self.allocate_at(first, second),
            4 => self.split(first, second),
            5 => self.merge(first, second),
            6 => self.drop_handle(first),
            7 => self.hold(AllocatedFrames::empty(), 0..0),
            // Spare. Until they are needed, they favour the small requests that fragment.
            8..12 => self.allocate(1 + second % 4),
            _ => self.allocate_at(first, 1 + second % 4),
        }
        assert_eq!(self.allocator.free_frames(), self.model.free_frames());
    }

    fn frame(&self, index: usize) -> Frame {
        Frame::containing((self.base + index) * Frame::SIZE)
    }

    fn range(&self, frames: &Range<usize>) -> FrameRange {
        if frames.is_empty() {
            return FrameRange::empty();
        }
        FrameRange::new(self.frame(frames.start), self.frame(frames.end - 1))
    }

    fn hold(&mut self, handle: AllocatedFrames<'a>, frames: Range<usize>) {
        assert_eq!(*handle, self.range(&frames));
        assert_eq!(handle.size_in_frames(), frames.len());
        self.held.push(Held { handle, frames });
    }

    fn pick(&mut self, choice: usize) -> Option<Held<'a>> {
        Some(self.held.swap_remove(choice.checked_rem(self.held.len())?))
    }

    fn add_region(&mut self, start: usize, count: usize, kind: RegionKind) {
        let frames = start..WINDOW.min(start + count);
        // No larger than it must be, and full of garbage.
        let bitmap = vec![usize::MAX / 3; bitmap_words(frames.len())];
        let added = self.allocator.add_region(self.range(&frames), kind, bitmap);
        assert_eq!(added, self.model.add(frames, kind));
    }

    fn allocate(&mut self, count: usize) {
        self.adopt(self.allocator.allocate(count).ok(), self.model.first_fit(count));
    }

    fn allocate_at(&mut self, start: usize, count: usize) {
        let frames = start..start + count;
        let free = self.model.all(frames.clone(), |state| matches!(state, State::Free(_)));
        let granted = self.allocator.allocate_at(self.frame(start).start_address(), count);
        self.adopt(granted.ok(), free.then_some(frames));
    }

    fn adopt(&mut self, granted: Option<AllocatedFrames<'a>>, expected: Option<Range<usize>>) {
        assert_eq!(granted.is_some(), expected.is_some(), "got {granted:?}, expected {expected:?}");
        if let Some((handle, frames)) = granted.zip(expected) {
            self.model.take(frames.clone());
            self.hold(handle, frames);
        }
    }

    /// Splits at a frame from one below the range to one past its end.
    fn split(&mut self, choice: usize, position: usize) {
        let Some(Held { handle, frames }) = self.pick(choice) else { return };
        let at = (frames.start + position % (frames.len() + 3)).saturating_sub(1).min(WINDOW - 1);
        let in_bounds = !frames.is_empty() && (frames.start..=frames.end).contains(&at);
        let halves = handle.split(self.frame(at));
        assert_eq!(halves.is_ok(), in_bounds, "splitting {frames:?} at {at}");
        match halves {
            Ok((low, high)) => {
                self.hold(low, frames.start..at);
                self.hold(high, at..frames.end);
            }
            Err(whole) => self.hold(whole, frames),
        }
    }

    fn merge(&mut self, choice: usize, other_choice: usize) {
        let Some(Held { mut handle, frames: ours }) = self.pick(choice) else { return };
        let Some(Held { handle: other, frames: theirs }) = self.pick(other_choice) else {
            return self.hold(handle, ours);
        };
        let touch = ours.end == theirs.start || theirs.end == ours.start;
        let merged = handle.merge(other);
        assert_eq!(
            merged.is_ok(),
            touch && !ours.is_empty() && !theirs.is_empty(),
            "merging {ours:?} and {theirs:?}"
        );
        match merged {
            Ok(()) => self.hold(handle, ours.start.min(theirs.start)..ours.end.max(theirs.end)),
            Err(other) => {
                self.hold(handle, ours);
                self.hold(other, theirs);
            }
        }
    }

    fn drop_handle(&mut self, choice: usize) {
        if let Some(held) = self.pick(choice) {
            self.model.release(held.frames);
        }
    }

    /// Drops every handle, then takes each run again in one piece: the general ones from anywhere,
    /// which shows that they kept their kind, and the reserved ones by address.
    fn finish(mut self) {
        while !self.held.is_empty() {
            self.drop_handle(0);
        }
        let states = self.model.frames;
        let runs = states.chunk_by(PartialEq::eq);
        for run in runs.clone().filter(|run| run[0] == State::Free(RegionKind::General)) {
            self.allocate(run.len());
        }
        // Only reserved frames are left, so the model expects a refusal.
        self.allocate(1);
        let mut start = 0;
        for run in runs {
            self.allocate_at(start, run.len());
            start += run.len();
        }
        assert_eq!(self.allocator.free_frames(), 0);
    }
}

fuzz_target!(|input: &[u8]| {
    let Some((&place, operations)) = input.split_first() else { return };
    let allocator = Allocator::new();
    let mut run = Run {
        allocator: &allocator,
        base: BASES[usize::from(place) % BASES.len()],
        model: Model { frames: [State::Absent; WINDOW], regions: 0 },
        held: Vec::new(),
    };
    for &operation in operations.as_chunks().0 {
        run.step(operation);
    }
    run.finish();
});
