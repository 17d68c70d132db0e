//! What `heapfuzz record` writes. Numbers are hex without a prefix.
//!
//! ```text
//! heapfuzz-record 1 SESSION PID     a program starts; an exec starts another
//! m START END BIAS BUILD_ID PATH    a loaded file; the build id is `-` if it has none
//! s STACK ADDRESS...                defines a stack, innermost first; the number can be reused
//! + ADDRESS SIZE STACK              malloc; the address is 0 if it failed
//! c ADDRESS SIZE STACK              calloc
//! a ADDRESS SIZE STACK ALIGN        an aligned allocation
//! r ADDRESS SIZE STACK OLD          realloc
//! - ADDRESS                         free
//! !                                 the file could not grow, and recording stopped
//! ```

use foldhash::HashMap;

use super::console::Reading;
use super::fields::{bare_hex, hex_numbers, words};
use super::modules::Modules;
use super::tracker::{Request, Tracker};
use crate::quirks::Quirk;
use crate::sites::SiteId;

const HEADING: &[u8] = b"heapfuzz-record ";
const MAX_STACKS: u64 = 1 << 20;

#[derive(Default)]
pub(super) struct Recorded {
    modules: Modules,
    sites: HashMap<u64, SiteId>,
}

impl Recorded {
    pub fn recognise(line: &[u8]) -> Option<Result<Self, String>> {
        Some(match words(line.strip_prefix(HEADING)?).next()? {
            b"1" => Ok(Self::default()),
            _ => Err("a later release of heapfuzz recorded this log: use that release".into()),
        })
    }

    #[inline]
    pub fn line(&mut self, line: &[u8], tracker: &mut Tracker<'_>) -> Reading {
        match line {
            [kind @ (b'+' | b'-' | b'c' | b'a' | b'r' | b's' | b'm'), b' ', fields @ ..] => {
                return Reading::of_record(self.record(*kind, fields, tracker));
            }
            b"!" => tracker.note(Quirk::RecordsLost),
            _ if line.starts_with(HEADING) => {
                *self = Self::default();
                tracker.reboot();
            }
            _ => return Reading::Foreign,
        }
        Reading::Understood
    }

    #[inline]
    fn record(&mut self, kind: u8, fields: &[u8], tracker: &mut Tracker<'_>) -> Option<()> {
        let site = |stack| self.sites.get(&stack).copied().unwrap_or_default();
        match kind {
            b'-' => tracker.free(bare_hex(fields)?),
            b'+' | b'c' => {
                let [address, size, stack] = hex_numbers(fields)?;
                let request = Request { zeroed: kind == b'c', ..Request::of(size) };
                tracker.malloc(address, request.from(site(stack)));
            }
            b'a' => {
                let [address, size, stack, align] = hex_numbers(fields)?;
                tracker.malloc(address, Request::aligned(size, align).from(site(stack)));
            }
            b'r' => {
                let [address, size, stack, old] = hex_numbers(fields)?;
                tracker.realloc(old, address, Request::of(size).from(site(stack)));
            }
            b's' => {
                let mut numbers = words(fields).map_while(bare_hex);
                let stack = numbers.next().filter(|&stack| stack <= MAX_STACKS)?;
                if let Some(sites) = &mut tracker.sites {
                    let frames = numbers.map(|address| self.modules.frame(address));
                    self.sites.insert(stack, sites.of_stack(frames));
                }
            }
            _ => {
                let mut fields = fields.splitn(5, |&byte| byte == b' ');
                let mut number = || bare_hex(fields.next()?);
                let (start, end, bias) = (number()?, number()?, number()?);
                let build_id = fields.next()?.chunks(2).map_while(bare_hex).map(|byte| byte as u8);
                self.modules.add(start..end, bias, fields.next()?, build_id.collect());
            }
        }
        Some(())
    }
}
