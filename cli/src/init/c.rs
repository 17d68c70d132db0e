//! The files that put a C allocator under test.

use std::path::{Path, PathBuf};

use heapfuzz::__internal::{C_HEADER, printable, shell_word};

use super::plan::Plan;
use crate::catalog::Catalog;
use crate::console::{Console, Failure, program};
use crate::subject::{NewEntry, PROJECT_FILE};

const GLUE_FILE: &str = "heapfuzz_glue.c";

/// For a user who writes the glue.
pub(super) fn starter(folder: &Path) -> Plan {
    let glue = folder.join(GLUE_FILE);
    let mut plan = Plan::default();
    plan.file(folder.join("heapfuzz.h"), C_HEADER);
    plan.file(glue.clone(), include_str!("templates/c/heapfuzz_glue.c"));
    let glue = shell_word(glue);
    plan.next_steps = vec![
        format!("Fill in {glue}, then:"),
        format!("    {} fuzz {glue} --cflags=YOUR_ALLOCATOR.c", program()),
        "For most allocators, heapfuzz can write the glue itself:".into(),
        format!("    {} init --c YOUR_ALLOCATOR.c", program()),
    ];
    plan
}

/// The source's own name, as far as that is plain in a command and in a path.
fn subject_name(source: &Path) -> String {
    let stem = source.file_stem().unwrap_or_default().to_string_lossy();
    let plain = |it: char| if it.is_ascii_alphanumeric() || it == '-' { it } else { '_' };
    let name: String = stem.trim_start_matches('-').chars().map(plain).collect();
    if name.is_empty() { "heap".into() } else { name }
}

fn free_glue_file(name: &str) -> Result<PathBuf, Failure> {
    let own = format!("heapfuzz_glue_{name}.c");
    let free = [GLUE_FILE, &own].into_iter().find(|it| Path::new(it).symlink_metadata().is_err());
    free.map(PathBuf::from).ok_or_else(|| format!("{GLUE_FILE} and {own} are both taken").into())
}

fn add_subject(
    plan: &mut Plan,
    name: &str,
    source: &Path,
    catalog: &Catalog,
    console: &Console,
) -> Result<(), Failure> {
    source.to_str().ok_or(format!("{PROJECT_FILE} can hold only paths in UTF-8"))?;
    let (loaded, options) = catalog.load_for_init(source)?;
    for line in loaded.description() {
        console.inform(printable(&line));
    }
    let glue = if loaded.calls.is_empty() { None } else { Some(free_glue_file(name)?) };
    if let Some(glue) = &glue {
        plan.file("heapfuzz.h".into(), C_HEADER);
        let head = include_str!("templates/c/inferred_head.c");
        plan.file(glue.clone(), &format!("{head}{}", loaded.glue.text));
    }
    let regressions = Path::new("regressions").join(name);
    plan.file(regressions.join("example.trace"), include_str!("templates/c/example.trace"));
    let entry = NewEntry {
        name,
        source,
        glue: glue.as_deref(),
        regressions: &regressions,
        loaded: &loaded,
        options: &options,
    };
    if catalog.project()?.entries.is_empty() {
        plan.file(PROJECT_FILE.into(), &entry.added_to("")?);
    } else {
        let text = entry.added_to(&std::fs::read_to_string(PROJECT_FILE)?)?;
        plan.edited = Some((PROJECT_FILE.into(), text));
    }
    Ok(())
}

/// Makes `source` a subject of the project in the current folder.
pub(super) fn project(
    source: &Path,
    catalog: &Catalog,
    console: &Console,
) -> Result<Plan, Failure> {
    let name = subject_name(source);
    let mut plan = Plan::default();
    match catalog.project()?.entry(name.as_ref()) {
        Some(entry) if entry.file.canonicalize().ok() == source.canonicalize().ok() => {
            plan.file(PROJECT_FILE.into(), "");
        }
        Some(_) => {
            return Err(
                format!("{PROJECT_FILE} has another subject called {name}: rename that").into()
            );
        }
        None => add_subject(&mut plan, &name, source, catalog, console)?,
    }
    plan.next_steps = vec![
        "Search for bugs, and replay the traces of earlier ones:".into(),
        format!("    {} fuzz", program()),
        format!("    {} replay", program()),
    ];
    Ok(plan)
}
