//! Prints a test for each published subject, as `export-test` would write it: its adapter must
//! compile with that crate alone, and serve a request from its region.

use heapfuzz::__internal::Origin;

fn main() -> Result<(), heapfuzz::TraceError> {
    let trace: heapfuzz::Trace = "heapfuzz-trace 1\nheap 8K\nalloc a 100\nfree a".parse()?;
    for subject in heapfuzz_subjects::catalog() {
        if subject.origin() == Origin::Published {
            let name = subject.name().replace('-', "_");
            println!("mod exported_{name} {{\n{}}}", trace.to_rust_test(&subject));
        }
    }
    Ok(())
}
