//! The ways in from other programs: libFuzzer, `#[test]`, proptest and benchmarks.

mod in_process;
mod instrumentation;
mod libfuzzer;
mod reporter;
mod serde;
#[cfg(feature = "proptest")]
mod strategy;
mod testing;

pub use in_process::InProcess;
pub use libfuzzer::{TargetSpec, cross_inputs, mutate_input, run_input};
#[cfg(feature = "proptest")]
pub use strategy::traces;
pub use testing::{assert_regressions, assert_sound, check_expectation};
