//! The adapter, and the three things that share it: tests, a fuzz target and a command line.

use std::path::Path;

use heapfuzz::__internal::shell_word;
use toml_edit::{Key, Value};

use super::manifest::Manifest;
use super::package::Package;
use super::plan::{Plan, fill, shortened};
use super::source::{COMMAND_LINE, LIBRARY, Source};
use crate::console::Failure;

const ADAPTER: &str = "tests/heapfuzz/adapter.rs";
const TESTS: &str = "tests/heapfuzz/main.rs";
const FUZZ_PROGRAM: &str = include_str!("templates/rust/fuzz_program.toml");

#[derive(Clone, Copy, Default, PartialEq, clap::ValueEnum)]
pub(super) enum Memory {
    /// It is given a region
    #[default]
    Region,
    /// It is a `GlobalAlloc` that gets its own, from a static array or the system
    Own,
    /// It draws on a parent allocator
    Parent,
}

pub(super) fn add(
    plan: &mut Plan,
    package: &Package,
    source: &Source,
    memory: Memory,
) -> Result<(), Failure> {
    add_adapter(plan, package, memory);
    add_tests(plan, package, source)?;
    add_fuzz_target(plan, package, source)?;
    add_command_line(plan, package, source);

    let folder = shortened(&package.folder);
    let place = match folder.as_os_str().is_empty() {
        true => String::new(),
        false => format!(" in {}", shell_word(folder)),
    };
    plan.next_steps = vec![
        format!("Fill in {}, then run{place}:", shell_word(folder.join(ADAPTER))),
        "    cargo test".into(),
        "    cargo fuzz run -s none heapfuzz".into(),
        "    cargo run --manifest-path fuzz/cli/Cargo.toml -- --help".into(),
    ];
    if memory == Memory::Region {
        let others = "If the allocator takes no region, delete the adapter and run this again with \
                      --memory own or --memory parent.";
        plan.next_steps.push(others.into());
    }
    Ok(())
}

fn add_adapter(plan: &mut Plan, package: &Package, memory: Memory) {
    let library = package.library.as_deref().unwrap_or("allocator");
    let values = [("LIBRARY", library), ("NAME", &format!("{:?}", package.name))];
    let template = match memory {
        Memory::Region => include_str!("templates/rust/adapter.rs.txt"),
        Memory::Own => include_str!("templates/rust/owning_adapter.rs.txt"),
        Memory::Parent => include_str!("templates/rust/child_adapter.rs.txt"),
    };
    let adapter = fill(template, &values);
    let path = package.folder.join(ADAPTER);
    let sign = if memory == Memory::Own { "Subject::owning" } else { "Subject::on_parent" };
    if memory != Memory::Region
        && std::fs::read_to_string(&path).is_ok_and(|old| !old.contains(sign))
    {
        let file = shell_word(shortened(&path));
        plan.by_hand.push(format!("--memory had no effect. Delete {file}, and run this again."));
    }
    if package.library.is_none() && !path.exists() {
        plan.by_hand.push(
            "The crate has no Rust library, so include the allocator's source in the adapter:\n    \
             #[path = \"../../src/allocator.rs\"]\n    mod allocator;"
                .into(),
        );
    }
    plan.file_with(path, &adapter, "subject");
}

/// The folder that `regress` saves in, which must hold nothing but traces.
fn regressions_folder(crate_folder: &Path) -> &'static str {
    let in_use =
        crate_folder.join("regressions").read_dir().is_ok_and(|mut all| all.next().is_some());
    let is_foreign = in_use && !crate_folder.join(TESTS).exists();
    match is_foreign || crate_folder.join("regressions/traces").is_dir() {
        true => "regressions/traces",
        false => "regressions",
    }
}

