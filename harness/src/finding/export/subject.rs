//! The one place where the exporters ask what kind of subject they have.

use crate::format::{Conventions, HeapSetup, Spelling};
use crate::subject::{Dialect, Subject};

pub(super) fn conventions(subject: &Subject) -> Conventions {
    let memory = subject.memory();
    let setup = if memory.takes_regions() {
        HeapSetup::Regions
    } else if memory.store().is_some() {
        HeapSetup::Mapped
    } else {
        HeapSetup::Static
    };
    let spelling = match subject.dialect {
        Dialect::Rust => Spelling::Rust,
        Dialect::Plugin => Spelling::Plugin,
        Dialect::Malloc => Spelling::Malloc,
    };
    Conventions {
        setup,
        spelling,
        plain_align: subject.dialect.plain_align(),
        realloc_keeps_align: subject.contract().realloc_keeps_align,
    }
}
