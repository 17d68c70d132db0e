//! Keeps a log's events, in about seven bytes each, so that they can be replayed many times.

use std::fs::File;
use std::io::{self, Write};
use std::ops::ControlFlow;
use std::os::unix::fs::FileExt;

use heapfuzz::__internal::{Align, BlockId, Op, Shape, Side};

use crate::event::Event;
use crate::sites::SiteId;

/// Whole events are gathered up to this size, then moved to a temporary file.
const CHUNK: usize = 4 << 20;

// An event starts with a byte that holds its kind and these flags. Numbers follow as LEB128.
const KIND: u8 = 7;
const ALLOC: u8 = 0;
const ALLOC_AT: u8 = 1;
const FREE: u8 = 2;
const REALLOC: u8 = 3;
const EXTEND: u8 = 4;
const REGION: u8 = 5;
const REGION_BELOW: u8 = 6;
const FAILED: u8 = 1 << 3;
const STATES_ALIGN: u8 = 1 << 4;
const ZEROED: u8 = 1 << 5;
const HAS_SITE: u8 = 1 << 6;
const NOT_NEXT_LINE: u8 = 1 << 7;

/// The address comes last, as a signed step from the one before.
fn has_address(head: u8) -> bool {
    matches!(head & KIND, ALLOC | REALLOC)
}

#[derive(Default)]
pub(crate) struct EventStore {
    file: Option<File>,
    filed_lengths: Vec<usize>,
    newest: Vec<u8>,
    last_line: u64,
    last_address: u64,
    error: Option<io::Error>,
}

impl EventStore {
    pub fn push(&mut self, event: &Event) {
        let flag = |on: bool, flag: u8| if on { flag } else { 0 };
        let (kind, fields): (u8, &[usize]) = match event.op {
            Op::Alloc { block, size, zeroed, .. } => {
                (ALLOC | flag(zeroed, ZEROED), &[block as usize, size])
            }
            Op::AllocAt { block, size, zeroed, at, .. } => {
                (ALLOC_AT | flag(zeroed, ZEROED), &[block as usize, size, at])
            }
            Op::Free { block } => (FREE, &[block as usize]),
            Op::Realloc { block, size } => (REALLOC, &[block as usize, size]),
            Op::Extend { by } => (EXTEND, &[by]),
            Op::Region(Shape { size, offset }, Side::Above) => (REGION, &[size, offset]),
            Op::Region(Shape { size, offset }, Side::Below) => (REGION_BELOW, &[size, offset]),
            other => unreachable!("no reader gives {other:?}"),
        };
        let align = match event.op {
            Op::Alloc { align, .. } | Op::AllocAt { align, .. } if event.states_align => {
                Some(usize::from(align.log2()))
            }
            _ => None,
        };
        let lines = event.line - std::mem::replace(&mut self.last_line, event.line);
        let lines = (lines != 1).then_some(lines as usize);
        let site = (event.site != SiteId::NONE).then_some(event.site.0 as usize);
        self.newest.push(
            kind | flag(event.failed, FAILED)
                | flag(align.is_some(), STATES_ALIGN)
                | flag(site.is_some(), HAS_SITE)
                | flag(lines.is_some(), NOT_NEXT_LINE),
        );
        for number in [lines, site, align].into_iter().flatten().chain(fields.iter().copied()) {
            self.push_number(number as u64);
        }
        if has_address(kind) {
            let last = std::mem::replace(&mut self.last_address, event.address);
            let step = event.address.wrapping_sub(last) as i64;
            self.push_number(((step << 1) ^ (step >> 63)) as u64);
        }
        if self.newest.len() >= CHUNK {
            if self.error.is_none() {
                self.error = self.file_newest().err();
            }
            self.newest.clear();
        }
    }

    #[inline]
    fn push_number(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.newest.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.newest.push(number as u8);
    }

