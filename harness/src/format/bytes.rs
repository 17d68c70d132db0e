//! The fuzzer encoding, versions 1 and 2. Saved corpora depend on every constant here; docs/traces.md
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
/// The high half of `LATER` counts actions from this one.
const FIRST_LATER: usize = Action::Resize as usize;

// The low half of an opcode. 15, and in version 1 also 14, are read as nothing and never written.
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
        (0..more_bytes).fold(high.into(), |value, _| value << 8 | u64::from(self.byte()))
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

/// The operation that starts with `opcode`, with an index into the live blocks where it needs one.
fn read_op(input: &mut Reader<'_>, opcode: u8, version: u8) -> Option<(Fields, u64)> {
    let (mut op, mut index) = (Fields::of(Action::Alloc), 0);
    match opcode % 16 {
        low @ (0..=ALLOC_LAST | ALLOC_ZEROED) => {
            op.align = Align::from_log2(SHORT_ALIGNS[usize::from(opcode / 16)]);
            (op.size, op.flag) = (input.number(), (low == ALLOC_ZEROED).into());
        }
        ALLOC_LONG => {
            (op.size, op.align) = (input.number(), Align::from_log2(input.byte()));
            op.flag = (opcode & ZEROED_FLAG != 0).into();
            if opcode & AT_FLAG != 0 {
                (op.action, op.extra) = (Action::AllocAt, input.number());
            }
        }
        FREE..=FREE_LAST => (op.action, index) = (Action::Free, input.number()),
        REALLOC..=REALLOC_LAST => {
            (op.action, index, op.size) = (Action::Realloc, input.number(), input.number())
        }
        EXTEND => (op.action, op.size) = (Action::Extend, input.region_size() as u64),
        REGION => {
            let Shape { size, offset } = input.shape();
            (op.action, op.size, op.extra) = (Action::Region, size as u64, offset as u64);
            op.flag = (opcode & BELOW_FLAG != 0).into();
        }
        LATER if version == 2 => {
            let &(action, ..) = Action::ALL[FIRST_LATER..]
                .get(usize::from(opcode / 16))
                .filter(|all| all.2 == 2)?;
            (op.action, op.flag) = (action, input.byte());
            if action.has_block() {
                (op.align, op.size) = (Align::from_log2(input.byte()), input.number());
                match action {
                    Action::Calloc => (op.align, op.extra) = (Align::ONE, input.number()),
                    Action::Resize => index = input.number(),
                    _ => {}
                }
            }
        }
        _ => return None,
    }
    Some((op, index))
}

fn decode(bytes: &[u8]) -> Script {
    let (version, mut input) =
        bytes.strip_prefix(MAGIC_2).map_or((1, Reader(bytes)), |rest| (2, Reader(rest)));
    let heap = input.shape();
    let mut ops = Vec::with_capacity(bytes.len() / 2);
    let mut live: Vec<BlockId> = Vec::new();
    let (mut next_block, mut heap_bytes, mut regions) = (0, heap.size, 1);
    while !input.0.is_empty() {
        let opcode = input.byte();
        let Some((mut op, index)) = read_op(&mut input, opcode, version) else { continue };
        match op.action {
            action if action.allocates() => {
                live.push(next_block);
                (op.block, next_block) = (next_block, next_block + 1);
            }
            action if action.has_block() => {
                let Some(index) = index.checked_rem(live.len() as u64) else { continue };
                op.block = live[index as usize];
                if action == Action::Free {
                    live.swap_remove(index as usize);
                }
            }
            Action::Extend | Action::Region => {
                let grown = heap_bytes + op.size as usize;
                let more_regions = regions + usize::from(op.action == Action::Region);
                if grown > MAX_FUZZED_HEAP || more_regions > MAX_FUZZED_REGIONS {
                    continue;
                }
                (heap_bytes, regions) = (grown, more_regions);
            }
            Action::Reset => live.clear(),
            _ => {}
        }
        ops.push(Op::from_fields(op));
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
        match shape.offset {
            0 => self.byte(1),
            offset => self.byte(HAS_OFFSET).number(offset as u64),
        }
        .number(shape.size.min(MAX_FUZZED_REGION) as u64)
    }
}

impl Script {
    /// Writes whole operations for as long as they fit in `max_len` bytes.
    pub fn encode(&self, max_len: usize) -> Vec<u8> {
        let mut out = Writer(Vec::with_capacity(4 * self.ops.len() + 8));
        // Without room for the prefix, the input ends before its first operation of version 2.
        let version = if max_len > 2 * MAGIC_2.len() { self.version() } else { 1 };
        out.0.extend(if version == 2 { MAGIC_2 } else { &[] });
        out.shape(self.heap);
        let mut live: Vec<BlockId> = Vec::new();
        let mut index_of: Vec<u64> = vec![0; self.unused_block() as usize];
        for op in self.ops.iter().take_while(|op| op.fields().action.version() <= version) {
            let before = out.0.len();
            let Fields { action, block, align, flag, size, extra } = op.fields();
            let index = index_of.get(block as usize).copied().unwrap_or(0);
            if action.allocates() {
                index_of[block as usize] = live.len() as u64;
                live.push(block);
            }
            let long = ALLOC_LONG | if flag == 1 { ZEROED_FLAG } else { 0 };
            match action {
                Action::Alloc => {
                    let low = if flag == 1 { ALLOC_ZEROED } else { ALLOC_LAST };
                    match SHORT_ALIGNS.iter().position(|&log2| log2 == align.log2()) {
                        Some(high) => out.byte((high as u8) << 4 | low).number(size),
                        None => out.byte(long).number(size).byte(align.log2()),
                    }
                }
                Action::AllocAt => {
                    out.byte(long | AT_FLAG).number(size).byte(align.log2()).number(extra)
                }
                Action::Free => {
                    index_of[live[live.len() - 1] as usize] = index;
                    live.swap_remove(index as usize);
                    out.byte(FREE).number(index)
                }
                Action::Realloc => out.byte(REALLOC).number(index).number(size),
                Action::Extend => out.byte(EXTEND).number(size.min(MAX_FUZZED_REGION as u64)),
                Action::Region => {
                    let size = size.min(MAX_FUZZED_REGION as u64) as usize;
                    out.byte(REGION | (flag * BELOW_FLAG))
                        .shape(Shape { size, offset: extra as usize })
                }
                later => {
                    live.truncate(if later == Action::Reset { 0 } else { live.len() });
                    out.byte((later as u8 - FIRST_LATER as u8) << 4 | LATER).byte(flag);
                    match later {
                        Action::Calloc => out.byte(0).number(size).number(extra),
                        Action::Resize => out.byte(align.log2()).number(size).number(index),
                        Action::AllocVia => out.byte(align.log2()).number(size),
                        _ => &mut out,
                    }
                }
            };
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
        let text = parse::starts_as_trace(bytes).then(|| parse::parse(bytes).ok()).flatten();
        text.unwrap_or_else(|| Self::from_script(decode(bytes)))
    }
}

impl<'a> Arbitrary<'a> for Trace {
    /// Takes all the remaining bytes, so put it last among a target's arguments.
    fn arbitrary(input: &mut Unstructured<'a>) -> arbitrary::Result<Self> {
        input.bytes(input.len()).map(Self::from_bytes)
    }
}
