//! Any text is refused with a line number, or read as a trace that prints as the same trace.
#![no_main]

use heapfuzz::Trace;
use libfuzzer_sys::fuzz_target;

fuzz_target!(|bytes: &[u8]| {
    // As a fuzzer input, which also takes text in other encodings.
    let mut traces = vec![Trace::from_bytes(bytes)];
    match String::from_utf8_lossy(bytes).parse() {
        Ok(trace) => traces.push(trace),
        Err(error) => {
            assert!(error.line().is_some(), "{error}");
            assert!(!error.to_string().contains(char::is_control), "{error:?}");
        }
    }
    for trace in traces {
        let text = trace.to_string();
        let again: Trace = text.parse().unwrap();
        assert_eq!((again.len(), again.to_string()), (trace.len(), text));
    }
});
