//! Which function gets which role.

use serde_json::{Value, json};

use crate::{Folder, assert_has};

#[track_caller]
fn functions(folder: &Folder, arguments: &[&str]) -> Value {
    folder.fuzz(arguments, 5, 0)["subjects"][0]["functions"].take()
}

fn behind(prefix: &str) -> Value {
    json!({
        "malloc": format!("{prefix}malloc"),
        "free": format!("{prefix}free"),
        "calloc": format!("{prefix}calloc"),
        "usable_size": format!("{prefix}malloc_usable_size"),
    })
}

#[test]
fn a_prefix_is_found_and_shown() {
    let Some(folder) = Folder::with_cc() else { return };
    folder.build_library(&["-DPREFIX=t_"]);
    assert_eq!(functions(&folder, &["pool.so"]), behind("t_"));
    let [text, _] = folder.text(&["fuzz", "pool.so", "--runs=1", "--jobs=1"], 0);
    assert_has(&text.into(), &["malloc=t_malloc, free=t_free", "give --names check=t_check"]);
}

#[test]
fn bare_names_win() {
    let Some(folder) = Folder::with_cc() else { return };
    assert_eq!(functions(&folder, &["pool.c", "--cflags=-DSECOND_HEAP"]), behind(""));
}

#[test]
fn two_prefixes_need_a_choice() {
    let Some(folder) = Folder::with_cc() else { return };
    folder.build_library(&["-DPREFIX=t_", "-DSECOND_HEAP"]);
    let choices = ["--names malloc=t_malloc,free=t_free", "malloc=spare_malloc,free=spare_free"];
    folder.assert_refused(&["pool.so"], &["pool.so", "ambiguous", choices[0], choices[1]]);
    assert_eq!(functions(&folder, &["pool.so", "--names", "malloc=t_malloc"]), behind("t_"));
    // It refuses everything, and must not borrow the other heap's calloc.
    let spare = folder.fuzz(&["pool.so", "--names", "free=spare_free"], 5, 3);
    let alone = json!({ "malloc": "spare_malloc", "free": "spare_free" });
    assert_eq!(spare["subjects"][0]["functions"], alone);
}

#[test]
fn names_add_override_and_remove() {
    let Some(folder) = Folder::with_cc() else { return };
    folder.build_library(&["-DPREFIX=t_", "-Dt_malloc=get"]);
    folder.assert_refused(&["pool.so"], &["no function for malloc,", "--names malloc=FUNCTION."]);
    let found =
        functions(&folder, &["pool.so", "--names=malloc=get,calloc=", "--names=check=t_check"]);
    let wanted = json!({
        "malloc": "get", "free": "t_free", "usable_size": "t_malloc_usable_size", "check": "t_check",
    });
    assert_eq!(found, wanted);
}

#[test]
fn only_the_librarys_own_functions_count() {
    let Some(folder) = Folder::with_cc() else { return };
    folder.build_library(&[
        "-DWITHOUT_FREE",
        "-DON_MALLOC=free(getenv(\"UNSET\"))",
        "-includestdlib.h",
    ]);
    folder
        .assert_refused(&["pool.so"], &["no function for free", "--names free=FUNCTION", "calloc"]);
    folder.assert_refused(&["pool.so", "--names", "free=free"], &["no function `free`"]);
}

#[test]
fn a_bad_role_is_named() {
    for (names, cause) in [("mallok=f", "`mallok` is no role"), ("malloc", "ROLE=FUNCTION")] {
        let [_, errors] = Folder::new().text(&["fuzz", "pool.c", "--names", names], 2);
        assert_has(&errors.into(), &[cause]);
    }
}
