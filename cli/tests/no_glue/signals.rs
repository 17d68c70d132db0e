//! What an allocator does with signals is no finding.

use crate::Folder;

fn folder() -> Option<Folder> {
    Folder::with_cc().inspect(|folder| folder.write("masks.c", include_str!("masks.c")))
}

#[test]
fn memory_can_be_mapped_with_every_signal_blocked() {
    let Some(folder) = folder() else { return };
    for how in ["--cflags=-DHOW=SIG_BLOCK", "--cflags=-DHOW=SIG_SETMASK"] {
        let result = folder.fuzz(&["masks.c", how, "--contract=threads=yes"], 8, 0);
        assert!(result["ops"].as_u64() > Some(20), "{result}");
    }
}

#[test]
fn taking_the_harnesss_signal_away_is_an_error() {
    let Some(folder) = folder() else { return };
    folder.assert_refused(&["masks.c", "--cflags=-DHOW=SIG_BLOCK -DRESETS"], &["SIGSYS"]);
}
