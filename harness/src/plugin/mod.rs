//! Allocators behind the C interface of `heapfuzz.h`.

mod contract;
#[cfg(feature = "plugin")]
mod load;

use std::alloc::Layout;
use std::ffi::{CStr, c_char, c_void};
use std::ptr::NonNull;

use crate::subject::{Answer, Binding, Block, Heap, Visit};
use crate::{Contract, Error, Subject, Unsupported};

type Pointer = *mut c_void;
type VisitFn = unsafe extern "C" fn(Pointer, Pointer, usize);

/// The functions of `heapfuzz.h`, without their prefix.
#[derive(Clone, Copy)]
struct Functions {
    init: unsafe extern "C" fn(Pointer, usize) -> Pointer,
    alloc: unsafe extern "C" fn(Pointer, usize, usize) -> Pointer,
    free: unsafe extern "C" fn(Pointer, Pointer, usize, usize),
    contract: Option<unsafe extern "C" fn() -> *const c_char>,
    destroy: Option<unsafe extern "C" fn(Pointer)>,
    alloc_zeroed: Option<unsafe extern "C" fn(Pointer, usize, usize) -> Pointer>,
    realloc: Option<unsafe extern "C" fn(Pointer, Pointer, usize, usize, usize) -> Pointer>,
    add_region: Option<unsafe extern "C" fn(Pointer, Pointer, usize) -> bool>,
    extend: Option<unsafe extern "C" fn(Pointer, usize) -> bool>,
    free_bytes: Option<unsafe extern "C" fn(Pointer) -> usize>,
    walk_free: Option<unsafe extern "C" fn(Pointer, VisitFn, Pointer)>,
}

/// A function whose type is yet to be given.
pub type Symbol = unsafe extern "C" fn();

impl Functions {
    /// # Safety
    ///
    /// Each symbol that `find` gives has the type that `heapfuzz.h` declares for its name.
    unsafe fn find(find: &dyn Fn(&str) -> Option<Symbol>) -> Result<Self, String> {
        const REQUIRED: [&str; 3] = ["heapfuzz_init", "heapfuzz_alloc", "heapfuzz_free"];
        let [Some(init), Some(alloc), Some(free)] = REQUIRED.map(find) else {
            let missing: Vec<&str> =
                REQUIRED.into_iter().filter(|name| find(name).is_none()).collect();
            let missing = missing.join(", ");
            return Err(format!(
                "missing symbol {missing}: see heapfuzz.h, and in C++ use extern \"C\""
            ));
        };
        // SAFETY: the caller vouches for the types, and all function pointers have one layout.
        #[allow(clippy::missing_transmute_annotations)]
        Ok(unsafe {
            use std::mem::transmute;
            Self {
                init: transmute(init),
                alloc: transmute(alloc),
                free: transmute(free),
                contract: transmute(find("heapfuzz_contract")),
                destroy: transmute(find("heapfuzz_destroy")),
                alloc_zeroed: transmute(find("heapfuzz_alloc_zeroed")),
                realloc: transmute(find("heapfuzz_realloc")),
                add_region: transmute(find("heapfuzz_add_region")),
                extend: transmute(find("heapfuzz_extend")),
                free_bytes: transmute(find("heapfuzz_free_bytes")),
                walk_free: transmute(find("heapfuzz_walk_free")),
            }
        })
    }

    fn contract_text(&self) -> String {
        // SAFETY: the function takes nothing, and returns null or a C string.
        let text =
            self.contract.map(|contract| unsafe { contract() }).filter(|text| !text.is_null());
        // SAFETY: as above.
        text.map(|text| unsafe { CStr::from_ptr(text) }.to_string_lossy().into())
            .unwrap_or_default()
    }
}

