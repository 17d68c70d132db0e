//! Compiles the C allocator with the coverage that libFuzzer steers by.

const SOURCES: [&str; 3] = ["../heap.c", "../heapfuzz_glue.c", "../heap.h"];

fn main() {
    SOURCES.iter().for_each(|file| println!("cargo::rerun-if-changed={file}"));
    println!("cargo::rerun-if-env-changed=CC");
    let mut build = cc::Build::new();
    if std::env::var_os("CC").is_none() {
        build.compiler("clang");
    }
    if build.get_compiler().is_like_clang() {
        build.flag("-fsanitize=fuzzer-no-link");
    } else {
        println!("cargo::warning=only clang gives libFuzzer the C code's coverage");
    }
    let files = SOURCES.iter().filter(|file| file.ends_with(".c"));
    build.files(files).include("../../../harness/include").compile("heap");
}
