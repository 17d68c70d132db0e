//! A subject from a library with the functions of `malloc`, which gets its own memory.

use std::alloc::Layout;
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use heapfuzz_allocators::Contract;

use super::imports::stateful_import;
use super::library::{LibraryFile, Unusable, try_loading};
use super::recovery::settle_recovery;
use crate::error::Error;
use crate::format::{contract_with, names_key};
use crate::memory::sources::mappings::Mappings;
use crate::memory::sources::static_array::{Renew, State, StaticArray};
use crate::memory::{Arena, Backing, Caller, Loading, Memory, Segment};
use crate::subject::adapters::c::Symbol;
use crate::subject::adapters::malloc::{MALLOC_ALIGN, Malloc};
use crate::subject::{Dialect, Heap, MALLOC_CONTRACT, Source, Subject};
use crate::sys::{self, platform, sanitizer};
use crate::text::{printable, quoted};
use crate::wire::wire;

/// A library's array lies at another page in each process, and no host has smaller pages.
const STATIC_MAX_ALIGN: usize = 4096;

/// Names a function of the library that holds the heap, where `malloc` is a wrapper in another.
pub const LIBRARY_DATA_ROLE: &str = "library_data";

/// What a trial of a library shows.
#[derive(Clone, Copy, Default)]
struct Habits {
    /// The length of its segment, if that holds all that it hands out.
    static_length: Option<usize>,
    /// Whether loading it starts a thread or makes a shared mapping.
    is_unfit_for_copies: bool,
}

wire!(struct Habits { static_length, is_unfit_for_copies });

struct Library {
    file: LibraryFile,
    functions: Vec<(String, String)>,
}

impl Library {
    /// A copy of a wrapper would use the same heap.
    fn can_be_copied(&self) -> bool {
        self.functions.iter().all(|(role, _)| role != LIBRARY_DATA_ROLE)
    }

    /// # Safety
    ///
    /// As for [`malloc_subject`].
    unsafe fn load(&self) -> Result<(Malloc, Segment), Unusable> {
        // SAFETY: see above.
        unsafe { self.load_from(&self.file) }
    }

    /// # Safety
    ///
    /// As for [`malloc_subject`], and `file` holds this library.
    unsafe fn load_from(&self, file: &LibraryFile) -> Result<(Malloc, Segment), Unusable> {
        // Its calls to its own `malloc` must not go to the process's. A sanitizer forbids the flag.
        let flags = if sanitizer::is_present() { 0 } else { platform::OWN_SYMBOLS_FIRST };
        // SAFETY: the caller vouches for the library.
        let library = unsafe { file.load(flags) }?;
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

    /// # Safety
    ///
    /// As for [`malloc_subject`], in a process that ends afterwards.
    unsafe fn habits(&self) -> Result<Habits, Unusable> {
        let mut arena = std::mem::ManuallyDrop::new(
            Arena::new(&Contract::new()).map_err(|error| error.to_string())?,
        );
        let served = Mappings::new().attach(&mut arena, Box::new(|_| {}));
        Backing::set_caller(Caller::SetUp);
        // SAFETY: see above.
        let (malloc, segment) = unsafe { self.load() }?;
        let has_shared = Backing::lock().is_some_and(|backing| backing.has_shared);
        let is_unfit_for_copies = has_shared || sys::has_other_threads();
        let calls = Backing::calls();
        let mut habits = Habits { static_length: None, is_unfit_for_copies };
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
                return served.map(|()| habits).map_err(|error| error.to_string().into());
            }
        }
        if !segment.range.is_empty() && !segment.has_thread_locals {
            habits.static_length = Some(segment.range.len());
        }
        Ok(habits)
    }
}

/// A library that each process loads when it first needs it.
struct LazyLibrary {
    library: Library,
    /// Whether its segment may be copied back.
    is_saved: bool,
    loaded: OnceLock<(Malloc, Segment)>,
    copy: Mutex<CopyInUse>,
}

/// Which copy of a library the heaps of this process have come to.
enum CopyInUse {
    NoneYet,
    First,
    Later(Box<Malloc>, Segment),
}

impl LazyLibrary {
    fn loaded(&self) -> &(Malloc, Segment) {
        self.loaded.get_or_init(|| {
            // SAFETY: the caller of `malloc_subject` vouches for the library.
            let (malloc, mut segment) =
                unsafe { self.library.load() }.expect("the library was changed while in use");
            if self.is_saved {
                segment.save();
            }
            (malloc, segment)
        })
    }

