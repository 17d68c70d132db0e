//! Writes and builds cargo-fuzz targets for the faulty subjects of a checkout.

use std::path::PathBuf;

use crate::checkout::{Checkout, write};
use crate::known_bugs::Home;

/// Names the subject that a target is to run.
pub const SUBJECT: &str = "TABLE_SUBJECT";
/// Starts the line with the microseconds of processor time that passed before the first input.
pub const STARTED: &str = "libFuzzer started in ";

pub fn build(checkout: &Checkout, home: Home) -> PathBuf {
    let (folder, dependencies, modules, subjects) = match home {
        Home::Catalog => {
            let dependencies = "heapfuzz = { path = \"../harness\" }\n\
                                heapfuzz-subjects = { path = \"../subjects\" }";
            ("fuzz", dependencies.into(), String::new(), "heapfuzz_subjects::catalog()".into())
        }
        // A ledger's workspace is a command line over its subjects, which becomes a fuzz target.
        Home::Ledger(folder) => {
            let manifest = checkout.read(&format!("{folder}/Cargo.toml"));
            let lines = manifest.lines().skip_while(|&line| line != "[dependencies]").skip(1);
            let lines = lines.take_while(|line| !line.starts_with('['));
            let lines: Vec<&str> = lines.filter(|line| !line.starts_with("heapfuzz-cli")).collect();
            let main = checkout.read(&format!("{folder}/main.rs"));
            let (modules, subjects) = main.split_once("heapfuzz_cli::main!").expect("a command");
            let subjects = subjects.trim_end().trim_end_matches(';').to_owned();
            (folder, lines.join("\n"), modules.to_owned(), subjects)
        }
    };
    let name = format!("table-{}", folder.rsplit('/').next().unwrap_or(folder).replace('.', "-"));
    let (source, made) =
        (checkout.root.join(folder), checkout.root.join("target/table").join(&name));
    let anchored =
        |text: &str| text.replace("path = \"", &format!("path = \"{}/", source.display()));
    let (dependencies, modules) = (anchored(&dependencies), anchored(&modules));
    let manifest = format!(
        "[package]\nname = \"{name}\"\nedition = \"2024\"\n\n\
         [package.metadata]\ncargo-fuzz = true\n\n[workspace]\n\n\
         [[bin]]\nname = \"{name}\"\npath = \"target.rs\"\n\n\
         [dependencies]\nlibfuzzer-sys = \"0.4.8\"\n{dependencies}\n"
    );
    let target = format!(
        "#![no_main]\n#![allow(warnings)]\n{modules}\
         heapfuzz::fuzz_target!({{\n\
             unsafe extern \"C\" {{ safe fn clock() -> std::ffi::c_long; }}\n\
             eprintln!(\"{STARTED}{{}}\", clock());\n\
             let name = std::env::var({SUBJECT:?}).unwrap();\n\
             {subjects}.into_iter().find(|subject| subject.name() == name).unwrap()\n\
         }});\n"
    );
    write(&made.join("Cargo.toml"), &manifest);
    write(&made.join("target.rs"), &target);
    // Some of the versions are yanked, and only a lock file can name those.
    write(&made.join("Cargo.lock"), &checkout.read(&format!("{folder}/Cargo.lock")));
    checkout.fuzz_target(&made, &name)
}
