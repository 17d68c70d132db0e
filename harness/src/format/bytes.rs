//! The fuzzer encoding, versions 1 to 3. Saved corpora depend on every constant here; docs/traces.md
//! has the tables.

use arbitrary::{Arbitrary, Unstructured};

use super::parse;
use crate::model::{Action, Align, BlockId, Fields, Op, Script, Shape, Trace};

/// The largest heap, region or extension. Larger ones would only slow the fuzzer.
pub(crate) const MAX_FUZZED_REGION: usize = 16 << 20;
const MAX_FUZZED_HEAP: usize = 64 << 20;
const MAX_FUZZED_REGIONS: usize = 64;
const OFFSETS: u64 = 1 << 16;
const HAS_OFFSET: u8 = 3;
/// The alignment's exponent, by the high half of an opcode.
const SHORT_ALIGNS: [u8; 16] = [0, 1, 2, 3, 4, 5, 6, 7, 0, 0, 3, 3, 4, 8, 10, 12];

/// Every other input already has a meaning in version 1. The first byte keeps it from being text.
const MAGIC_2: &[u8] = b"\x02heapfuzz-bytes-2\x00";
const MAGIC_3: &[u8] = b"\x02heapfuzz-bytes-3\x00";
/// The high half of `LATER` counts actions from this one.
const FIRST_LATER: usize = Action::Resize as usize;
/// The byte after `UNIFORM` counts actions from this one.
const FIRST_UNIFORM: usize = Action::Trim as usize;

// The low half of an opcode. One that came with a later version is read as nothing.
const ALLOC_LAST: u8 = 3;
const ALLOC_LONG: u8 = 4;
const ALLOC_ZEROED: u8 = 5;
const FREE: u8 = 6;
const FREE_LAST: u8 = 9;
const REALLOC: u8 = 10;
const REALLOC_LAST: u8 = 11;
const EXTEND: u8 = 12;
const REGION: u8 = 13;
const LATER: u8 = 14;
const UNIFORM: u8 = 15;
// The high half of `ALLOC_LONG`.
const ZEROED_FLAG: u8 = 0x10;
const AT_FLAG: u8 = 0x20;
// The high half of `REGION`.
const BELOW_FLAG: u8 = 0x10;

/// Past its end, the input reads as zeros.
struct Reader<'a>(&'a [u8]);

impl Reader<'_> {
    fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    fn big_endian(&mut self, high: u8, more_bytes: usize) -> u64 {
        let mut value = u64::from(high);
        for _ in 0..more_bytes {
            value = value << 8 | u64::from(self.byte());
        }
        value
    }

    /// Most first bytes give a small number, as most requests are small.
    fn number(&mut self) -> u64 {
        match self.byte() {
            first @ 0..=127 => first.into(),
            first @ 128..=191 => 128 + 8 * u64::from(first - 128),
            first @ 192..=223 => self.big_endian(first - 192, 1),
            first @ 224..=239 => {
                (1u64 << (self.byte() % 64)).saturating_add_signed(i64::from(first) - 232)
            }
            first @ 240..=247 => self.big_endian(first - 240, 2),
            first @ 248..=251 => self.big_endian(first - 248, 3),
            252..=255 => self.big_endian(0, 8),
        }
    }

    fn region_size(&mut self) -> usize {
        (self.number() % (MAX_FUZZED_REGION as u64 + 1)) as usize
    }

    fn shape(&mut self) -> Shape {
        let offset = if self.byte() % 4 == HAS_OFFSET { self.number() % OFFSETS } else { 0 };
        Shape { size: self.region_size(), offset: offset as usize }
    }
}

/// An operation whose block is still to be filled in.
struct Unplaced {
    op: Fields,
    /// Which of the live blocks it is about, if it needs one.
    index: u64,
}

/// The rest of an operation that came with version 2.
fn read_later_op(input: &mut Reader<'_>, opcode: u8) -> Option<Unplaced> {
    let &(action, _, version) = Action::ALL[FIRST_LATER..].get(usize::from(opcode / 16))?;
    if version != 2 {
        return None;
    }
    let mut op = Fields { flag: input.byte(), ..Fields::of(action) };
    let mut index = 0;
    if action.has_block() {
        op.align = Align::from_log2(input.byte());
        op.size = input.number();
    }
    match action {
        Action::Calloc => {
            op.align = Align::ONE;
            op.extra = input.number();
        }
        Action::Resize => index = input.number(),
        _ => {}
    }
    Some(Unplaced { op, index })
}

/// The rest of an operation that came with version 3. Each has all the fields, used or not.
fn read_uniform_op(input: &mut Reader<'_>) -> Option<Unplaced> {
    let number = usize::from(input.byte());
    let flag = input.byte();
    let align = Align::from_log2(input.byte());
    let mut size = input.number();
    let extra = input.number();
    let index = input.number();
    let &(action, _, version) = Action::ALL[FIRST_UNIFORM..].get(number)?;
    if action == Action::Touching {
        size %= MAX_FUZZED_REGION as u64 + 1;
    }
    let op = Fields { action, block: 0, align, flag, size, extra };
    (version == 3).then_some(Unplaced { op, index })
}

