//! Cuts the code out of the guide. A block is named by the word after its language.

use std::fs;
use std::path::PathBuf;

/// A link to the page, so that `cargo package` takes it along.
const PAGE: &str = "your-allocator.md";

fn main() -> std::io::Result<()> {
    println!("cargo::rerun-if-changed={PAGE}");
    let page = fs::read_to_string(PAGE)?;
    let blocks: Vec<(&str, &str)> =
        page.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n')).collect();
    let block = |label: &str| {
        let found = blocks.iter().find(|(found, _)| *found == label);
        found.unwrap_or_else(|| panic!("the guide has no block `{label}`")).1
    };

    // `include!` takes no attribute of a crate.
    let leaky = block("rust src/lib.rs").replace("#![no_std]", "");
    let diff = block("diff src/lib.rs");
    let side = |sign| diff.lines().find_map(|line| line.strip_prefix(sign)).expect("one line each");
    let files = [
        ("leaky.rs", &*leaky),
        ("fixed.rs", &leaky.replace(side('-'), side('+'))),
        ("adapter.rs", block("rust tests/heapfuzz/adapter.rs")),
        ("report.txt", block("text report")),
        ("ready_adapters.rs", block("rust ready_adapters.rs")),
        ("harness.rs", block("rust harness.rs")),
        ("proptest.rs", block("rust proptest.rs")),
    ];
    let rust_blocks = blocks.iter().filter(|(label, _)| label.starts_with("rust")).count();
    assert_eq!(rust_blocks, 5, "every Rust block of the guide must be compiled here");
    let out = PathBuf::from(std::env::var_os("OUT_DIR").expect("cargo sets it"));
    files.into_iter().try_for_each(|(name, text)| fs::write(out.join(name), text))
}
