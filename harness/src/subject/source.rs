//! The source through which an exported test reaches a subject: its adapter's own, not a copy.

use std::collections::HashSet;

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

/// Where the harness defines types that a test finds at the crate's root.
const OWN_MODULES: [&str; 2] =
    ["heapfuzz::subject::adapters::offsets::", "heapfuzz::subject::adapters::child::"];

/// What a test without its adapter's files imports.
const IMPORTED_API: &str =
    "\npub use heapfuzz::{ChildAllocator, Parent, RegionAllocator, Unsupported};\n";

#[derive(Clone, Default)]
pub(crate) struct Source {
    /// The user's files that define the type. With none, the test imports it.
    files: Vec<&'static str>,
    /// The harness's adapter, if the type goes through one. It gets a module of its own.
    adapter: Option<&'static str>,
    /// Whether the type implements `ChildAllocator`.
    is_child: bool,
    /// The type that implements the trait.
    heap: String,
    /// Builds an `Option` of that type over `start` and `size`.
    build: String,
    /// Whether `build` has a `compile_error!` in place of what only the user knows.
    needs_a_line: bool,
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
         fn dlsym(library: *mut u8, name: *const u8) -> Option<unsafe extern \"C\" fn()>;\n        \
         safe fn __errno_location() -> *mut i32;\n    }}\n    \
         let path = std::env::var(\"ALLOCATOR\").expect(\"ALLOCATOR names the library\") + \"\\0\";\n    \
         let (now, own_symbols_first) = (2, 8);\n    \
         let library = dlopen(path.as_ptr(), now | own_symbols_first);\n    \
         assert!(!library.is_null(), \"the library cannot be loaded\");\n    \
         let symbol = |role: &str| Some(match role {{ {arms}_ => return None }});\n    \
         let malloc = Malloc::find(&|role| dlsym(library, symbol(role)?.as_ptr())).unwrap();\n    \
         Some(malloc.watching(Some(__errno_location)).initialised())"
    )
}

impl Source {
    pub fn adapter(file: &'static str, heap: String, build: String) -> Self {
        Self { adapter: Some(file), heap, build, ..Self::default() }
    }

    pub fn of_type(path: &str) -> Self {
        let build = "RegionAllocator::from_region(start, size)".into();
        Self { heap: path.into(), build, ..Self::default() }
    }

    pub fn of_child(path: &str) -> Self {
        let file = include_str!("adapters/child_heap.rs");
        let source = Self::adapter(file, format!("ChildHeap<{path}>"), "ChildHeap::new()".into());
        Self { is_child: true, ..source }
    }

    pub fn needing_a_line(self, needs_a_line: bool) -> Self {
        Self { needs_a_line, ..self }
    }

    pub fn needs_a_line(&self) -> bool {
        self.needs_a_line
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
            needs_a_line: false,
            ..self
        }
    }

    /// The files define the type, so its path loses its modules.
    pub fn defined_in(self, files: &[&'static str]) -> Self {
        let heap = with_paths(&self.heap, |path| path.rsplit("::").next().unwrap_or(path).into());
        Self { files: files.to_vec(), heap, ..self }
    }

    /// Items that define `Tested`, `build` and the module `heap_trait`. `functions` are those of a
    /// malloc-style library, each with its role.
    pub fn text(&self, functions: &[(String, String)]) -> String {
        let heap = with_paths(&self.heap, path_in_test);
        let build = if self.build.is_empty() { loading(functions) } else { self.build.clone() };
        let mut text = format!(
            "type Tested = {heap};\n\nunsafe fn build(start: std::ptr::NonNull<u8>, size: usize) -> \
             Option<Tested> {{\n    {build}\n}}\n\n"
        );
        if self.heap.split(['<', ',', ' ']).any(|path| in_generated_adapter(path).is_some()) {
            text +=
                "// Save this test in tests/.\n#[path = \"heapfuzz/adapter.rs\"]\nmod adapter;\n\n";
        }
        text += &self.users_files();
        if let Some(adapter) = self.adapter.map(stripped) {
            let imports = "use super::api::*;\nuse super::heap_trait::*;\n";
            text += &format!("\nuse outer::*;\nmod outer {{\n{imports}{adapter}}}\n");
        }
        let heap_trait = stripped(include_str!("heap.rs")).replace("\n\n", "\n");
        text += &format!("\nmod heap_trait {{\nuse super::api::*;{heap_trait}}}\n");
        text + &format!("\nuse api::*;\nmod api {{{}}}\n", self.api())
    }

    /// They may share imports, which must stand only once.
    fn users_files(&self) -> String {
        let joined: String = self.files.iter().map(|file| stripped(file)).collect();
        let mut imports = HashSet::new();
        let lines =
            joined.lines().filter(|&line| !line.starts_with("use ") || imports.insert(line));
        lines.flat_map(|line| [line, "\n"]).collect()
    }

    /// The public traits: heapfuzz's own if an imported type implements one, and else a copy.
    fn api(&self) -> String {
        let implements_ours = self.adapter.is_none() || self.is_child;
        if implements_ours && self.files.is_empty() {
            return IMPORTED_API.into();
        }
        let mut api = stripped(heapfuzz_allocators::TRAIT_SOURCE).replace("\n\n", "\n");
        if self.is_child {
            let child = stripped(include_str!("adapters/child.rs"));
            api +=
                &format!("pub use child::*;\nmod child {{\nuse super::Unsupported;\n{child}}}\n");
        }
        api
    }
}

/// The adapter that `init` writes is a module of the program, which a test cannot import. This
/// gives the rest of a path that leads into it.
fn in_generated_adapter(path: &str) -> Option<&str> {
    let (program, inner) = path.split_once("::")?;
    (program.ends_with("heapfuzz") && inner.starts_with("adapter::")).then_some(inner)
}

/// How a test names the type that is defined at `path`.
fn path_in_test(path: &str) -> String {
    if let Some(inner) = in_generated_adapter(path) {
        return inner.into();
    }
    if let Some(inner) = path.strip_prefix("heapfuzz_allocators::") {
        return format!("heapfuzz_allocators::{}", inner.rsplit("::").next().unwrap_or(inner));
    }
    OWN_MODULES.iter().fold(path.into(), |path: String, own| path.replace(own, "heapfuzz::"))
}

/// A file without its documentation and the items that are left out.
fn stripped(file: &str) -> String {
    without_items(file, &LEFT_OUT).replace("use super::", "use ").replace("\n\n\n", "\n\n")
}
