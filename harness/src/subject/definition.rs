//! An allocator under test.

use std::fmt;
use std::ops::Range;
use std::ptr::NonNull;
use std::sync::Arc;

use heapfuzz_allocators::{Contract, RegionAllocator};

use super::source::Source;
use super::{Dialect, Heap};
use crate::error::Error;
use crate::memory::Memory;
use crate::memory::sources::regions::Regions;
use crate::model::{Kind, Limits, Script};
use crate::text::printable;

/// Called only with a region that meets the conditions of [`RegionAllocator::from_region`].
type Build = dyn Fn(NonNull<u8>, usize) -> Option<Box<dyn Heap>> + Send + Sync;

/// Whose allocator a subject is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// That of whoever made the catalog.
    Own,
    /// A published crate.
    Published,
    /// One with a fault of this kind, on purpose.
    Specimen(Kind),
}

/// An allocator under test: its name, its contract and how to build a heap of it.
#[derive(Clone)]
pub struct Subject {
    name: String,
    about: String,
    pub(crate) contract: Contract,
    build: Arc<Build>,
    pub(crate) promises_region: fn(Range<usize>, usize) -> bool,
    pub(crate) source: Source,
    memory: Arc<dyn Memory>,
    pub(crate) dialect: Dialect,
    /// Whether its type allows calls from several threads. The contract says whether to make them.
    pub(crate) is_sync: bool,
    pub(crate) has_trim: bool,
    /// Whether its interface leaves a request for no bytes undefined, as `GlobalAlloc` does.
    pub(crate) forbids_zero_size: bool,
    /// For a malloc-style library, each role with its function's name.
    pub(crate) functions: Vec<(String, String)>,
    pub(crate) remarks: Vec<String>,
    /// The subject to choose operations for, if they are meant for another.
    pub(crate) stands_in_for: Option<Arc<Self>>,
    general_purpose: bool,
    origin: Origin,
}

