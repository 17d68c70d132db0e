//! What the name of a function says about its role, and about the heap that it belongs to.

use crate::subject::roles::Role;
use crate::subject::words::Words;

const ALLOCATE: &[&str] = &["malloc", "alloc", "allocate"];
const FREE: &[&str] = &["free", "release", "dealloc", "deallocate"];
const ALIGNED: &[&str] = &["aligned", "align"];
const ZEROED: &[&str] = &["zero", "zeroed"];
#[rustfmt::skip]
const INIT: &[&str] = &[
    "init", "initialize", "initialise", "create", "setup", "new", "make", "define", "assign",
    "embed", "construct", "register",
];
#[rustfmt::skip]
const CHECK: &[&str] = &[
    "check", "verify", "validate", "valid", "integrity", "invariants", "sanity", "sane",
    "consistent", "consistency",
];
/// Words that say that true means sound.
pub(super) const SOUND: &[&str] = &["valid", "hold", "holds", "sane", "consistent", "ok"];
/// Words that any heap's names may have or lack.
#[rustfmt::skip]
pub(super) const FILLERS: &[&str] = &[
    "mem", "memory", "heap", "pool", "arena", "region", "regions", "area", "block", "blocks",
    "buffer", "allocator", "raw", "with", "from", "in", "to", "base", "do", "is", "are", "get",
];

/// A role, and the words that are left without those that gave it.
pub(super) struct Reading {
    pub role: Role,
    pub stem: Words,
}

impl Reading {
    /// The words that tell one heap from another.
    pub fn family(&self) -> Words {
        self.stem.without(FILLERS)
    }
}

pub(super) fn read(name: &str) -> Option<Reading> {
    let Some((class, method)) = name.split_once("::") else { return read_function(name) };
    // The name of a class says nothing about a method's role.
    let class_words = Words::of(class).without(ALLOCATE);
    if class == method {
        return Some(Reading { role: Role::Construct, stem: class_words });
    }
    let Reading { role, stem } = read_function(method).filter(|_| !method.starts_with('~'))?;
    Some(Reading { role, stem: class_words.followed_by(stem) })
}

fn read_function(name: &str) -> Option<Reading> {
    let words = Words::of(name);
    let allocates = words.has(ALLOCATE);
    let (role, own): (Role, &[&[&str]]) = if words.has(INIT) {
        (Role::Init, &[INIT])
    } else if words.has(&["add", "append"]) {
        (Role::AddRegion, &[&["add", "append"]])
    } else if words.has(CHECK) {
        (Role::Check, &[CHECK, SOUND])
    } else if words.has(&["usable"]) {
        (Role::UsableSize, &[&["usable", "size"]])
    } else if words.has(&["trim", "shrink"]) {
        (Role::Trim, &[&["trim", "shrink"]])
    } else if words.has(&["realloc", "reallocate", "resize"]) {
        (Role::Realloc, &[&["realloc", "reallocate", "resize"]])
    } else if words.has(&["calloc", "zalloc"]) || allocates && words.has(ZEROED) {
        (Role::Calloc, &[&["calloc", "zalloc"], ZEROED])
    } else if words.has(&["memalign"]) {
        let role = if words.has(&["posix"]) { Role::PosixMemalign } else { Role::Memalign };
        (role, &[&["memalign", "posix"]])
    } else if allocates && words.has(ALIGNED) {
        (Role::AlignedAlloc, &[ALIGNED])
    } else if words.has(FREE) {
        (Role::Free, &[FREE])
    } else if allocates {
        (Role::Malloc, &[])
    } else {
        return None;
    };
    // Many a heap has one of the words for allocating in all its names.
    Some(Reading { role, stem: words.without(&own.concat()).without(ALLOCATE) })
}

/// Whether it frees only the blocks of an aligned function.
pub(super) fn is_aligned_free(name: &str, family: &Words) -> bool {
    read(name).is_some_and(|reading| {
        reading.role == Role::Free
            && reading.stem.has(ALIGNED)
            && reading.family().without(ALIGNED) == *family
    })
}
