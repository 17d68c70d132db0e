//! Symbols as they were written in the source.

/// Longer symbols are cut, which leaves them mangled.
pub(crate) const MAX_SYMBOL: usize = 4096;

/// For mtrace's `FILE:(SYMBOL+OFFSET)[ADDRESS]`.
pub(super) fn with_symbol_demangled(caller: &str) -> Option<String> {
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