    fn file_newest(&mut self) -> io::Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(tempfile::tempfile()?),
        };
        self.filed_lengths.push(self.newest.len());
        file.write_all(&self.newest)
    }

    /// Fails if an event could not be kept.
    pub fn check(&mut self) -> io::Result<()> {
        self.error.take().map_or(Ok(()), Err)
    }

    /// Visits the events in order, until `visit` breaks. `usual` is the alignment of an
    /// allocation that states none.
    #[inline]
    pub fn try_each<B>(
        &self,
        usual: Align,
        mut visit: impl FnMut(&mut Event) -> ControlFlow<B>,
    ) -> io::Result<Option<B>> {
        let (mut filed, mut offset, mut line, mut address) = (Vec::new(), 0, 0, 0);
        for length in self.filed_lengths.iter().map(Some).chain([None]) {
            let mut chunk = Decoder(match (length, &self.file) {
                (Some(&length), Some(file)) => {
                    filed.resize(length, 0);
                    // At an offset, because forked workers share the file's position.
                    file.read_exact_at(&mut filed, offset)?;
                    offset += length as u64;
                    &filed
                }
                _ => &self.newest,
            });
            while !chunk.0.is_empty() {
                if let ControlFlow::Break(result) =
                    visit(&mut chunk.event(&mut line, &mut address, usual))
                {
                    return Ok(Some(result));
                }
            }
        }
        Ok(None)
    }
}

struct Decoder<'a>(&'a [u8]);

impl Decoder<'_> {
    #[inline]
    fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    #[inline]
    fn number(&mut self) -> usize {
        self.wide_number() as usize
    }

    #[inline]
    fn wide_number(&mut self) -> u64 {
        let (mut number, mut shift) = (0, 0);
        loop {
            let byte = self.byte();
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return number;
            }
            shift += 7;
        }
    }

    #[inline]
    fn event(&mut self, line: &mut u64, last_address: &mut u64, usual: Align) -> Event {
        let head = self.byte();
        let has = |flag: u8| head & flag != 0;
        *line += if has(NOT_NEXT_LINE) { self.number() as u64 } else { 1 };
        let site = if has(HAS_SITE) { SiteId(self.number() as u32) } else { SiteId::NONE };
        let align = if has(STATES_ALIGN) { Align::from_log2(self.byte()) } else { usual };
        let (first, zeroed) = (self.number(), has(ZEROED));
        let block = first as BlockId;
        let op = match head & KIND {
            ALLOC => Op::Alloc { block, size: self.number(), align, zeroed },
            ALLOC_AT => {
                Op::AllocAt { block, size: self.number(), align, zeroed, at: self.number() }
            }
            FREE => Op::Free { block },
            REALLOC => Op::Realloc { block, size: self.number() },
            EXTEND => Op::Extend { by: first },
            REGION => Op::Region(Shape { size: first, offset: self.number() }, Side::Above),
            _ => Op::Region(Shape { size: first, offset: self.number() }, Side::Below),
        };
        let mut address = 0;
        if has_address(head) {
            let step = self.wide_number();
            address = last_address.wrapping_add((step >> 1) ^ (step & 1).wrapping_neg());
            *last_address = address;
        }
        Event {
            op,
            line: *line,
            site,
            address,
            states_align: has(STATES_ALIGN),
            failed: has(FAILED),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn event(n: usize) -> Event {
        let wide = (n as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (n % 64);
        let (block, size) = (n as BlockId, wide as usize);
        let address = if n.is_multiple_of(3) { wide } else { 0 };
        let (align, zeroed) = (Align::from_log2(n as u8), n.is_multiple_of(5));
        let op = match n % 6 {
            0 => Op::Alloc { block, size, align, zeroed },
            1 => Op::AllocAt { block, size, align, zeroed, at: n },
            2 => Op::Free { block },
            3 => Op::Realloc { block, size },
            4 => Op::Extend { by: size },
            _ => Op::Region(Shape { size, offset: n }, [Side::Above, Side::Below][n / 6 % 2]),
        };
        let (line, site) = ((n + n / 7 * 300) as u64, SiteId(block % 11));
        Event { op, line, site, address, states_align: n % 6 < 2, failed: n.is_multiple_of(13) }
    }

    #[test]
    fn events_come_back_from_memory_and_from_the_file() {
        const EVENTS: usize = 1_000_000;
        let mut store = EventStore::default();
        (0..EVENTS).for_each(|n| store.push(&event(n)));
        store.check().unwrap();
        assert!(store.filed_lengths.len() > 1);
        let mut seen = 0;
        let compare = |kept: &mut Event| {
            assert_eq!(*kept, event(seen));
            seen += 1;
            ControlFlow::<()>::Continue(())
        };
        store.try_each(Align::ONE, compare).unwrap();
        assert_eq!(seen, EVENTS);
    }
}
