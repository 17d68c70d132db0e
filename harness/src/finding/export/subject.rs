//! The one place where the exporters ask what kind of subject they have.

use crate::format::{Conventions, HeapSetup, Spelling};
use crate::subject::Subject;

pub(super) fn conventions(subject: &Subject) -> Conventions {
    let contract = subject.contract();
    let setup = if contract.has_backing {
        HeapSetup::Mapped
    } else if contract.owns_memory {
        HeapSetup::Static
    } else {
        HeapSetup::Regions
    };
    let spelling = if !contract.c_calls {
        Spelling::Rust
    } else if contract.owns_memory {
        Spelling::Malloc
    } else {
        Spelling::Plugin
    };
    Conventions { setup, spelling }
}
