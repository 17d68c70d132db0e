//! The source through which an exported test reaches a subject: its adapter's own, not a copy.

use super::items::without_items;

/// Items that need the harness or other files, by how they start.
const LEFT_OUT: [&str; 7] = [
    "fn contract(",
    "fn subject",
    "use heapfuzz",
    "use crate::",
    "use self::",
    "mod ",
    "const SOURCE",
];

/// Where the harness's own types are defined, and the public module that a test finds them in.
const PUBLIC_PATHS: [(&str, &str); 2] = [
    ("heapfuzz::subject::adapters::offsets::", "heapfuzz::"),
    ("heapfuzz::subject::adapters::child::", "heapfuzz::__internal::"),
];

#[derive(Clone, Default)]
pub(crate) struct Source {
    /// The adapter's files. With none, the test imports the type and the trait.
    files: Vec<&'static str>,
    /// The harness's adapter that theirs goes through, which gets a module of its own.
    outer: Vec<&'static str>,
    /// The type that implements the trait.
    heap: String,
    /// Builds an `Option` of that type over `start` and `size`.
    build: String,
    /// The functions of a plug-in.
    symbols: Vec<String>,
}

/// `name` with each path in it changed, such as the two of `a::B<c::D>`.
fn with_paths<'a>(name: &'a str, change: impl FnMut(&'a str) -> String) -> String {
    name.split_inclusive(['<', ',', ' ']).map(change).collect()
}

/// Loads a malloc-style library. Linking would give the standard names to the C library.
fn loading(functions: &[(String, String)]) -> String {
    let arms: String = functions
        .iter()
        .map(|(role, name)| format!("{role:?} => {:?}, ", format!("{name}\0")))
        .collect();
    format!(
        "// Name the library when you run the test, for example: \
         rustc --edition 2021 --test this.rs && ALLOCATOR=./allocator.so ./this\n    \
         unsafe extern \"C\" {{\n        \
         fn dlopen(path: *const u8, flags: i32) -> *mut u8;\n        \
         fn dlsym(library: *mut u8, name: *const u8) -> Option<unsafe extern \"C\" fn()>;\n    }}\n    \
         let path = std::env::var(\"ALLOCATOR\").expect(\"ALLOCATOR names the library\") + \"\\0\";\n    \
         let (now, own_symbols_first) = (2, 8);\n    \
         let library = dlopen(path.as_ptr(), now | own_symbols_first);\n    \
         assert!(!library.is_null(), \"the library cannot be loaded\");\n    \
         let symbol = |role: &str| Some(match role {{ {arms}_ => return None }});\n    \
         Some(Malloc::find(&|role| dlsym(library, symbol(role)?.as_ptr())).unwrap().initialised())"
    )
}

impl Source {
    pub fn adapter(files: Vec<&'static str>, heap: String, build: String) -> Self {
        Self { files, heap, build, ..Self::default() }
    }

    pub fn of_type(path: &str) -> Self {
        Self::adapter(Vec::new(), path.into(), "RegionAllocator::from_region(start, size)".into())
    }

    pub fn with_symbols(self, symbols: &[String]) -> Self {
        Self { symbols: symbols.to_vec(), ..self }
    }

    pub fn symbols(&self) -> &[String] {
        &self.symbols
    }

    /// For the adapter of a `GlobalAlloc`: `build` gives an `Option<Box<_>>` of the type `allocator`.
    pub fn built_by(self, allocator: &str, build: &str) -> Self {
        Self {
            heap: format!("Global<{allocator}>"),
            build: format!("({build}).map(Global::new)"),
            ..self
        }
    }

    /// The files define the type, so its path loses its modules.
    pub fn defined_in(self, files: &[&'static str]) -> Self {
        let heap = with_paths(&self.heap, |path| path.rsplit("::").next().unwrap_or(path).into());
        let child = heap.starts_with("Child<").then_some(include_str!("adapters/child.rs"));
        let outer = self.files.into_iter().chain(child).collect();
        Self { files: files.to_vec(), outer, heap, ..self }
    }

    /// Items that define `Tested` and `build`, and bring the trait into scope. `functions` are
    /// those of a malloc-style library, each with its role.
    pub fn text(&self, functions: &[(String, String)]) -> String {
        let mut needs_adapter = false;
        let heap = with_paths(&self.heap, |path| match path.split_once("::") {
            // The adapter that `init` writes is a module of the program, which a test cannot import.
            Some((program, inner))
                if program.ends_with("heapfuzz") && inner.starts_with("adapter::") =>
            {
                needs_adapter = true;
                inner.into()
            }
            Some(("heapfuzz_allocators", inner)) => {
                format!("heapfuzz_allocators::{}", inner.rsplit("::").next().unwrap_or(inner))
            }
            _ => PUBLIC_PATHS
                .iter()
                .fold(path.into(), |path: String, (own, public)| path.replace(own, public)),
        });
        let mut text: String = self.files.iter().map(|file| stripped(file)).collect();
        if self.files.is_empty() {
            text += "use heapfuzz::RegionAllocator;\n";
        } else {
            let api = stripped(heapfuzz_allocators::TRAIT_SOURCE).replace("\n\n", "\n");
            // Files may share imports.
            let mut seen = std::collections::HashSet::new();
            let lines = text.lines().filter(|&line| !line.starts_with("use ") || seen.insert(line));
            text = lines.flat_map(|line| [line, "\n"]).collect();
            for outer in self.outer.iter().map(|file| stripped(file)) {
                text += &format!("\nuse outer::*;\nmod outer {{\nuse super::api::*;\n{outer}}}\n");
            }
            text += &format!("\nuse api::*;\nmod api {{{api}}}\n");
        }
        if needs_adapter {
            text.insert_str(
                0,
                "// Save this test in tests/.\n#[path = \"heapfuzz/adapter.rs\"]\nmod adapter;\n\n",
            );
        }
        let build = if functions.is_empty() || !self.build.is_empty() {
            self.build.clone()
        } else {
            loading(functions)
        };
        format!(
            "type Tested = {heap};\n\nunsafe fn build(start: std::ptr::NonNull<u8>, size: usize) -> \
             Option<Tested> {{\n    {build}\n}}\n\n{text}"
        )
    }
}

/// A file without its documentation and the items that are left out.
fn stripped(file: &str) -> String {
    without_items(file, &LEFT_OUT).replace("use super::", "use ").replace("\n\n\n", "\n\n")
}
