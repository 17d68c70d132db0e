//! A subject from a library with the functions of `malloc`, which gets its own memory.

use std::alloc::Layout;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use heapfuzz_allocators::Contract;

use super::library::{LibraryFile, Unusable, try_loading};
use super::recovery::settle_recovery;
use crate::error::Error;
use crate::format::{contract_with, names_key};
use crate::memory::sources::mappings::Mappings;
use crate::memory::sources::static_array::StaticArray;
use crate::memory::{Arena, Backing, Caller, Memory, Segment};
use crate::subject::adapters::c::Symbol;
use crate::subject::adapters::malloc::{MALLOC_ALIGN, Malloc};
use crate::subject::{Dialect, Heap, MALLOC_CONTRACT, Source, Subject};
use crate::sys::{platform, sanitizer};
use crate::text::{printable, quoted};

/// A library's array lies at another page in each process, and no host has smaller pages.
const STATIC_MAX_ALIGN: usize = 4096;

/// Names a function of the library that holds the heap, where `malloc` is a wrapper in another.
pub const LIBRARY_DATA_ROLE: &str = "library_data";

struct Library {
    file: LibraryFile,
    functions: Vec<(String, String)>,
}

impl Library {
    /// # Safety
    ///
    /// As for [`malloc_subject`].
    unsafe fn load(&self) -> Result<(Malloc, Segment), Unusable> {
        // Its calls to its own `malloc` must not go to the process's. A sanitizer forbids the flag.
        let flags = if sanitizer::is_present() { 0 } else { platform::OWN_SYMBOLS_FIRST };
        // SAFETY: the caller vouches for the library.
        let library = unsafe { self.file.load(flags) }?;
        let symbol = |name: &str| {
            // SAFETY: the caller vouches that it is a function.
            unsafe { library.get::<Symbol>(name.as_bytes()) }.ok().map(|symbol| *symbol)
        };
        if let Some((role, name)) = self.functions.iter().find(|(_, name)| symbol(name).is_none()) {
            return Err(format!("it has no function {} for the role {role}", quoted(name)).into());
        }
        let find =
            |wanted: &str| symbol(&self.functions.iter().find(|(role, _)| role == wanted)?.1);
        // SAFETY: the caller vouches for the roles.
        let malloc = unsafe { Malloc::find(&find) }
            .ok_or_else(|| "it needs the roles malloc and free".to_owned())?;
        let inside = find(LIBRARY_DATA_ROLE).or(find("malloc"));
        Ok((malloc, Segment::of_library_with(inside.map_or(0, |function| function as usize))))
    }

    /// The length of its segment, if that holds all its state and all that it hands out.
    ///
    /// # Safety
    ///
    /// As for [`malloc_subject`], in a process that ends afterwards.
    unsafe fn static_length(&self) -> Result<Option<usize>, Unusable> {
        let mut arena = std::mem::ManuallyDrop::new(
            Arena::new(&Contract::new()).map_err(|error| error.to_string())?,
        );
        let served = Mappings { load: None }.attach(&mut arena, Box::new(|_| {}));
        Backing::set_caller(Caller::SetUp);
        // SAFETY: see above.
        let (malloc, segment) = unsafe { self.load() }?;
        let calls = Backing::calls();
        // SAFETY: it has just been loaded.
        let mut malloc = unsafe { malloc.initialised() };
        // More than the segment holds, in large blocks and in small ones, shows any other source.
        let sizes =
            (0..=segment.range.len().max(1).ilog2() + 1).rev().flat_map(|log2| [1usize << log2; 8]);
        for layout in sizes.filter_map(|size| Layout::from_size_align(size, 1).ok()) {
            // SAFETY: any size may be asked of it.
            let block = unsafe { malloc.allocate(layout) };
            if Backing::calls() > calls
                || block.is_some_and(|block| !segment.range.contains(&block.addr().get()))
            {
                return served.map(|()| None).map_err(|error| error.to_string().into());
            }
        }
        Ok(Some(segment.range.len()).filter(|&length| length > 0 && !segment.has_thread_locals))
    }
}