/// The operation that starts with `opcode`.
fn read_op(input: &mut Reader<'_>, opcode: u8, version: u8) -> Option<Unplaced> {
    let mut op = Fields::of(Action::Alloc);
    let mut index = 0;
    match opcode % 16 {
        low @ (0..=ALLOC_LAST | ALLOC_ZEROED) => {
            op.align = Align::from_log2(SHORT_ALIGNS[usize::from(opcode / 16)]);
            op.size = input.number();
            op.flag = (low == ALLOC_ZEROED).into();
        }
        ALLOC_LONG => {
            op.size = input.number();
            op.align = Align::from_log2(input.byte());
            op.flag = (opcode & ZEROED_FLAG != 0).into();
            if opcode & AT_FLAG != 0 {
                op.action = Action::AllocAt;
                op.extra = input.number();
            }
        }
        FREE..=FREE_LAST => {
            op.action = Action::Free;
            index = input.number();
        }
        REALLOC..=REALLOC_LAST => {
            op.action = Action::Realloc;
            index = input.number();
            op.size = input.number();
        }
        EXTEND => {
            op.action = Action::Extend;
            op.size = input.region_size() as u64;
        }
        REGION => {
            let shape = input.shape();
            op.action = Action::Region;
            op.size = shape.size as u64;
            op.extra = shape.offset as u64;
            op.flag = (opcode & BELOW_FLAG != 0).into();
        }
        LATER if version >= 2 => return read_later_op(input, opcode),
        UNIFORM if version >= 3 => return read_uniform_op(input),
        _ => return None,
    }
    Some(Unplaced { op, index })
}

/// What the operations so far have made of the heap.
struct Decoded {
    live: Vec<BlockId>,
    next_block: BlockId,
    heap_bytes: usize,
    regions: usize,
}

impl Decoded {
    /// `None` if the operation has no block to be about, or takes the heap past its limits.
    fn place(&mut self, Unplaced { mut op, index }: Unplaced) -> Option<Op> {
        match op.action {
            action if action.allocates() => {
                op.block = self.next_block;
                self.live.push(op.block);
                self.next_block += 1;
            }
            action if action.has_block() => {
                let index = index.checked_rem(self.live.len() as u64)? as usize;
                op.block = self.live[index];
                if action == Action::Free {
                    self.live.swap_remove(index);
                }
            }
            Action::Extend | Action::Region | Action::Touching => {
                let heap_bytes = self.heap_bytes + op.size as usize;
                let regions =
                    if op.action == Action::Extend { self.regions } else { self.regions + 1 };
                if heap_bytes > MAX_FUZZED_HEAP || regions > MAX_FUZZED_REGIONS {
                    return None;
                }
                self.heap_bytes = heap_bytes;
                self.regions = regions;
            }
            Action::Reset => self.live.clear(),
            _ => {}
        }
        Some(Op::from_fields(op))
    }
}

fn prefix(version: u8) -> &'static [u8] {
    match version {
        1 => b"",
        2 => MAGIC_2,
        _ => MAGIC_3,
    }
}

fn decode(bytes: &[u8]) -> Script {
    let version = [3, 2].into_iter().find(|&version| bytes.starts_with(prefix(version)));
    let version = version.unwrap_or(1);
    let mut input = Reader(&bytes[prefix(version).len()..]);
    let heap = input.shape();
    let mut ops = Vec::with_capacity(bytes.len() / 2);
    let mut decoded =
        Decoded { live: Vec::new(), next_block: 0, heap_bytes: heap.size, regions: 1 };
    while !input.0.is_empty() {
        let opcode = input.byte();
        if let Some(unplaced) = read_op(&mut input, opcode, version)
            && let Some(op) = decoded.place(unplaced)
        {
            ops.push(op);
        }
    }
    Script { heap, nearest: true, ops }
}

struct Writer(Vec<u8>);

impl Writer {
    fn number(&mut self, value: u64) -> &mut Self {
        let (first, more_bytes) = match value {
            0..128 => (value, 0),
            128..=632 if value.is_multiple_of(8) => (128 + (value - 128) / 8, 0),
            128..0x2000 => (192 + (value >> 8), 1),
            0x2000..0x8_0000 => (240 + (value >> 16), 2),
            0x8_0000..0x400_0000 => (248 + (value >> 24), 3),
            _ => (252, 8),
        };
        self.byte(first as u8).0.extend(&value.to_be_bytes()[8 - more_bytes..]);
        self
    }

