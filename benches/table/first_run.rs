//! What a new user's first commands cost, in the guide's crate with nothing built.

use std::process::Command;

use crate::checkout::{Baseline, Checkout, side_by_side, write};
use crate::process::{run, succeed};
use crate::row::Row;

const COMMANDS: [&str; 2] = ["cargo test", "cargo fuzz run -s none heapfuzz"];

/// The processor time of each command, until it has reported the guide's leak.
fn follow_guide(checkout: &Checkout) -> [f64; 2] {
    let scratch = tempfile::tempdir().expect("a scratch folder");
    let folder = scratch.path().join("my-heap");
    succeed(Command::new("cargo").args(["new", "--lib"]).arg(&folder));
    let mut init = checkout.command("cargo");
    init.args(["run", "-p", "heapfuzz-cli", "--", "init"]).arg(&folder);
    succeed(init.arg("--path").arg(&checkout.root));
    let guide = checkout.read("docs/your-allocator.md");
    for file in ["src/lib.rs", "tests/heapfuzz/adapter.rs"] {
        let block = guide.split_once(&format!("```rust {file}\n")).map(|(_, rest)| rest);
        let block = block.and_then(|rest| rest.split_once("```")).expect("the guide has the file");
        write(&folder.join(file), block.0);
    }
    COMMANDS.map(|line| {
        let mut command = checkout.command("cargo");
        let finished = run(command.args(line.split(' ').skip(1)).current_dir(&folder));
        assert!(
            finished.log.contains("leak in my-heap"),
            "{line} found no leak:\n{}",
            finished.log
        );
        finished.seconds + finished.later_seconds
    })
}

pub fn against_baseline(baseline: &Baseline) -> Vec<Row> {
    let [new, old] = side_by_side(&baseline.beside_this(), follow_guide);
    let row = |(name, (new, old)): (&str, (f64, f64))| {
        Row::against_baseline(
            &format!("Processor time of a new user's first `{name}`"),
            format!("{:.2}x", new / old),
            format!("{new:.0} s and {old:.0} s"),
        )
    };
    ["cargo test", "cargo fuzz run"].into_iter().zip(new.into_iter().zip(old)).map(row).collect()
}
