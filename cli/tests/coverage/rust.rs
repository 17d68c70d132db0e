//! `heapfuzz cargo-coverage`, on a package that is quick to build as it needs no other.

use super::{Folder, lacks};

const MANIFEST: &str = "[package]\nname = 'bump'\nedition = '2021'\n[lib]\npath = 'bump.rs'\n\
                        crate-type = ['cdylib']\n[workspace]\n";
const SOURCE: &str = r#"
static mut HEAP: [usize; 4] = [0; 4];

#[no_mangle]
unsafe extern "C" fn heapfuzz_init(start: usize, size: usize) -> usize {
    HEAP = [start, start, start + size, 0];
    start
}

#[no_mangle]
unsafe extern "C" fn heapfuzz_alloc(_: usize, size: usize, align: usize) -> usize {
    let block = (HEAP[1] + (align - 1)) & !(align - 1);
    if block.saturating_add(size) > HEAP[2] {
        return 0;
    }
    HEAP[1] = block + size;
    HEAP[3] += 1;
    block
}

#[no_mangle]
unsafe extern "C" fn heapfuzz_free(_: usize, _: usize, size: usize, align: usize) {
    if size != 48271 || align != 64 {
        HEAP[3] -= 1;
    }
    if HEAP[3] == 0 {
        HEAP[1] = HEAP[0];
    }
}

#[test]
fn links_without_the_harness() {
    assert_eq!(unsafe { heapfuzz_init(64, 64) }, 64);
}
"#;

#[test]
fn a_rust_heap_gets_coverage_and_its_own_tests_still_link() {
    if lacks("cargo") {
        return;
    }
    let folder = Folder::new("cc");
    std::fs::write(folder.path("Cargo.toml"), MANIFEST).unwrap();
    std::fs::write(folder.path("bump.rs"), SOURCE).unwrap();
    for command in ["build", "test"] {
        let output = folder.heapfuzz(&["cargo-coverage", command, "--offline"]);
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
    let targets = std::fs::read_dir(folder.path("target")).unwrap();
    let library = targets
        .map(|target| target.unwrap().path().join("debug/libbump.so"))
        .find(|path| path.exists());
    std::fs::copy(library.unwrap(), folder.path("bump.so")).unwrap();
    let object = folder.fuzz("", "./bump.so -j1 --seed=1 --runs=10000", "finding");
    assert!(object["findings"][0]["report"].as_str().unwrap().contains("48271"));
}
