//! What the 64-bit command says without its 32-bit build. `.ci/test-32` tests the two together.

use crate::{Folder, assert_has};

#[test]
fn it_says_what_to_install() {
    let Some(folder) = Folder::with_compiler("cc", &["-m32"]) else { return };
    folder.build_library(&["-m32"]);
    // A link of its own, far from any 32-bit build. A copy could still be open for writing.
    let place = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let program = place.path().join("heapfuzz");
    std::fs::hard_link(env!("CARGO_BIN_EXE_heapfuzz"), &program).unwrap();
    for subject in [&["pool.so"][..], &["pool.c", "--cflags=-m32"]] {
        let mut command = folder.command(program.to_str().unwrap());
        let [_, errors] =
            folder.output(command.env_remove("HEAPFUZZ_32").arg("fuzz").args(subject), 2);
        assert_has(&errors.into(), &["rustup target add i686-unknown-linux-gnu", ".ci/setup-32"]);
    }
}

#[test]
fn a_64_bit_program_is_not_taken_for_the_32_bit_one() {
    let mut folder = Folder::new();
    folder.variables.push(("HEAPFUZZ_32", env!("CARGO_BIN_EXE_heapfuzz").into()));
    folder.assert_refused(&["pool.c", "--cflags=-m32"], &["HEAPFUZZ_32", "no 32-bit program"]);
}

#[test]
fn a_library_for_another_processor_is_named() {
    let Some(folder) = Folder::with_cc() else { return };
    folder.build_library(&[]);
    let mut library = std::fs::read(folder.path("pool.so")).unwrap();
    // The header's `e_machine`.
    library[18] = 183;
    std::fs::write(folder.path("pool.so"), library).unwrap();
    folder.assert_refused(&["pool.so"], &["Aarch64", "give its source"]);
}

#[test]
fn a_32_bit_program_of_another_version_is_refused() {
    let Some(mut folder) = Folder::with_compiler("cc", &["-m32"]) else { return };
    folder
        .write("old.c", "int puts(const char *);\nint main(void) { puts(\"heapfuzz 0.0.1\"); }\n");
    folder.output(folder.command("cc").args(["-m32", "old.c", "-o", "old"]), 0);
    folder.variables.push(("HEAPFUZZ_32", "old".into()));
    folder.assert_refused(&["pool.c", "--cflags=-m32"], &["another version", "heapfuzz 0.0.1"]);
}
