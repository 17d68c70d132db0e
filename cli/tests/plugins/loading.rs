//! What cannot be loaded gets exit status 2, and a message that says why.

use crate::Plugin;

#[track_caller]
fn assert_refused(plugin: &Plugin, cause: &str) {
    let error = plugin.fuzz("1", 2)["error"].take();
    let error = error.as_str().unwrap();
    assert!(error.contains(cause) && error.contains(&plugin.name), "{error}");
}

#[test]
fn a_missing_symbol_is_named() {
    assert_refused(&Plugin::compile("bump.c", &["WITHOUT_FREE"]), "missing symbol heapfuzz_free:");
}

#[test]
fn a_function_that_was_not_linked_in_is_named() {
    let plugin = Plugin::compile("bump.c", &["MISBEHAVE=void my_free(void); my_free()"]);
    assert_refused(&plugin, "my_free");
}

#[test]
fn a_wrong_file_is_refused() {
    let mut plugin = Plugin::compile("bump.c", &[]);
    let library = std::fs::read(plugin.path("heap.so")).unwrap();
    for content in [&b""[..], b"int main(void) { return 0; }", &library[..2000]] {
        std::fs::write(plugin.path("heap.so"), content).unwrap();
        assert_refused(&plugin, "not a shared library");
    }
    assert_refused(&Plugin::compile("-c bump.c", &[]), "not a shared library");
    plugin.name = "./absent.so".into();
    assert_refused(&plugin, "No such file");
    plugin.name = "./".into();
    assert_refused(&plugin, "not a shared library");
}

#[test]
fn a_bad_contract_is_explained() {
    for (contract, cause) in [
        ("max_align=16 colour=red", "unknown key `colour`"),
        ("max_align", "`max_align` is not key=value"),
        ("max_size=4K", "max_size must be a decimal number, not `4K`"),
        ("min_heap=99999999999999999999", "min_heap must be"),
        ("recovers=never", "recovers must be `full` or `steady`"),
        ("max_align=24", "max_align=24 is not a power of two"),
        ("heap_multiple=0", "must not be 0"),
        ("min_heap=4096 max_heap=64", "no heap"),
        ("heap_multiple=18446744073709551615", "no heap"),
        ("max_heap=0", "no heap"),
    ] {
        assert_refused(&Plugin::compile("bump.c", &[&format!("CONTRACT=\"{contract}\"")]), cause);
    }
}

#[test]
fn a_death_while_loading_is_no_finding() {
    for switch in ["ON_LOAD=abort()", "ON_LOAD=exit(0)", "CONTRACT=(char *)8"] {
        assert_refused(&Plugin::compile("bump.c", &[switch]), "while it was loaded");
    }
}
