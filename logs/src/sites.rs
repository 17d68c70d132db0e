//! Call sites, by number.

use foldhash::HashMap;
use heapfuzz::__internal::printable;

/// Past either limit, further call sites count as unknown.
const MAX_SITES: usize = 1 << 18;
const MAX_SITE_BYTES: usize = 32 << 20;
/// Longer symbols are cut, which leaves them mangled.
pub(crate) const MAX_SYMBOL: usize = 4096;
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
}

impl Sites {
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

/// For mtrace's `FILE:(SYMBOL+OFFSET)[ADDRESS]`.
fn with_symbol_demangled(caller: &str) -> Option<String> {
    let close = caller.rfind(")[")?;
    let start = caller[..close].rfind('(')? + 1;
    let end = start + caller[start..close].rfind(['+', '-']).unwrap_or(close - start);
    Some(format!("{}{}{}", &caller[..start], demangled(&caller[start..end]), &caller[end..]))
}

/// A Rust or C++ symbol as it was written in the source. Any other text is unchanged.
pub(crate) fn demangled(symbol: &str) -> String {
    let rust = |symbol: &str| Some(format!("{:#}", rustc_demangle::try_demangle(symbol).ok()?));
    let cpp = || {
        let mut name = Bounded(String::new());
        let parsed = cpp_demangle::Symbol::new(symbol).ok()?;
        parsed.structured_demangle(&mut name, &Default::default()).ok()?;
        Some(name.0)
    };
    let name = if symbol.starts_with("_Z") || symbol.starts_with("_R") {
        rust(symbol).or_else(cpp)
    } else {
        remangled(symbol).and_then(|symbol| rust(&symbol))
    };
    name.unwrap_or_else(|| symbol.to_owned())
}

/// heaptrack demangles Rust's legacy symbols as C++, which leaves their hash and `$LT$` escapes.
fn remangled(symbol: &str) -> Option<String> {
    let hash = symbol.rsplit_once("::h")?.1;
    (hash.len() == 16 && hash.bytes().all(|byte| byte.is_ascii_hexdigit())).then(|| {
        let parts: String =
            symbol.split("::").map(|part| format!("{}{part}", part.len())).collect();
        format!("_ZN{parts}E")
    })
}

/// Back-references let a short C++ symbol stand for a name of any length.
struct Bounded(String);

impl std::fmt::Write for Bounded {
    fn write_str(&mut self, text: &str) -> std::fmt::Result {
        self.0.push_str(text);
        if self.0.len() > 4 * MAX_SYMBOL { Err(std::fmt::Error) } else { Ok(()) }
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
