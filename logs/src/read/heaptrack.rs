//! heaptrack's raw and interpreted files.

use heapfuzz::__internal::BlockId;

use super::console::Reading;
use super::fields::{bare_hex, hex_numbers, words};
use super::stacks::Stacks;
use super::tracker::{Request, Tracker};
use crate::event::narrow;
use crate::stats::Format;

const NEWEST_FILE_VERSION: u64 = 3;

/// A size and a stack, which any number of live blocks can share.
struct Info {
    request: Request,
    newest_live: Option<BlockId>,
}

pub(super) struct Heaptrack {
    file_version: u64,
    raw: bool,
    infos: Vec<Info>,
    /// By block: the next older live one of the same info.
    older: Vec<Option<BlockId>>,
    stacks: Stacks,
}

impl Heaptrack {
    /// Starts on a `v` line.
    pub fn recognise(line: &[u8]) -> Option<Result<Self, String>> {
        let fields = line.strip_prefix(b"v ")?;
        let [tool, file_version] =
            hex_numbers(fields).or_else(|| Some([hex_numbers::<1>(fields)?[0], 0]))?;
        // The tool's version is 0xMMmmpp. Anything else is other text, such as a 3D model.
        if !(0x100..0x100_0000).contains(&tool) {
            return None;
        }
        Some(match file_version {
            ..=NEWEST_FILE_VERSION => Ok(Self {
                file_version,
                raw: false,
                infos: Vec::new(),
                older: Vec::new(),
                stacks: Stacks::default(),
            }),
            _ => Err(format!(
                "heaptrack file version {file_version} is newer than version \
                 {NEWEST_FILE_VERSION}, the last that heapfuzz reads"
            )),
        })
    }

    pub fn format(&self) -> Format {
        if self.raw { Format::HeaptrackRaw } else { Format::Heaptrack }
    }

    pub fn line(&mut self, line: &[u8], tracker: &mut Tracker<'_>) -> Reading {
        let (kind, fields) = match line {
            [b'#', ..] => return Reading::Understood,
            [kind] => (*kind, &[][..]),
            [kind, b' ' | b'\t', fields @ ..] => (*kind, fields),
            _ => return Reading::Foreign,
        };
        match self.record(kind, fields, tracker) {
            None if !matches!(kind, b'+' | b'-' | b'a' | b't') => Reading::Foreign,
            parsed => Reading::of_record(parsed),
        }
    }

    fn record(&mut self, kind: u8, fields: &[u8], tracker: &mut Tracker<'_>) -> Option<()> {
        let has_addresses = self.raw || self.file_version == 0;
        self.raw |= matches!(kind, b'x' | b'm') && self.infos.is_empty();
        match kind {
            b'+' if has_addresses => {
                let [size, trace, address] = hex_numbers(fields)?;
                let request = self.request(size, trace, tracker);
                tracker.malloc(address, request);
            }
            b'-' if has_addresses => tracker.free(hex_numbers::<1>(fields)?[0]),
            b'+' => {
                let info = self.infos.get_mut(narrow(hex_numbers::<1>(fields)?[0]))?;
                let block = tracker.allocate_block(0, info.request);
                self.older.resize(self.older.len().max(block as usize + 1), None);
                self.older[block as usize] = info.newest_live.replace(block);
            }
            b'-' => {
                let info = self.infos.get_mut(narrow(hex_numbers::<1>(fields)?[0]))?;
                let newest = info.newest_live;
                info.newest_live = newest.and_then(|block| self.older[block as usize]);
                tracker.free_block(newest);
            }
            b'a' => {
                let [size, trace] = hex_numbers(fields)?;
                let request = self.request(size, trace, tracker);
                self.infos.push(Info { request, newest_live: None });
            }
            b't' | b'i' | b's' | b'x' | b'm' if tracker.sites.is_none() => {}
            b't' => {
                let [frame, parent] = hex_numbers(fields)?;
                self.stacks.define_trace(frame, narrow(parent));
            }
            b'i' => self.stacks.define_frame(words(fields).map_while(bare_hex)),
            b's' => self.stacks.define_string(self.string(fields).0),
            b'x' => self.stacks.set_executable(self.string(fields).0),
            b'm' => {
                let (name, rest) = match self.file_version {
                    3.. => self.string(fields),
                    _ => fields.split_at(memchr::memchr(b' ', fields).unwrap_or(fields.len())),
                };
                self.stacks.define_module(name, words(rest).map_while(bare_hex));
            }
            b'v' | b'X' | b'I' | b'c' | b'R' | b'S' | b'A' => {}
            _ => return None,
        }
        Some(())
    }

    fn request(&mut self, size: u64, trace: u64, tracker: &mut Tracker<'_>) -> Request {
        let site =
            tracker.sites.as_mut().map(|sites| self.stacks.site(narrow(trace), self.raw, sites));
        Request::of(size).from(site.unwrap_or_default())
    }

    /// The string that `fields` starts with, and what follows it.
    fn string<'a>(&self, fields: &'a [u8]) -> (&'a [u8], &'a [u8]) {
        let sized = || {
            let space = memchr::memchr(b' ', fields).filter(|_| self.file_version >= 3)?;
            let text = &fields[space + 1..];
            Some(text.split_at(narrow(bare_hex(&fields[..space])?).min(text.len())))
        };
        sized().unwrap_or((fields, &[]))
    }
}
