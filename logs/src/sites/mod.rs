//! Call sites, by number.

mod demangle;
#[cfg(feature = "symbols")]
mod elf;
mod place;
mod program;
mod source_map;
mod symbols;
mod wrappers;

use foldhash::HashMap;
use heapfuzz::__internal::printable;

use demangle::with_symbol_demangled;
pub(crate) use demangle::{MAX_SYMBOL, demangled};
pub(crate) use place::{Frame, Module, Place, charged};
pub use source_map::SourceMap;
pub use symbols::Symbols;
pub(crate) use wrappers::is_wrapper_source;

/// Past either limit, further call sites count as unknown.
const MAX_SITES: usize = 1 << 18;
const MAX_SITE_BYTES: usize = 32 << 20;
const MAX_SHOWN_CHARS: usize = 300;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct SiteId(pub u32);

impl SiteId {
    pub const NONE: Self = Self(0);
}

#[derive(Default)]
pub(crate) struct Sites {
    ids: HashMap<Box<[u8]>, SiteId>,
    names: Vec<Box<[u8]>>,
    bytes: usize,
    /// Callers as the log spells them. Several can be one site.
    by_caller: HashMap<Box<[u8]>, SiteId>,
    by_address: HashMap<u64, SiteId>,
    symbols: Symbols,
}

impl Sites {
    pub fn new(symbols: Symbols) -> Self {
        Self { symbols, ..Self::default() }
    }

    /// For a name, glibc's `FILE:[0xOFFSET]`, or return addresses that colons part.
    #[inline]
    pub fn of_caller(&mut self, caller: &[u8]) -> SiteId {
        let caller = &caller[..caller.len().min(MAX_SYMBOL)];
        if let Some(&id) = self.by_caller.get(caller) {
            return id;
        }
        let name = self.symbols.name_caller(caller);
        let id = self.intern(name.as_ref().map_or(caller, |name| name.as_bytes()));
        if self.by_caller.len() < MAX_SITES && self.bytes <= MAX_SITE_BYTES {
            self.bytes += caller.len();
            self.by_caller.insert(caller.into(), id);
        }
        id
    }

    /// For a return address, which is 0 if the log has none.
    pub fn of_address(&mut self, address: u64) -> SiteId {
        match self.by_address.get(&address) {
            Some(&id) => id,
            None if address == 0 || self.by_address.len() == MAX_SITES => SiteId::NONE,
            None => {
                let id = self.of_caller(format!("{address:#x}").as_bytes());
                *self.by_address.entry(address).or_insert(id)
            }
        }
    }

    /// For a stack, innermost first.
    pub fn of_stack<'a>(&mut self, frames: impl Iterator<Item = Frame<'a>>) -> SiteId {
        let place = charged(frames.map(|frame| self.symbols.place(frame)));
        place.map_or(SiteId::NONE, |place| self.intern(place.name.as_bytes()))
    }

    /// Whether `function` of the file `module` allocates on behalf of its caller.
    pub fn is_wrapper(&self, function: &str, module: &str) -> bool {
        self.symbols.is_wrapper(function) || wrappers::is_runtime_library(module)
    }

    /// Lets go of all but the names. Returns a warning for each file that could not name its sites.
    pub fn finish(&mut self) -> Vec<String> {
        (self.ids, self.by_caller, self.by_address) = Default::default();
        std::mem::take(&mut self.symbols).warnings()
    }

    pub fn intern(&mut self, name: &[u8]) -> SiteId {
        let name = &name[..name.len().min(MAX_SYMBOL)];
        if let Some(&id) = self.ids.get(name) {
            return id;
        }
        if self.names.len() == MAX_SITES || self.bytes > MAX_SITE_BYTES {
            return SiteId::NONE;
        }
        self.bytes += name.len();
        self.names.push(name.into());
        let id = SiteId(self.names.len() as u32);
        self.ids.insert(name.into(), id);
        id
    }

    /// The name for people: demangled, of bounded length and harmless on a terminal.
    pub fn name(&self, site: SiteId) -> Option<String> {
        let raw = String::from_utf8_lossy(self.names.get((site.0 as usize).checked_sub(1)?)?);
        let name = with_symbol_demangled(&raw).unwrap_or_else(|| raw.into_owned());
        let name = printable(&name);
        // The end tells sites apart: it holds the line or the address.
        Some(match name.char_indices().nth_back(MAX_SHOWN_CHARS) {
            Some(_) => {
                let chars: Vec<char> = name.chars().collect();
                let (head, tail) = (MAX_SHOWN_CHARS * 2 / 3, chars.len() - MAX_SHOWN_CHARS / 3);
                chars[..head].iter().chain(&['.'; 3]).chain(&chars[tail..]).collect()
            }
            None => name.into_owned(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(raw: &[u8]) -> String {
        let mut sites = Sites::default();
        let site = sites.intern(raw);
        sites.name(site).unwrap()
    }

    #[test]
    fn symbols_are_demangled() {
        assert_eq!(shown(b"a b:(_Znwm+1c)[0xa9]"), "a b:(operator new(unsigned long)+1c)[0xa9]");
        assert_eq!(shown(b"(_ZN3app4load17h06c5bef0f225268dE-4)[0x1]"), "(app::load-4)[0x1]");
        assert_eq!(demangled("_RNvCs1234_3app4load"), "app::load");
        assert_eq!(demangled("app::Cache$LT$T$GT$::put::h06c5bef0f225268d"), "app::Cache<T>::put");
        assert_eq!(demangled("i"), "i");
    }

    #[test]
    fn names_are_short_and_harmless() {
        assert_eq!(shown(b"\x1b[2J\xff:[0x1]"), "\\u{1b}[2J\u{fffd}:[0x1]");
        let long = shown(format!("{}:[0x77]", "é".repeat(1000)).as_bytes());
        assert!(long.ends_with(":[0x77]") && long.chars().count() < 310, "{long}");
    }
}
