//! The fuzzer encoding, version 1. Saved corpora depend on every constant here; docs/traces.md
//! has the tables.

use arbitrary::{Arbitrary, Unstructured};

use super::text;
use crate::model::{Align, BlockId, Op, Script, Shape, Side, Trace};

/// The largest heap, region or extension. Larger ones would only slow the fuzzer.
pub(crate) const MAX_FUZZED_REGION: usize = 16 << 20;
const MAX_FUZZED_HEAP: usize = 64 << 20;
const MAX_FUZZED_REGIONS: usize = 64;
const OFFSETS: usize = 1 << 16;
const HAS_OFFSET: u8 = 3;
/// The alignment's exponent, by the high half of an opcode.
const SHORT_ALIGNS: [u8; 16] = [0, 1, 2, 3, 4, 5, 6, 7, 0, 0, 3, 3, 4, 8, 10, 12];

// The low half of an opcode. 14 and 15 are spare: they are read as nothing and never written.
const ALLOC_LAST: u8 = 3;
const ALLOC_LONG: u8 = 4;
const ALLOC_ZEROED: u8 = 5;
const FREE: u8 = 6;
const FREE_LAST: u8 = 9;
const REALLOC: u8 = 10;
const REALLOC_LAST: u8 = 11;
const EXTEND: u8 = 12;
const REGION: u8 = 13;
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

    fn big_endian(&mut self, high: u8, more_bytes: usize) -> usize {
        (0..more_bytes).fold(high.into(), |value, _| value << 8 | usize::from(self.byte()))
    }

    /// Most first bytes give a small number, as most requests are small.
    fn number(&mut self) -> usize {
        match self.byte() {
            first @ 0..=127 => first.into(),
            first @ 128..=191 => 128 + 8 * usize::from(first - 128),
            first @ 192..=223 => self.big_endian(first - 192, 1),
            first @ 224..=239 => {
                (1usize << (self.byte() % 64)).saturating_add_signed(isize::from(first) - 232)
            }
            first @ 240..=247 => self.big_endian(first - 240, 2),
            first @ 248..=251 => self.big_endian(first - 248, 3),
            252..=255 => self.big_endian(0, 8),
        }
    }

    fn region_size(&mut self) -> usize {
        self.number() % (MAX_FUZZED_REGION + 1)
    }

    fn shape(&mut self) -> Shape {
        let offset = if self.byte() % 4 == HAS_OFFSET { self.number() % OFFSETS } else { 0 };
        Shape { size: self.region_size(), offset }
    }
}

fn decode(bytes: &[u8]) -> Script {
    let mut input = Reader(bytes);
    let heap = input.shape();
    let mut ops = Vec::with_capacity(bytes.len() / 2);
    let mut live: Vec<BlockId> = Vec::new();
    let (mut block, mut heap_bytes, mut regions) = (0, heap.size, 1);
    while !input.0.is_empty() {
        let opcode = input.byte();
        let op = match opcode % 16 {
            low @ (0..=ALLOC_LAST | ALLOC_ZEROED) => {
                let align = Align::from_log2(SHORT_ALIGNS[usize::from(opcode / 16)]);
                Op::Alloc { block, size: input.number(), align, zeroed: low == ALLOC_ZEROED }
            }
            ALLOC_LONG => {
                let (size, align) = (input.number(), Align::from_log2(input.byte()));
                let zeroed = opcode & ZEROED_FLAG != 0;
                match opcode & AT_FLAG {
                    0 => Op::Alloc { block, size, align, zeroed },
                    _ => Op::AllocAt { block, size, align, zeroed, at: input.number() },
                }
            }
            FREE..=FREE_LAST => match input.number().checked_rem(live.len()) {
                Some(index) => Op::Free { block: live.swap_remove(index) },
                None => continue,
            },
            REALLOC..=REALLOC_LAST => {
                match (input.number().checked_rem(live.len()), input.number()) {
                    (Some(index), size) => Op::Realloc { block: live[index], size },
                    (None, _) => continue,
                }
            }
            EXTEND => Op::Extend { by: input.region_size() },
            REGION if opcode & BELOW_FLAG == 0 => Op::Region(input.shape(), Side::Above),
            REGION => Op::Region(input.shape(), Side::Below),
            _ => continue,
        };
        if op.is_alloc() {
            live.push(block);
            block += 1;
        } else if op.grows_heap() {
            let grown = heap_bytes + op.size().unwrap_or(0);
            let more_regions = regions + usize::from(matches!(op, Op::Region(..)));
            if grown > MAX_FUZZED_HEAP || more_regions > MAX_FUZZED_REGIONS {
                continue;
            }
            (heap_bytes, regions) = (grown, more_regions);
        }
        ops.push(op);
    }
    Script { heap, nearest: true, ops }
}

struct Writer(Vec<u8>);

impl Writer {
    fn number(&mut self, value: usize) -> &mut Self {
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
            offset => self.byte(HAS_OFFSET).number(offset),
        }
        .number(shape.size.min(MAX_FUZZED_REGION))
    }
}

impl Script {
    /// Writes whole operations for as long as they fit in `max_len` bytes.
    pub fn encode(&self, max_len: usize) -> Vec<u8> {
        let mut out = Writer(Vec::with_capacity(4 * self.ops.len() + 8));
        out.shape(self.heap);
        let mut live: Vec<BlockId> = Vec::new();
        let mut index_of = vec![0; self.unused_block() as usize];
        for &op in &self.ops {
            let before = out.0.len();
            let block = op.block().unwrap_or(0) as usize;
            if op.is_alloc() {
                index_of[block] = live.len();
                live.push(block as BlockId);
            }
            let long = |zeroed: bool| ALLOC_LONG | if zeroed { ZEROED_FLAG } else { 0 };
            match op {
                Op::Alloc { size, align, zeroed, .. } => {
                    let low = if zeroed { ALLOC_ZEROED } else { ALLOC_LAST };
                    match SHORT_ALIGNS.iter().position(|&log2| log2 == align.log2()) {
                        Some(high) => out.byte((high as u8) << 4 | low).number(size),
                        None => out.byte(long(zeroed)).number(size).byte(align.log2()),
                    }
                }
                Op::AllocAt { size, align, zeroed, at, .. } => {
                    out.byte(long(zeroed) | AT_FLAG).number(size).byte(align.log2()).number(at)
                }
                Op::Free { .. } => {
                    let index = index_of[block];
                    index_of[live[live.len() - 1] as usize] = index;
                    live.swap_remove(index);
                    out.byte(FREE).number(index)
                }
                Op::Realloc { size, .. } => out.byte(REALLOC).number(index_of[block]).number(size),
                Op::Extend { by } => out.byte(EXTEND).number(by.min(MAX_FUZZED_REGION)),
                Op::Region(shape, Side::Above) => out.byte(REGION).shape(shape),
                Op::Region(shape, Side::Below) => out.byte(REGION | BELOW_FLAG).shape(shape),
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
        let text = text::starts_as_trace(bytes).then(|| text::parse(bytes).ok()).flatten();
        text.unwrap_or_else(|| Self::from_script(decode(bytes)))
    }
}

impl<'a> Arbitrary<'a> for Trace {
    /// Takes all the remaining bytes, so put it last among a target's arguments.
    fn arbitrary(input: &mut Unstructured<'a>) -> arbitrary::Result<Self> {
        input.bytes(input.len()).map(Self::from_bytes)
    }
}
