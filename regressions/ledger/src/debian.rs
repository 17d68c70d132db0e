//! The subjects that come from Debian's packages.

use std::path::Path;
use std::process::Command;

use crate::error::Result;
use crate::programs::Programs;

const MIMALLOC: &str = "/usr/lib/x86_64-linux-gnu/libmimalloc.so.2.0";
const NEWLIB: &str = "/usr/src/newlib/newlib-3.3.0.tar.xz";
/// newlib compiles the file once for each function. Outside newlib, it needs a name for `sbrk`.
const NANO_FLAGS: &str = "--cflags=-DDEFINE_MALLOC -DDEFINE_FREE -DDEFINE_REALLOC -DDEFINE_CALLOC \
                          -DDEFINE_MALLOC_USABLE_SIZE -D_sbrk_r=sbrk -include unistd.h";

fn is_installed(package: &str, version: &str) -> bool {
    let query = Command::new("dpkg-query").args(["-W", "-f=${Version}", package]).output();
    query.is_ok_and(|output| output.stdout.starts_with(version.as_bytes()))
}

/// Adds those that are installed, in the versions that have the bugs.
pub fn add_subjects(programs: &mut Programs) -> Result<()> {
    if Path::new(MIMALLOC).exists() && is_installed("libmimalloc2.0:amd64", "2.0.9") {
        programs.add_file("debian-mimalloc-2.0.9", vec![MIMALLOC.into()]);
    }
    if Path::new(NEWLIB).exists() {
        let source = programs.scratch().join("nano-mallocr.c");
        let status = Command::new("tar")
            .args(["-xOf", NEWLIB, "--wildcards", "*/libc/stdlib/nano-mallocr.c"])
            .stdout(std::fs::File::create(&source)?)
            .status()?;
        if !status.success() {
            return Err(format!("tar could not take nano-mallocr.c from {NEWLIB}").into());
        }
        programs.add_file("newlib-nano-3.3.0", vec![source.into(), NANO_FLAGS.into()]);
    }
    Ok(())
}