/// `functions` is called only in the processes that build a heap.
fn subject(
    name: &str,
    contract: Contract,
    functions: impl Fn() -> Functions + Send + Sync + 'static,
) -> Subject {
    let binding = Binding::Source(include_str!("../report/templates/plugin.rs.txt").into());
    Subject::new(name, contract, binding, move |start, size| {
        let functions = functions();
        // SAFETY: the region meets the conditions of `heapfuzz_init`.
        let heap = unsafe { (functions.init)(start.as_ptr().cast(), size) };
        (!heap.is_null()).then(|| Box::new(CHeap { heap, functions }) as Box<dyn Heap>)
    })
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
    let functions = unsafe { Functions::find(&find) }.map_err(Error::other)?;
    let contract = contract::parse(&functions.contract_text()).map_err(Error::other)?;
    Ok(subject(name, contract, move || functions))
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

struct CHeap {
    heap: Pointer,
    functions: Functions,
}

impl Drop for CHeap {
    fn drop(&mut self) {
        if let Some(destroy) = self.functions.destroy {
            // SAFETY: the heap came from `init` and is not used again.
            unsafe { destroy(self.heap) }
        }
    }
}

impl Heap for CHeap {
    unsafe fn allocate(&mut self, layout: Layout) -> Option<Block> {
        // SAFETY: the heap is live, and the layout is within the contract.
        NonNull::new(
            unsafe { (self.functions.alloc)(self.heap, layout.size(), layout.align()) }.cast(),
        )
    }

    unsafe fn deallocate(&mut self, block: Block, layout: Layout) {
        // SAFETY: the block is live in this heap, with this layout.
        unsafe {
            (self.functions.free)(self.heap, block.as_ptr().cast(), layout.size(), layout.align())
        }
    }

    unsafe fn allocate_zeroed(&mut self, layout: Layout) -> Answer {
        let alloc_zeroed = self.functions.alloc_zeroed.ok_or(Unsupported)?;
        // SAFETY: the heap is live, and the layout is within the contract.
        Ok(NonNull::new(unsafe { alloc_zeroed(self.heap, layout.size(), layout.align()) }.cast()))
    }

    unsafe fn reallocate(&mut self, block: Block, layout: Layout, new_size: usize) -> Answer {
        let (realloc, block) = (self.functions.realloc.ok_or(Unsupported)?, block.as_ptr().cast());
        // SAFETY: the block is live in this heap with this layout, and the new size is allowed.
        Ok(NonNull::new(
            unsafe { realloc(self.heap, block, layout.size(), layout.align(), new_size) }.cast(),
        ))
    }

    unsafe fn extend(&mut self, by: usize) -> Result<bool, Unsupported> {
        // SAFETY: the caller gives the heap these bytes.
        Ok(unsafe { self.functions.extend.ok_or(Unsupported)?(self.heap, by) })
    }

    unsafe fn add_region(&mut self, start: Block, size: usize) -> Result<bool, Unsupported> {
        // SAFETY: the caller gives the heap these bytes.
        Ok(unsafe {
            self.functions.add_region.ok_or(Unsupported)?(self.heap, start.as_ptr().cast(), size)
        })
    }

    unsafe fn free_bytes(&mut self) -> Option<usize> {
        // SAFETY: the heap is live.
        Some(unsafe { self.functions.free_bytes?(self.heap) })
    }

    unsafe fn walk_free(&mut self, mut visit: Visit<'_>) -> Result<(), Unsupported> {
        /// # Safety
        ///
        /// `context` points to a `Visit` that nothing else is using.
        unsafe extern "C" fn forward(context: Pointer, start: Pointer, size: usize) {
            // SAFETY: see above.
            let visit = unsafe { &mut *context.cast::<Visit<'_>>() };
            visit(start.addr()..start.addr().wrapping_add(size));
        }
        // SAFETY: the heap is live, and `visit` outlives the call.
        unsafe {
            self.functions.walk_free.ok_or(Unsupported)?(
                self.heap,
                forward,
                (&raw mut visit).cast(),
            )
        };
        Ok(())
    }
}
