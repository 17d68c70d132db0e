//! The `heapfuzz` program.

heapfuzz_cli::main!(heapfuzz_subjects::catalog());
