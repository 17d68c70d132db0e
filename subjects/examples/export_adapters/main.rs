//! Prints tests as `export-test` would write them, for `.ci/exported-tests`.
//!
//! Each published subject gets one that must pass: its adapter must compile with that crate alone,
//! and serve a request from its region. Each fault of the two adapters here gets a module
//! `faulty_NAME`, whose test must fail, and `sound_NAME`, the same on the sound form.

mod arena;
mod slots;

use std::error::Error;

use heapfuzz::__internal::Origin;
use heapfuzz::{Harness, Kind, Subject, Trace};

fn trace(lines: &str) -> Result<Trace, Box<dyn Error>> {
    Ok(format!("heapfuzz-trace 2\n{}", lines.replace("; ", "\n")).parse()?)
}

fn print_pair(subject: &Subject, kind: Kind, lines: &str) -> Result<(), Box<dyn Error>> {
    let (name, outcome) = (subject.name(), Harness::new(subject).replay(&trace(lines)?)?);
    let finding = outcome.findings().iter().find(|finding| finding.kind() == kind);
    let faulty = finding
        .ok_or_else(|| format!("{name} has no {kind}: {:?}", outcome.findings()))?
        .to_rust_test();
    let mended = |line: &str| match line.starts_with("type Tested") {
        true => line.replace(char::is_numeric, "0") + "\n",
        false => format!("{line}\n"),
    };
    let sound: String = faulty.lines().map(mended).collect();
    println!("mod faulty_{name} {{\n{faulty}}}\nmod sound_{name} {{\n{sound}}}");
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let plain = trace("heap 8K; alloc a 100; free a")?;
    for subject in heapfuzz_subjects::catalog() {
        if subject.origin() == Origin::Published {
            let name = subject.name().replace('-', "_");
            println!("mod exported_{name} {{\n{}}}", plain.to_rust_test(&subject));
        }
    }
    let locked = heapfuzz_subjects::find("locked-hole-list").ok_or("no locked subject")?;
    let race =
        "heap 8K; thread 1; alloc a 8; race; free a; thread 2; alloc b 8; join; exit 1; free b";
    println!("mod exported_locked {{\n{}}}", trace(race)?.to_rust_test(&locked));

    let scoped = "heap 1M; alloc a 8; alloc b 8; enter; alloc c 8; free a; leave; alloc d 8";
    print_pair(&arena::subject::<{ arena::LEAVES_TOO_MUCH }>("scope"), Kind::Overlap, scoped)?;
    let reset = "heap 1M; alloc a 8; reset";
    print_pair(&arena::subject::<{ arena::FORGETS_CHUNK }>("reset"), Kind::Leak, reset)?;
    let resized = "heap 1M; alloc a 8; resize a 64 align 8 zeroed";
    print_pair(&arena::subject::<{ arena::GROWS_DIRTY }>("resize"), Kind::NotZeroed, resized)?;
    let failed = "heap 1M; fail; alloc a 8; alloc b 8";
    print_pair(&arena::subject::<{ arena::STAYS_BROKEN }>("fail"), Kind::FalseOom, failed)?;

    let copied = "heap 1M; alloc a 16; alloc b 16; realloc a 64";
    print_pair(&slots::subject::<{ slots::COPIES_NEW_SIZE }>("over_read"), Kind::OverRead, copied)?;
    let moved = "heap 1M; alloc a 8; thread 1; free a";
    print_pair(&slots::subject::<{ slots::FREES_ONLY_OWN }>("thread"), Kind::Panic, moved)?;
    let race = "heap 1M; race; alloc a 8; thread 1; alloc b 8; join";
    print_pair(&slots::subject::<{ slots::TAKES_NO_LOCK }>("race"), Kind::Overlap, race)
}