/// A library that each process loads when it first needs it.
struct LazyLibrary {
    library: Library,
    is_static: bool,
    loaded: OnceLock<(Malloc, Segment)>,
}

impl LazyLibrary {
    fn loaded(&self) -> &(Malloc, Segment) {
        self.loaded.get_or_init(|| {
            // SAFETY: the caller of `malloc_subject` vouches for the library.
            let (malloc, mut segment) =
                unsafe { self.library.load() }.expect("the library was changed while in use");
            if self.is_static {
                segment.save();
            }
            (malloc, segment)
        })
    }

    fn malloc(&self) -> Malloc {
        let (malloc, _) = self.loaded();
        *malloc
    }

    fn segment(&self) -> &Segment {
        let (_, segment) = self.loaded();
        segment
    }
}

fn subject(name: &str, library: Library, contract: Contract, is_static: bool) -> Subject {
    let functions = library.functions.clone();
    let library = Arc::new(LazyLibrary { library, is_static, loaded: OnceLock::new() });
    let source = Source::adapter(
        include_str!("../subject/adapters/malloc.rs"),
        "Malloc".into(),
        String::new(),
    );
    let errno = platform::ERRNO_LOCATION.filter(|_| contract.posix);
    let for_building = library.clone();
    let mut subject = Subject::new(name, contract, source, move |_, _| {
        // SAFETY: its segment was just put back, or this process is new, so it is as it was loaded.
        Some(Box::new(unsafe { for_building.malloc().watching(errno).initialised() }))
    });
    subject.is_sync = true;
    subject.has_trim = functions.iter().any(|(role, _)| role == "trim");
    subject.functions = functions;
    subject.dialect = Dialect::Malloc;
    let for_loading = library.clone();
    let load = Box::new(move || for_loading.segment().range.clone());
    if !is_static {
        return subject.with_memory(Mappings { load: Some(load) });
    }
    // SAFETY: the segment was saved when it was loaded, and no heap is in use.
    let restore = Box::new(move || unsafe { library.segment().restore() });
    subject.with_memory(StaticArray { load, restore })
}

/// Loads a library as a subject that owns its memory. `functions` pairs roles with their symbols,
/// and `keys` adds to its contract.
///
/// # Safety
///
/// The library's initialisers are safe to run, and each symbol is a function of its role's type.
pub unsafe fn malloc_subject(
    name: &str,
    path: &Path,
    functions: &[(String, String)],
    keys: &str,
) -> Result<Subject, Error> {
    let failed = |cause: String| Error::bad_input(printable(&format!("{name}: {cause}")));
    if !platform::CAN_FIND_LIBRARY_DATA {
        let cause = "an allocator without heapfuzz_init can be tested only on Linux";
        return Err(failed(cause.into()));
    }
    let file = LibraryFile::new(path).map_err(|error| failed(error.to_string()))?;
    let library = Library { file, functions: functions.to_vec() };
    // SAFETY: the caller vouches for the library, and a trial has a process of its own.
    let length = match try_loading(|| unsafe { library.static_length() })? {
        Ok(length) => length,
        // If it loads but dies of those requests, that is for the search to find and report.
        // SAFETY: as above.
        Err(_) => try_loading(|| unsafe { library.load() }.map(|_| None))?
            .map_err(|unusable| unusable.into_error(name))?,
    };
    let has = |wanted: &str| functions.iter().any(|(role, _)| role == wanted);
    // An alignment that the user states is promised of every block, however small.
    let mut contract = MALLOC_CONTRACT.with_weak_align(!names_key(keys, "min_align"));
    if !(has("aligned_alloc") || has("memalign") || has("posix_memalign")) {
        contract.max_align = MALLOC_ALIGN;
    }
    if let Some(length) = length {
        contract = contract.with_min_heap(length).with_max_heap(length).with_heap_align(1 << 30);
        contract.max_align = contract.max_align.min(STATIC_MAX_ALIGN);
    }
    let subject = subject(name, library, contract_with(contract, keys)?, length.is_some());
    let is_given = names_key(keys, "recovers");
    if length.is_some() && !is_given { settle_recovery(subject) } else { Ok(subject) }
}
