//! The source through which an exported test reaches a subject: its adapter's own, not a copy.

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

#[derive(Clone, Default)]
pub(crate) struct Source {
    /// The adapter's files. With none, the test imports the type and the trait.
    files: Vec<&'static str>,
    /// The type that implements the trait.
    heap: String,
    /// Builds an `Option` of that type over `start` and `size`.
    build: String,
}

impl Source {
    pub fn adapter(files: Vec<&'static str>, heap: String, build: String) -> Self {
        Self { files, heap, build }
    }

    pub fn of_type(path: &str) -> Self {
        Self::adapter(Vec::new(), path.into(), "RegionAllocator::from_region(start, size)".into())
    }

    /// The files define the type, so its path loses its modules.
    pub fn defined_in(self, files: &[&'static str]) -> Self {
        let parts = self.heap.split_inclusive(['<', ',']);
        let heap = parts.map(|path| path.rsplit("::").next().unwrap_or(path)).collect();
        Self { files: files.to_vec(), heap, ..self }
    }

    /// Items that define `Tested` and `build`, and bring the trait into scope.
    pub fn text(&self) -> String {
        let (mut heap, mut text) = (self.heap.as_str(), String::new());
        if self.files.is_empty() {
            // The adapter that `init` writes is a module of the program, which a test cannot import.
            if let Some((program, inner)) = heap.split_once("::")
                && program.ends_with("heapfuzz")
                && inner.starts_with("adapter::")
            {
                text += "// Save this test in tests/.\n#[path = \"heapfuzz/adapter.rs\"]\nmod adapter;\n\n";
                heap = inner;
            }
            heap = heap.strip_prefix("heapfuzz::subject::adapters::offsets::").unwrap_or(heap);
            text += "use heapfuzz::{RegionAllocator, Offsets};\n";
        } else {
            let api = stripped(heapfuzz_allocators::TRAIT_SOURCE).replace("\n\n", "\n");
            text.extend(self.files.iter().map(|file| stripped(file)));
            // Files may share imports.
            let mut seen = std::collections::HashSet::new();
            let lines = text.lines().filter(|&line| !line.starts_with("use ") || seen.insert(line));
            text = lines.flat_map(|line| [line, "\n"]).collect();
            text += &format!("\nuse api::*;\nmod api {{{api}}}\n");
        }
        format!(
            "type Tested = {heap};\n\nunsafe fn build(start: std::ptr::NonNull<u8>, size: usize) -> \
             Option<Tested> {{\n    {}\n}}\n\n{text}",
            self.build
        )
    }
}

/// A file as rustfmt lays it out, without its documentation and the items that are left out.
fn stripped(file: &str) -> String {
    let (mut kept, mut attributes, mut lines) = (String::new(), String::new(), file.lines());
    while let Some(line) = lines.next() {
        let code = line.trim_start();
        let item = code
            .strip_prefix("pub")
            .map_or(code, |rest| rest.split_once(' ').unwrap_or_default().1);
        if code.starts_with("#[") {
            attributes += &format!("{line}\n");
        } else if LEFT_OUT.iter().any(|start| item.starts_with(start)) {
            let is_last = |last: &str| {
                last.len() - last.trim_start().len() == line.len() - code.len()
                    && last.ends_with(['}', ';'])
            };
            std::iter::once(line).chain(&mut lines).find(|last| is_last(last));
            attributes.clear();
        } else if !code.starts_with("///") && !code.starts_with("//!") {
            kept += &std::mem::take(&mut attributes);
            kept += &(line.replace("use super::", "use ") + "\n");
        }
    }
    kept.replace("\n\n\n", "\n\n")
}
