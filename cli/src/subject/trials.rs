//! Tries a few plain calls on an inferred subject, to learn what its signatures do not show.

use std::time::Duration;

use heapfuzz::__internal::{Align, Block, BlockId, Instance, Limits, Op, Shape, Trial, isolated};
use heapfuzz::{Contract, Harness, Kind, Subject, Trace};

use crate::console::Failure;

/// Nearly every heap works on one of these.
const ROOMY_SIZES: [u64; 4] = [64 << 10, 1 << 20, 4 << 10, 16 << 20];
/// Past the limits of 32 bits. No larger region is offered, as none was tried.
const LARGEST_TRIED: u64 = 8 << 30;
const PAGE: usize = 4096;
const TIME_FOR_A_CALL: Duration = Duration::from_millis(250);

/// How the first calls went on a roomy heap.
pub(super) struct Start {
    pub trial: Trial,
    /// Whether it gave a block when asked for nothing else, and died only of a check's requests.
    gives_one_block: bool,
    /// That of its region.
    pub size: usize,
}

impl Start {
    /// Whether it gave a block, whatever went wrong afterwards.
    pub fn has_granted(&self) -> bool {
        match self.trial {
            Trial::Granted => true,
            Trial::Refused => false,
            Trial::Failed { kind, died_freeing, .. } => {
                died_freeing
                    || self.gives_one_block
                    || !matches!(kind, Kind::Crash | Kind::Hang | Kind::OutOfBounds)
            }
        }
    }

    pub fn kind(&self) -> Option<Kind> {
        match self.trial {
            Trial::Failed { kind, .. } => Some(kind),
            _ => None,
        }
    }

    pub fn died_freeing(&self) -> bool {
        matches!(self.trial, Trial::Failed { died_freeing: true, .. })
    }
}

/// A key of the contract that a trial has shown to be needed.
pub(super) struct Limit {
    pub key: String,
    /// `None` where nothing failed.
    pub remark: Option<String>,
}

pub(super) struct Trials {
    harness: Harness,
    subject: Subject,
    contract: Contract,
}

impl Trials {
    pub fn new(subject: &Subject) -> Self {
        let harness = Harness::new(subject).with_timeout(TIME_FOR_A_CALL);
        Self { harness, subject: subject.clone(), contract: *subject.contract() }
    }

    fn run(&mut self, Shape { size, offset }: Shape) -> Result<Trial, Failure> {
        let request = self.contract.max_size.min(24);
        let trace: Trace = format!(
            "heapfuzz-trace 1\nheap {size} offset {offset} nearest\nalloc a {request}\nfree a\n"
        )
        .parse()?;
        Ok(self.harness.trial(&trace)?)
    }

    fn allowed_size(&self, size: u64) -> usize {
        let size = usize::try_from(size).unwrap_or(usize::MAX);
        self.contract.nearest(Shape { size, offset: 0 }).size
    }

    /// False too for a heap that maps its memory, which cannot be asked in this way.
    fn gives_one_block(&self, size: usize) -> bool {
        let work = |heap: &mut Instance, _: &dyn Fn(u64, u64)| {
            let is_done = heap.build_unobserved(Shape { size, offset: 0 }).is_ok()
                && heap.apply_unobserved(Op::alloc(0, 1, Align::ONE)).is_ok();
            let is_inside = |block: Block| {
                heap.regions().iter().any(|region| region.contains(&block.address()))
            };
            vec![(is_done && heap.block(0).is_some_and(is_inside)).into()]
        };
        isolated(&self.subject, TIME_FOR_A_CALL, |_, _| {}, work).is_ok_and(|it| it == Ok(vec![1]))
    }

    /// The first roomy heap on which all goes well, or else the one that got furthest.
    pub fn start(&mut self) -> Result<Start, Failure> {
        let mut starts: Vec<Start> = Vec::new();
        for size in ROOMY_SIZES.map(|size| self.allowed_size(size)) {
            if starts.iter().any(|start| start.size == size) {
                continue;
            }
            let trial = self.run(Shape { size, offset: 0 })?;
            let has_crashed = matches!(trial, Trial::Failed { kind: Kind::Crash, .. });
            let start =
                Start { trial, gives_one_block: has_crashed && self.gives_one_block(size), size };
            if start.trial == Trial::Granted {
                return Ok(start);
            }
            starts.push(start);
        }
        starts.sort_by_key(|start| (!start.has_granted(), start.kind().is_none()));
        Ok(starts.remove(0))
    }

    /// How a region fails, if it does so in another way than a roomy one.
    fn failure(&mut self, start: &Start, shape: Shape) -> Result<Option<Kind>, Failure> {
        let Trial::Failed { kind, .. } = self.run(shape)? else { return Ok(None) };
        // A heap that dies when it is full must still be told from one that dies at the start.
        let dies_sooner = || start.gives_one_block && !self.gives_one_block(shape.size);
        Ok((Some(kind) != start.kind() || dies_sooner()).then_some(kind))
    }