    fn copy(&self) -> MutexGuard<'_, CopyInUse> {
        self.copy.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn malloc(&self) -> Malloc {
        if let CopyInUse::Later(malloc, _) = &*self.copy() {
            return **malloc;
        }
        let (malloc, _) = self.loaded();
        *malloc
    }

    fn segment(&self) -> &Segment {
        let (_, segment) = self.loaded();
        segment
    }
}

impl Renew for LazyLibrary {
    fn restore(&self) {
        assert!(self.is_saved);
        // SAFETY: the segment was saved when it was loaded, and no heap is in use.
        unsafe { self.segment().restore() };
    }

    fn can_be_copied(&self) -> bool {
        self.library.can_be_copied()
    }

    fn unused_copy(&self) -> io::Result<Range<usize>> {
        let mut copy = self.copy();
        match &*copy {
            CopyInUse::NoneYet => {
                *copy = CopyInUse::First;
                return Ok(self.segment().range.clone());
            }
            CopyInUse::Later(_, segment) if !sys::has_other_threads() => {
                // SAFETY: no heap is in use, it has no thread, and the next heap is of another copy.
                unsafe { segment.discard() };
            }
            CopyInUse::First | CopyInUse::Later(..) => {}
        }
        let file = self.library.file.copy()?;
        // SAFETY: the caller of `malloc_subject` vouches for the library.
        let (malloc, segment) = unsafe { self.library.load_from(file) }
            .map_err(|unusable| io::Error::other(unusable.into_error("its copy")))?;
        let range = segment.range.clone();
        *copy = CopyInUse::Later(Box::new(malloc), segment);
        Ok(range)
    }
}

/// `state` is `None` unless it has a static array.
fn subject(
    name: &str,
    library: Library,
    contract: Contract,
    loading: Loading,
    state: Option<State>,
) -> Subject {
    let functions = library.functions.clone();
    let library = Arc::new(LazyLibrary {
        library,
        is_saved: state == Some(State::InSegment),
        loaded: OnceLock::new(),
        copy: Mutex::new(CopyInUse::NoneYet),
    });
    let source = Source::adapter(
        include_str!("../subject/adapters/malloc.rs"),
        "Malloc".into(),
        String::new(),
    );
    let errno = platform::ERRNO_LOCATION.filter(|_| contract.posix);
    let for_building = library.clone();
    let mut subject = Subject::new(name, contract, source, move |_, _| {
        // SAFETY: its segment was just put back, or it has built no heap, so it is as it was loaded.
        Some(Box::new(unsafe { for_building.malloc().watching(errno).initialised() }))
    });
    subject.is_sync = true;
    subject.has_trim = functions.iter().any(|(role, _)| role == "trim");
    subject.functions = functions;
    subject.dialect = Dialect::Malloc;
    let for_loading = library.clone();
    let load = Arc::new(move || for_loading.segment().range.clone());
    match state {
        Some(state) => subject.with_memory(StaticArray { load, loading, library, state }),
        None => subject.with_memory(Mappings::of_library(load, loading)),
    }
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
    let habits = match try_loading(|| unsafe { library.habits() })? {
        Ok(habits) => habits,
        // If it loads but dies of those requests, that is for the search to find and report.
        // SAFETY: as above.
        Err(_) => try_loading(|| unsafe { library.load() }.map(|_| Habits::default()))?
            .map_err(|unusable| unusable.into_error(name))?,
    };
    let length = habits.static_length;
    let loading = if habits.is_unfit_for_copies { Loading::InEachProcess } else { Loading::Once };
    let contents = library.file.contents().map_err(|error| failed(error.to_string()))?;
    let can_be_copied = length.is_some() && library.can_be_copied();
    let import = if can_be_copied { stateful_import(&contents) } else { None };
    let is_in_segment = !can_be_copied || import.is_none() && loading == Loading::Once;
    let state = length.map(|_| if is_in_segment { State::InSegment } else { State::Anywhere });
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
    let mut subject = subject(name, library, contract_with(contract, keys)?, loading, state);
    if let Some(import) = import {
        subject.remarks.push(format!(
            "it uses `{import}`, so it may keep state outside its own variables, and each case gets \
             a new process"
        ));
    }
    let is_given = names_key(keys, "recovers");
    if length.is_some() && !is_given { settle_recovery(subject) } else { Ok(subject) }
}