impl Subject {
    /// The subject for a [`RegionAllocator`].
    ///
    /// ```
    /// let subject = heapfuzz::Subject::of::<heapfuzz_allocators::HoleList>("hole-list");
    /// assert_eq!(subject.name(), "hole-list");
    /// ```
    #[must_use]
    pub fn of<A: RegionAllocator + 'static>(name: &str) -> Self {
        let source = Source::of_type(std::any::type_name::<A>());
        let subject = Self::new(name, A::contract(), source, |start, size| {
            // SAFETY: a `Build` is called only with such a region as `from_region` asks for.
            Some(Box::new(unsafe { A::from_region(start, size) }?))
        });
        Self { promises_region: A::promises_region, ..subject }
    }

    pub(crate) fn new(
        name: &str,
        contract: Contract,
        source: Source,
        build: impl Fn(NonNull<u8>, usize) -> Option<Box<dyn Heap>> + Send + Sync + 'static,
    ) -> Self {
        Self {
            name: name.to_owned(),
            about: String::new(),
            contract,
            build: Arc::new(build),
            promises_region: |_, _| false,
            source,
            memory: Arc::new(Regions::new()),
            dialect: Dialect::Rust,
            is_sync: false,
            has_trim: false,
            forbids_zero_size: false,
            functions: Vec::new(),
            remarks: Vec::new(),
            stands_in_for: None,
            general_purpose: contract.addressable,
            origin: Origin::Own,
        }
    }

    /// Adds the one line that `list` shows.
    #[must_use]
    pub fn described(mut self, about: &str) -> Self {
        self.about = printable(about).into_owned();
        self
    }

    /// The name on command lines and in reports.
    #[must_use]
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What the allocator may be asked, and what it promises.
    #[must_use]
    pub fn contract(&self) -> &Contract {
        &self.contract
    }

    /// Fuzz targets and crates spell with `_` what the catalog spells with `-`.
    #[doc(hidden)]
    #[must_use]
    pub fn is_called(&self, name: &str) -> bool {
        self.name.replace('_', "-") == name.replace('_', "-")
    }

    #[doc(hidden)]
    #[must_use]
    pub fn about(&self) -> &str {
        &self.about
    }

    /// Lets exported tests hold the `files` that define the adapter, and so need no heapfuzz.
    #[doc(hidden)]
    #[must_use]
    pub fn with_source(mut self, files: &[&'static str]) -> Self {
        self.source = self.source.defined_in(files);
        self
    }

    /// Lets exported tests build a `GlobalAlloc`. `build` is the body of its closure, as source.
    #[doc(hidden)]
    #[must_use]
    pub fn built_by(mut self, allocator_type: &str, build: &str) -> Self {
        self.source = self.source.built_by(allocator_type, build);
        self
    }

    #[doc(hidden)]
    #[must_use]
    pub fn named(mut self, name: &str) -> Self {
        self.name = name.to_owned();
        self
    }

    /// What was learnt of it when it was loaded.
    #[doc(hidden)]
    #[must_use]
    pub fn remarks(&self) -> &[String] {
        &self.remarks
    }

    pub(crate) fn with_memory(mut self, memory: impl Memory + 'static) -> Self {
        self.memory = Arc::new(memory);
        self
    }

    /// The same subject on another form of its memory.
    pub(crate) fn on(&self, memory: Arc<dyn Memory>) -> Self {
        Self { memory, ..self.clone() }
    }

    pub(crate) fn memory(&self) -> &dyn Memory {
        &*self.memory
    }

    /// `script` with the shapes that this subject is to be given.
    pub(crate) fn fit(&self, mut script: Script) -> Script {
        // One that is given no region takes any trace, whatever heap that was written for.
        script.nearest |= !self.memory.takes_regions();
        script.fitted(&self.contract)
    }

    /// The same allocator under another contract.
    ///
    /// # Safety
    ///
    /// It runs only in workers, or `contract` asks no more of it than its own does.
    #[doc(hidden)]
    #[must_use]
    pub unsafe fn with_contract(mut self, contract: Contract) -> Self {
        self.contract = contract;
        self
    }

    /// Marks an allocator that cannot serve a whole program, such as a slab of one size.
    #[doc(hidden)]
    #[must_use]
    pub fn special_purpose(mut self) -> Self {
        self.general_purpose = false;
        self
    }

    #[doc(hidden)]
    #[must_use]
    pub fn with_origin(mut self, origin: Origin) -> Self {
        self.origin = origin;
        self
    }

    #[doc(hidden)]
    #[must_use]
    pub fn is_general_purpose(&self) -> bool {
        self.general_purpose && !matches!(self.origin, Origin::Specimen(_))
    }

    #[doc(hidden)]
    #[must_use]
    pub fn origin(&self) -> Origin {
        self.origin
    }

    /// What the contract asks that the subject's interface does not allow.
    fn misfit(&self) -> Option<&'static str> {
        let contract = &self.contract;
        if contract.threads && !self.is_sync {
            Some("threads=yes needs an allocator that is `Sync`: see `Subject::sync_global_alloc`")
        } else if contract.zero_size && self.forbids_zero_size {
            Some("zero_size=yes would ask a `GlobalAlloc` for no bytes, which is undefined")
        } else if contract.posix && !self.dialect.has_malloc_rules() {
            Some("posix=yes needs a malloc-style allocator")
        } else if !contract.realloc_keeps_align && self.dialect == Dialect::Rust {
            Some("realloc_keeps_align=no needs an allocator in C, as Rust's realloc must keep it")
        } else {
            None
        }
    }

    pub(crate) fn check_contract(&self) -> Result<(), Error> {
        match self.contract.flaw().or_else(|| self.misfit().map(String::from)) {
            Some(flaw) => Err(self.bad_contract(&flaw)),
            None => Ok(()),
        }
    }

    pub(crate) fn bad_contract(&self, flaw: &str) -> Error {
        Error::bad_input(format!("bad contract of {}: {flaw}", printable(&self.name)))
    }

    /// # Safety
    ///
    /// As for [`RegionAllocator::from_region`].
    pub(crate) unsafe fn build(&self, start: NonNull<u8>, size: usize) -> Option<Box<dyn Heap>> {
        (self.build)(start, size)
    }
}

impl fmt::Debug for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut subject = f.debug_struct("Subject");
        subject.field("name", &self.name).field("contract", &self.contract).finish_non_exhaustive()
    }
}
