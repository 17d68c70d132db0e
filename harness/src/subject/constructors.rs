//! Subjects from the adapters.

use std::alloc::GlobalAlloc;
use std::any::type_name;
use std::ptr::NonNull;

use allocator_api2::alloc::Allocator;
use heapfuzz_allocators::Contract;

use super::adapters::api2::Api;
use super::adapters::c::{CHeap, Functions, Symbol};
use super::adapters::child::ChildAllocator;
use super::adapters::child_heap::ChildHeap;
use super::adapters::global::Global;
use super::adapters::malloc::{MALLOC_ALIGN, Malloc};
use super::source::Source;
use super::{Dialect, Heap, Subject};
use crate::error::Error;
use crate::format::contract_with;
use crate::memory::sources::mappings::Mappings;

const BUILD_BY_HAND: &str = "compile_error!(\"build the allocator over `start` and `size` here, as \
                             the adapter's closure does\")";

impl Subject {
    /// The subject for a [`GlobalAlloc`] that `build` sets up over a region, given as its start and
    /// size. `None` declines the region. The allocator stays in its box, so it may point to itself.
    ///
    /// The region is within `contract`, is valid for reads and writes, and belongs to the allocator
    /// until the box is dropped. Sizes of zero are never requested.
    #[must_use]
    pub fn global_alloc<A: GlobalAlloc + 'static>(
        name: &str,
        contract: Contract,
        build: impl Fn(NonNull<u8>, usize) -> Option<Box<A>> + Send + Sync + 'static,
    ) -> Self {
        let contract = contract.with_zero_size(false).with_addressable(true);
        let heap = format!("Global<{}>", type_name::<A>());
        let build_text = format!("Some(Global::new(Box::new({BUILD_BY_HAND})))");
        let source = Source::adapter(include_str!("adapters/global.rs"), heap, build_text)
            .needing_a_line(true);
        let mut subject = Self::new(name, contract, source, move |start, size| {
            Some(Box::new(Global::new(build(start, size)?)))
        });
        subject.forbids_zero_size = true;
        subject
    }

    /// The same as [`global_alloc`](Self::global_alloc), and it is also called from several threads,
    /// in turn and at once.
    #[must_use]
    pub fn sync_global_alloc<A: GlobalAlloc + Sync + 'static>(
        name: &str,
        contract: Contract,
        build: impl Fn(NonNull<u8>, usize) -> Option<Box<A>> + Send + Sync + 'static,
    ) -> Self {
        let mut subject = Self::global_alloc(name, contract.with_threads(true), build);
        subject.is_sync = true;
        subject
    }

    /// The subject for a [`GlobalAlloc`] that gets its own memory, from a `static` or from the
    /// system. Each heap is a fresh process, and a leak is loss without bound. With
    /// `Contract::with_threads` it is called from several threads.
    ///
    /// ```
    /// use heapfuzz::{Contract, Subject};
    ///
    /// let subject = Subject::owning("system", Contract::new(), &std::alloc::System);
    /// ```
    #[must_use]
    pub fn owning<A: GlobalAlloc + Sync>(
        name: &str,
        contract: Contract,
        allocator: &'static A,
    ) -> Self {
        let contract = contract.with_zero_size(false).with_addressable(true);
        let heap = format!("Global<{}>", type_name::<A>());
        let build_text = match size_of::<A>() {
            0 => {
                "// The allocator has no fields.\n    Some(Global::of_static(std::ptr::NonNull::dangling().as_ref()))"
            }
            _ => {
                "Some(Global::of_static(compile_error!(\"put a reference to the allocator here\")))"
            }
        };
        let source = Source::adapter(include_str!("adapters/global.rs"), heap, build_text.into())
            .needing_a_line(size_of::<A>() > 0);
        let mut subject = Self::new(name, contract, source, move |_, _| {
            Some(Box::new(Global::of_static(allocator)))
        });
        subject.forbids_zero_size = true;
        subject.is_sync = true;
        subject.with_memory(Mappings::new())
    }

    /// The subject for an allocator or arena that draws on a parent allocator. Each heap is a fresh
    /// process, and a leak is loss without bound.
    #[must_use]
    pub fn on_parent<A: ChildAllocator + 'static>(name: &str) -> Self {
        let contract = A::contract().with_addressable(true);
        let source = Source::of_child(type_name::<A>());
        Self::new(name, contract, source, |_, _| Some(Box::new(ChildHeap::<A>::new()?)))
            .with_memory(Mappings::new())
    }

    /// The same as [`global_alloc`](Self::global_alloc), for an `allocator-api2` 0.4 [`Allocator`].
    /// Sizes of zero are requested too, as that trait allows them, and the whole of each returned
    /// slice is used.
    #[must_use]
    pub fn allocator_api2<A: Allocator + 'static>(
        name: &str,
        contract: Contract,
        build: impl Fn(NonNull<u8>, usize) -> Option<Box<A>> + Send + Sync + 'static,
    ) -> Self {
        let contract = contract.with_zero_size(true).with_addressable(true);
        let heap = format!("Api<{}>", type_name::<A>());
        let build_text = format!("Some(Api::new(Box::new({BUILD_BY_HAND})))");
        let source = Source::adapter(include_str!("adapters/api2.rs"), heap, build_text)
            .needing_a_line(true);
        Self::new(name, contract, source, move |start, size| {
            Some(Box::new(Api::new(build(start, size)?)))
        })
    }
}

