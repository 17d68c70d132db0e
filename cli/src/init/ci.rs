//! Workflows for GitHub Actions, and build files for ClusterFuzzLite and OSS-Fuzz.

use std::path::Path;

use heapfuzz::__internal::shell_word;

use super::package::Package;
use super::plan::{Plan, fill};
use super::source::Source;
use crate::console::Failure;

/// A scalar that neither YAML nor GitHub's expressions read as anything but `text`.
fn workflow_string(text: &str) -> String {
    let escaped = text.chars().map(|character| match character {
        '"' | '\\' => format!("\\{character}"),
        ' '..='~' => character.to_string(),
        _ => format!("\\U{:08x}", u32::from(character)),
    });
    format!("\"{}\"", escaped.collect::<String>().replace("${{", "${{ '${{' }}"))
}

pub(super) fn add(plan: &mut Plan, package: &Package, source: &Source) -> Result<(), Failure> {
    // The services look for their files only at the root of the repository.
    let repository = package.folder.ancestors().find(|folder| folder.join(".git").exists());
    let repository = repository.unwrap_or(&package.workspace);
    let inside = package.folder.strip_prefix(repository).map_err(|_| {
        format!("--ci: the crate is in no git repository, and not below {}", repository.display())
    })?;
    let inside = if inside.as_os_str().is_empty() { Path::new(".") } else { inside };

    let place = format!("working-directory: {}", workflow_string(&inside.to_string_lossy()));
    for (name, template) in [
        ("heapfuzz-tests.yml", include_str!("templates/ci/tests.yml")),
        ("heapfuzz-fuzz.yml", include_str!("templates/ci/fuzz.yml")),
    ] {
        let workflow = fill(template, &[("PLACE", &place)]);
        plan.file_with(repository.join(".github/workflows").join(name), &workflow, &place);
    }

    let folder = repository.join(".clusterfuzzlite");
    let enter = format!("cd {}\n", shell_word(inside));
    let script = fill(include_str!("templates/ci/build.sh"), &[("ENTER", &enter)]);
    plan.file_with(folder.join("build.sh"), &script, &enter);
    plan.file(folder.join("Dockerfile"), include_str!("templates/ci/Dockerfile"));
    plan.file(folder.join("project.yaml"), "language: rust\n");
    plan.file(folder.join("oss-fuzz/Dockerfile"), include_str!("templates/ci/oss-fuzz.Dockerfile"));
    plan.file(folder.join("oss-fuzz/project.yaml"), include_str!("templates/ci/oss-fuzz.yaml"));

    if plan.edited.is_some() && source.is_local(&package.folder, repository) {
        plan.by_hand.push(
            "The crate gets heapfuzz from this machine, where CI cannot reach it. Change that in\n\
             Cargo.toml, fuzz/Cargo.toml and fuzz/cli/Cargo.toml before you push."
                .into(),
        );
    }
    Ok(())
}

/// For the C project in `folder`.
pub(super) fn add_for_c(plan: &mut Plan, folder: &Path, source: &Source) -> Result<(), Failure> {
    let repository = folder.ancestors().find(|folder| folder.join(".git").exists());
    let repository = repository.unwrap_or(folder);
    let inside = Path::new(".").join(folder.strip_prefix(repository)?);
    let place = format!("working-directory: {}", workflow_string(&inside.to_string_lossy()));
    let install = workflow_string(&source.install_command());
    let template = include_str!("templates/ci/c.yml");
    let workflow = fill(template, &[("PLACE", &place), ("INSTALL", &install)]);
    plan.file_with(repository.join(".github/workflows/heapfuzz.yml"), &workflow, &place);
    if source.is_local(folder, repository) {
        plan.by_hand.push(
            "The workflow gets heapfuzz from this machine, where CI cannot reach it. Change its\n\
             `cargo install` before you push."
                .into(),
        );
    }
    Ok(())
}