    fn least_region(&mut self, start: &Start) -> Result<Option<Limit>, Failure> {
        let mut good = start.size;
        while good / 2 >= self.contract.min_heap.max(1) {
            let size = good / 2;
            if let Some(kind) = self.failure(start, Shape { size, offset: 0 })? {
                let region = format!("a region of {size} bytes");
                let widest = format!("min_heap={}", self.contract.min_heap);
                return Ok(Some(limit(format!("min_heap={good}"), &region, kind, &widest)));
            }
            good = size;
        }
        Ok(None)
    }

    fn largest_region(&mut self, start: &Start) -> Result<Option<Limit>, Failure> {
        let largest = self.allowed_size(LARGEST_TRIED);
        let mut good = start.size;
        while good < largest {
            let size = good.saturating_mul(2).min(largest);
            if let Some(kind) = self.failure(start, Shape { size, offset: 0 })? {
                let region = format!("a region of {size} bytes");
                let widest = format!("max_heap={size}");
                return Ok(Some(limit(format!("max_heap={good}"), &region, kind, &widest)));
            }
            good = size;
        }
        let is_needed = self.contract.max_heap as u64 > LARGEST_TRIED;
        Ok(is_needed.then(|| Limit { key: format!("max_heap={LARGEST_TRIED}"), remark: None }))
    }

    fn region_size(&mut self, start: &Start) -> Result<Option<Limit>, Failure> {
        let step = self.contract.heap_multiple;
        let size = start.size.saturating_add(step);
        let Some(kind) = self.failure(start, Shape { size, offset: 0 })? else { return Ok(None) };
        let pages = Shape { size: start.size + PAGE, offset: 0 };
        let key = match self.failure(start, pages)? {
            Some(_) => "heap_power_of_two=yes".into(),
            None => format!("heap_multiple={PAGE}"),
        };
        let region = format!("a region of {size} bytes");
        Ok(Some(limit(key, &region, kind, &format!("heap_multiple={step}"))))
    }

    fn region_start(&mut self, start: &Start) -> Result<Option<Limit>, Failure> {
        let step = self.contract.heap_align;
        let at = |offset: usize| Shape { size: start.size, offset };
        let Some(kind) = self.failure(start, at(step))? else { return Ok(None) };
        // One that a page does not satisfy is aligned to its own size.
        let align = if self.failure(start, at(PAGE))?.is_some() { 1 << 30 } else { PAGE };
        let region = format!("a region that is aligned to {step} bytes");
        Ok(Some(limit(format!("heap_align={align}"), &region, kind, &format!("heap_align={step}"))))
    }

    /// The limits of the regions that the heap works on, apart from those that `is_given` by key.
    pub fn limits(
        &mut self,
        start: &Start,
        is_given: impl Fn(&str) -> bool,
    ) -> Result<Vec<Limit>, Failure> {
        let mut limits = Vec::new();
        if !is_given("min_heap") {
            limits.extend(self.least_region(start)?);
        }
        if !is_given("max_heap") {
            limits.extend(self.largest_region(start)?);
        }
        let is_largest = limits.iter().any(|limit| limit.key == format!("max_heap={}", start.size));
        if !is_given("heap_multiple") && !is_given("heap_power_of_two") && !is_largest {
            limits.extend(self.region_size(start)?);
        }
        if !is_given("heap_align") {
            limits.extend(self.region_start(start)?);
        }
        Ok(limits)
    }
}

/// Whether a full heap, once emptied in this order, gives a block larger than those that filled it.
fn merges(heap: &mut Instance, size: usize, is_upwards: bool) -> Option<bool> {
    let block_size = (size / 256).max(16);
    heap.build_unobserved(Shape { size, offset: 0 }).ok()?;
    let mut blocks: Vec<BlockId> = Vec::new();
    for block in 1..=256 {
        heap.apply_unobserved(Op::alloc(block, block_size, Align::ONE)).ok()?;
        blocks.extend(heap.block(block).map(|_| block));
    }
    if !is_upwards {
        blocks.reverse();
    }
    for block in blocks {
        heap.apply_unobserved(Op::Free { block }).ok()?;
    }
    heap.apply_unobserved(Op::alloc(0, 8 * block_size, Align::ONE)).ok()?;
    Some(heap.block(0).is_some())
}

pub(super) fn merges_at_all(subject: &Subject, start: &Start) -> Result<bool, Failure> {
    let work = |heap: &mut Instance, _: &dyn Fn(u64, u64)| {
        let orders = [true, false].map(|is_upwards| merges(heap, start.size, is_upwards));
        vec![orders.contains(&Some(true)).into()]
    };
    Ok(isolated(subject, TIME_FOR_A_CALL, |_, _| {}, work)? == Ok(vec![1]))
}

fn limit(key: String, region: &str, kind: Kind, widest: &str) -> Limit {
    let remark = format!(
        "{region} gives {kind} at once, which is taken for a limit, {key}. If it should work or be \
         declined, give --contract {widest}"
    );
    Limit { key, remark: Some(remark) }
}