    fn byte(&mut self, byte: u8) -> &mut Self {
        self.0.push(byte);
        self
    }

    fn shape(&mut self, shape: Shape) -> &mut Self {
        if shape.offset == 0 {
            self.byte(1);
        } else {
            self.byte(HAS_OFFSET).number(shape.offset as u64);
        }
        self.number(shape.size.min(MAX_FUZZED_REGION) as u64)
    }

    /// `index` is that of its block among the live ones.
    fn op(&mut self, op: Fields, index: u64) -> &mut Self {
        let Fields { action, align, flag, size, extra, .. } = op;
        let long = if flag == 1 { ALLOC_LONG | ZEROED_FLAG } else { ALLOC_LONG };
        match action {
            Action::Alloc => {
                let low = if flag == 1 { ALLOC_ZEROED } else { ALLOC_LAST };
                match SHORT_ALIGNS.iter().position(|&log2| log2 == align.log2()) {
                    Some(high) => self.byte((high as u8) << 4 | low).number(size),
                    None => self.byte(long).number(size).byte(align.log2()),
                }
            }
            Action::AllocAt => {
                self.byte(long | AT_FLAG).number(size).byte(align.log2()).number(extra)
            }
            Action::Free => self.byte(FREE).number(index),
            Action::Realloc => self.byte(REALLOC).number(index).number(size),
            Action::Extend => self.byte(EXTEND).number(size.min(MAX_FUZZED_REGION as u64)),
            Action::Region => {
                let size = size.min(MAX_FUZZED_REGION as u64) as usize;
                let opcode = if flag == 1 { REGION | BELOW_FLAG } else { REGION };
                self.byte(opcode).shape(Shape { size, offset: extra as usize })
            }
            _ if action.version() >= 3 => {
                let most =
                    if action == Action::Touching { MAX_FUZZED_REGION as u64 } else { u64::MAX };
                self.byte(UNIFORM).byte(action as u8 - FIRST_UNIFORM as u8).byte(flag);
                self.byte(align.log2()).number(size.min(most)).number(extra).number(index)
            }
            later => {
                self.byte((later as u8 - FIRST_LATER as u8) << 4 | LATER).byte(flag);
                match later {
                    Action::Calloc => self.byte(0).number(size).number(extra),
                    Action::Resize => self.byte(align.log2()).number(size).number(index),
                    Action::AllocVia => self.byte(align.log2()).number(size),
                    _ => self,
                }
            }
        }
    }
}

/// The live blocks, in the order in which the decoder will have them.
struct LiveBlocks {
    blocks: Vec<BlockId>,
    index_of: Vec<u64>,
}

impl LiveBlocks {
    /// Follows `op`, and gives the index that its block had before.
    fn follow(&mut self, op: Fields) -> u64 {
        let index = self.index_of.get(op.block as usize).copied().unwrap_or(0);
        if op.action.allocates() {
            self.index_of[op.block as usize] = self.blocks.len() as u64;
            self.blocks.push(op.block);
        } else if op.action == Action::Free {
            let last = self.blocks[self.blocks.len() - 1];
            self.index_of[last as usize] = index;
            self.blocks.swap_remove(index as usize);
        } else if op.action == Action::Reset {
            self.blocks.clear();
        }
        index
    }
}

impl Script {
    /// Writes whole operations for as long as they fit in `max_len` bytes.
    pub fn encode(&self, max_len: usize) -> Vec<u8> {
        let mut out = Writer(Vec::with_capacity(4 * self.ops.len() + 8));
        // Without room for the prefix, the input ends before its first operation of a later version.
        let version = if max_len > 2 * MAGIC_2.len() { self.version() } else { 1 };
        out.0.extend(prefix(version));
        out.shape(self.heap);
        let mut live =
            LiveBlocks { blocks: Vec::new(), index_of: vec![0; self.unused_block() as usize] };
        for op in &self.ops {
            let op = op.fields();
            if op.action.version() > version {
                break;
            }
            let before = out.0.len();
            out.op(op, live.follow(op));
            if out.0.len() > max_len {
                out.0.truncate(before);
                break;
            }
        }
        out.0.truncate(max_len);
        out.0
    }
}

impl Trace {
    /// Decodes a fuzzer input. A valid text trace means what it says; any other bytes are read in
    /// the fuzzer encoding.
    #[must_use]
    pub fn from_bytes(bytes: &[u8]) -> Self {
        if parse::starts_as_trace(bytes)
            && let Ok(trace) = parse::parse(bytes)
        {
            return trace;
        }
        Self::from_script(decode(bytes))
    }
}

impl<'a> Arbitrary<'a> for Trace {
    /// Takes all the remaining bytes, so put it last among a target's arguments.
    fn arbitrary(input: &mut Unstructured<'a>) -> arbitrary::Result<Self> {
        input.bytes(input.len()).map(Self::from_bytes)
    }
}