/// `names` are those of its functions. `functions` is called only in processes that build a heap.
pub(crate) fn plugin_subject(
    name: &str,
    contract: Contract,
    names: &[String],
    functions: impl Fn() -> Functions + Send + Sync + 'static,
) -> Subject {
    let declared: String = names.iter().map(|name| format!(" fn {name}();")).collect();
    let arms: String = names.iter().map(|name| format!("{name:?} => Some({name}), ")).collect();
    let build_text = format!(
        "// Link the allocator in, for example: rustc --edition 2021 --test this.rs \
         -C link-arg=./allocator.so\n    unsafe extern \"C\" {{{declared} }}\n    \
         CHeap::new(Functions::find(&|name| match name {{ {arms}_ => None }}).unwrap(), start, size)"
    );
    let source = Source::adapter(include_str!("adapters/c.rs"), "CHeap".into(), build_text)
        .with_symbols(names);
    let mut subject = Subject::new(name, contract, source, move |start, size| {
        // SAFETY: the region meets the conditions of `heapfuzz_init`.
        Some(Box::new(unsafe { CHeap::new(functions(), start, size) }?) as Box<dyn Heap>)
    });
    subject.is_sync = true;
    subject.dialect = Dialect::Plugin;
    subject.has_trim = names.iter().any(|name| name == "heapfuzz_trim");
    subject
}

/// What a malloc-style subject starts with.
pub(crate) const MALLOC_CONTRACT: Contract = Contract::new()
    .with_zero_size(true)
    .with_min_align(MALLOC_ALIGN)
    .with_weak_align(true)
    .with_realloc_keeps_align(false);

/// The subject for malloc-style functions in this program. `set_up` gives them a region, and `find`
/// gives each by its role. An exported test calls both under those names in `module`.
///
/// # Safety
///
/// Each function has the type and behaviour of its role.
#[must_use]
pub unsafe fn linked_malloc(
    name: &str,
    module: &str,
    set_up: fn(NonNull<u8>, usize),
    find: fn(&str) -> Option<Symbol>,
) -> Subject {
    let build_text = format!("{module}::set_up(start, size);\n    Malloc::find(&{module}::find)");
    let source = Source::adapter(include_str!("adapters/malloc.rs"), "Malloc".into(), build_text);
    let mut subject = Subject::new(name, MALLOC_CONTRACT, source, move |start, size| {
        set_up(start, size);
        // SAFETY: the caller vouches for the roles.
        Some(Box::new(unsafe { Malloc::find(&find) }?))
    });
    subject.dialect = Dialect::Malloc;
    subject
}

/// The subject for functions that are linked into this program; see [`c_subject!`](crate::c_subject).
///
/// # Safety
///
/// Each symbol has the type and behaviour that `heapfuzz.h` declares for its name.
pub unsafe fn linked_subject(name: &str, symbols: &[(&str, Symbol)]) -> Result<Subject, Error> {
    let find =
        |wanted: &str| symbols.iter().find(|(name, _)| *name == wanted).map(|&(_, symbol)| symbol);
    // SAFETY: the caller vouches for the types.
    let functions = unsafe { Functions::find(&find) }.map_err(Error::bad_input)?;
    let contract = contract_with(Contract::new(), &functions.contract_text())?;
    let names: Vec<String> = symbols.iter().map(|&(name, _)| name.into()).collect();
    Ok(plugin_subject(name, contract, &names, move || functions))
}

/// The [`Subject`](crate::Subject) for a C allocator that is linked into this program, as it is in
/// a fuzz target with coverage. List the optional functions of `heapfuzz.h` that it defines.
///
/// ```no_run
/// # macro_rules! example { () => {
/// // SAFETY: the functions are as heapfuzz.h declares them.
/// let subject = unsafe { heapfuzz::c_subject!("mine", heapfuzz_contract, heapfuzz_realloc) };
/// # } }
/// ```
///
/// # Panics
///
/// If the allocator's contract is not valid.
#[macro_export]
macro_rules! c_subject {
    ($name:expr $(, $optional:ident)* $(,)?) => {
        $crate::c_subject!(@all $name, heapfuzz_init, heapfuzz_alloc, heapfuzz_free $(, $optional)*)
    };
    (@all $name:expr $(, $symbol:ident)*) => {{
        unsafe extern "C" { $(fn $symbol();)* }
        $crate::__internal::linked_subject($name, &[$((stringify!($symbol), $symbol)),*])
            .unwrap_or_else(|error| panic!("{error}"))
    }};
}