fn add_tests(plan: &mut Plan, package: &Package, source: &Source) -> Result<(), Failure> {
    let (path, regressions) = (package.folder.join(TESTS), regressions_folder(&package.folder));
    if let Some(other) = package.test.as_ref().filter(|&other| *other != path) {
        let other = shortened(other).display();
        return Err(format!("{other} is a test called `heapfuzz` already: rename it").into());
    }
    let tests = fill(include_str!("templates/rust/tests.rs.txt"), &[("FOLDER", regressions)]);
    plan.file_with(path, &tests, "heapfuzz::");
    let example = include_str!("templates/rust/example.trace");
    plan.file(package.folder.join(regressions).join("example.trace"), example);

    let path = package.folder.join("Cargo.toml");
    let mut manifest = Manifest::read(&path)?;
    let before = manifest.text().to_owned();
    let dependency = source.dependency(LIBRARY, 0);
    if !manifest.depends_on("heapfuzz")
        && !manifest.add_dev_dependency("heapfuzz", dependency.clone())
    {
        plan.ask_to_add(&path, &format!("[dev-dependencies]\nheapfuzz = {dependency}"));
    }
    let entry = format!("[[test]]\nname = \"heapfuzz\"\npath = \"{TESTS}\"\n");
    if package.test.is_none() && !manifest.finds_tests_itself() && !manifest.append(&entry) {
        plan.ask_to_add(&path, &entry);
    }
    plan.edited = (manifest.text() != before).then(|| (path, manifest.text().to_owned()));
    Ok(())
}

/// What the adapter needs, for a manifest `depth` folders below the crate: names and their lines.
fn adapters_dependencies(
    package: &Package,
    source: &Source,
    depth: usize,
) -> Vec<(String, String)> {
    let own = format!("{{ path = \"{}\" }}", vec![".."; depth].join("/"));
    let own = package.library.as_ref().map(|_| entry(&package.name, own));
    own.into_iter().chain([entry("heapfuzz", source.dependency(LIBRARY, depth))]).collect()
}

fn entry(name: &str, source: impl std::fmt::Display) -> (String, String) {
    (name.to_owned(), format!("{} = {source}\n", Key::new(name)))
}

/// It has the crate's edition, so that the adapter means the same in both.
fn side_manifest(
    template: &str,
    package: &Package,
    suffix: &str,
    dependencies: Vec<(String, String)>,
) -> String {
    let name = Value::from(format!("{}-{suffix}", package.name)).to_string();
    let edition = Value::from(&package.edition).to_string();
    let lines: String = dependencies.into_iter().map(|(_, line)| line).collect();
    fill(template, &[("NAME", &name), ("EDITION", &edition), ("DEPENDENCIES", &lines)])
}

fn add_fuzz_target(plan: &mut Plan, package: &Package, source: &Source) -> Result<(), Failure> {
    let folder = package.folder.join("fuzz");
    let target = include_str!("templates/rust/fuzz_target.rs.txt");
    plan.file_with(folder.join("fuzz_targets/heapfuzz.rs"), target, "heapfuzz::fuzz_target!");
    plan.file(folder.join(".gitignore"), "target/\ncorpus/\nartifacts/\ncoverage/\n");

    let mut dependencies = adapters_dependencies(package, source, 1);
    dependencies.push(entry("libfuzzer-sys", "\"0.4.8\""));
    let template = include_str!("templates/rust/fuzz.toml");
    let fresh = side_manifest(template, package, "fuzz", dependencies.clone());
    let path = folder.join("Cargo.toml");
    if plan.file(path.clone(), &format!("{fresh}\n{FUZZ_PROGRAM}")) {
        return Ok(());
    }
    let theirs = Manifest::read(&path)?;
    dependencies.retain(|(name, _)| !theirs.depends_on(name));
    let lines: String = dependencies.into_iter().map(|(_, line)| line).collect();
    let mut missing = Vec::new();
    missing.extend((!lines.is_empty()).then(|| format!("[dependencies]\n{lines}")));
    missing.extend((!theirs.has_program("heapfuzz")).then(|| FUZZ_PROGRAM.to_owned()));
    if !missing.is_empty() {
        plan.ask_to_add(&path, &missing.join("\n"));
    }
    Ok(())
}

/// A crate of its own, so that neither the tests nor the fuzz target compile its dependencies.
fn add_command_line(plan: &mut Plan, package: &Package, source: &Source) {
    let mut command_line = source.dependency(COMMAND_LINE, 2);
    command_line.insert("default-features", false.into());
    let mut dependencies = adapters_dependencies(package, source, 2);
    dependencies.push(entry("heapfuzz-cli", command_line));
    let template = include_str!("templates/rust/cli.toml");
    let manifest = side_manifest(template, package, "heapfuzz", dependencies);
    let folder = package.folder.join("fuzz/cli");
    plan.file_with(folder.join("Cargo.toml"), &manifest, "heapfuzz-cli");
    let main = include_str!("templates/rust/cli.rs.txt");
    plan.file_with(folder.join("src/main.rs"), main, "heapfuzz_cli::");
}
