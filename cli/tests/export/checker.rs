//! The checker of exported C programs compiles without a warning, as the files that it is.

use std::process::Command;

use crate::{CRATE, has_compiler, printed};

const STRICT: [&str; 5] = ["-Wall", "-Wextra", "-Wundef", "-Werror", "-c"];
const HEAPS: [[&str; 3]; 3] = [
    ["-DHAS_REGIONS=1", "-DHAS_BACKING=0", "-DHAS_ATTEMPTS=0"],
    ["-DHAS_REGIONS=0", "-DHAS_BACKING=0", "-DHAS_ATTEMPTS=0"],
    ["-DHAS_REGIONS=0", "-DHAS_BACKING=1", "-DHAS_ATTEMPTS=1"],
];

#[test]
fn every_part_compiles_without_a_warning() {
    let folder = tempfile::tempdir().unwrap();
    for compiler in ["cc", "clang"].into_iter().filter(|compiler| has_compiler(compiler, &[])) {
        for heap in HEAPS {
            let output = Command::new(compiler)
                .args(STRICT)
                .args(heap)
                .arg(format!("-I{CRATE}/../harness/src/finding/export/c/checker"))
                .arg(format!("{CRATE}/tests/export/checker.c"))
                .current_dir(&folder)
                .output()
                .unwrap();
            assert!(output.status.success(), "{compiler} {heap:?}: {}", printed(&output));
        }
    }
}
