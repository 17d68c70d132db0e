//! Allocators behind the C interface of `heapfuzz.h`.

use std::alloc::Layout;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr::NonNull;

use heapfuzz_allocators::Unsupported;

use crate::subject::heap::{Answer, CCall, Heap, Visit};

type Pointer = *mut c_void;
type VisitFn = unsafe extern "C" fn(Pointer, Pointer, usize);

/// The functions of `heapfuzz.h`, without their prefix.
#[derive(Clone, Copy)]
pub struct Functions {
    init: unsafe extern "C" fn(Pointer, usize) -> Pointer,
    alloc: unsafe extern "C" fn(Pointer, usize, usize) -> Pointer,
    free: unsafe extern "C" fn(Pointer, Pointer, usize, usize),
    contract: Option<unsafe extern "C" fn() -> *const c_char>,
    destroy: Option<unsafe extern "C" fn(Pointer)>,
    alloc_zeroed: Option<unsafe extern "C" fn(Pointer, usize, usize) -> Pointer>,
    realloc: Option<unsafe extern "C" fn(Pointer, Pointer, usize, usize, usize) -> Pointer>,
    trim: Option<unsafe extern "C" fn(Pointer, Pointer, usize, usize, usize) -> Pointer>,
    add_region: Option<unsafe extern "C" fn(Pointer, Pointer, usize) -> bool>,
    extend: Option<unsafe extern "C" fn(Pointer, usize) -> bool>,
    free_bytes: Option<unsafe extern "C" fn(Pointer) -> usize>,
    resize:
        Option<unsafe extern "C" fn(Pointer, Pointer, usize, usize, usize, usize, bool) -> Pointer>,
    reset: Option<unsafe extern "C" fn(Pointer)>,
    usable_size: Option<unsafe extern "C" fn(Pointer, Pointer) -> usize>,
    used_bytes: Option<unsafe extern "C" fn(Pointer) -> usize>,
    total_bytes: Option<unsafe extern "C" fn(Pointer) -> usize>,
    min_free_bytes: Option<unsafe extern "C" fn(Pointer) -> usize>,
    check: Option<unsafe extern "C" fn(Pointer) -> c_int>,
    walk_free: Option<unsafe extern "C" fn(Pointer, VisitFn, Pointer)>,
}

/// A function whose type is yet to be given.
pub type Symbol = unsafe extern "C" fn();

impl Functions {
    /// # Safety
    ///
    /// Each symbol that `find` gives has the type that `heapfuzz.h` declares for its name.
    pub unsafe fn find(find: &dyn Fn(&str) -> Option<Symbol>) -> Result<Self, String> {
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
                trim: transmute(find("heapfuzz_trim")),
                add_region: transmute(find("heapfuzz_add_region")),
                extend: transmute(find("heapfuzz_extend")),
                free_bytes: transmute(find("heapfuzz_free_bytes")),
                resize: transmute(find("heapfuzz_resize")),
                reset: transmute(find("heapfuzz_reset")),
                usable_size: transmute(find("heapfuzz_usable_size")),
                used_bytes: transmute(find("heapfuzz_used_bytes")),
                total_bytes: transmute(find("heapfuzz_total_bytes")),
                min_free_bytes: transmute(find("heapfuzz_min_free_bytes")),
                check: transmute(find("heapfuzz_check")),
                walk_free: transmute(find("heapfuzz_walk_free")),
            }
        })
    }

    pub fn contract_text(&self) -> String {
        // SAFETY: the function takes nothing, and returns null or a C string.
        let text =
            self.contract.map(|contract| unsafe { contract() }).filter(|text| !text.is_null());
        // SAFETY: as above.
        text.map(|text| unsafe { CStr::from_ptr(text) }.to_string_lossy().into())
            .unwrap_or_default()
    }
}

pub struct CHeap {
    heap: Pointer,
    functions: Functions,
}

impl CHeap {
    /// # Safety
    ///
    /// The region meets the conditions of `heapfuzz_init`.
    pub unsafe fn new(functions: Functions, start: NonNull<u8>, size: usize) -> Option<Self> {
        // SAFETY: see above.
        let heap = unsafe { (functions.init)(start.as_ptr().cast(), size) };
        (!heap.is_null()).then(|| Self { heap, functions })
    }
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
    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        // SAFETY: the heap is live, and the layout is within the contract.
        NonNull::new(
            unsafe { (self.functions.alloc)(self.heap, layout.size(), layout.align()) }.cast(),
        )
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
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

    unsafe fn reallocate(&mut self, block: NonNull<u8>, layout: Layout, new_size: usize) -> Answer {
        let (realloc, block) = (self.functions.realloc.ok_or(Unsupported)?, block.as_ptr().cast());
        // SAFETY: the block is live in this heap with this layout, and the new size is allowed.
        Ok(NonNull::new(
            unsafe { realloc(self.heap, block, layout.size(), layout.align(), new_size) }.cast(),
        ))
    }

    unsafe fn trim(&mut self, block: NonNull<u8>, old: Layout, size: usize) -> Answer {
        let trim = self.functions.trim.ok_or(Unsupported)?;
        // SAFETY: the block is live in this heap with this layout, and does not grow.
        let kept = unsafe { trim(self.heap, block.as_ptr().cast(), old.size(), old.align(), size) };
        Ok(NonNull::new(kept.cast()))
    }

    unsafe fn resize(
        &mut self,
        block: NonNull<u8>,
        old: Layout,
        new: Layout,
        zeroed: bool,
    ) -> Answer {
        let (resize, block) = (self.functions.resize.ok_or(Unsupported)?, block.as_ptr().cast());
        // SAFETY: the block is live in this heap with this layout, and the new one is allowed.
        let moved = unsafe {
            resize(self.heap, block, old.size(), old.align(), new.size(), new.align(), zeroed)
        };
        Ok(NonNull::new(moved.cast()))
    }

    unsafe fn reset(&mut self) -> Result<(), Unsupported> {
        // SAFETY: the heap is live, and the caller gives up its blocks.
        self.functions.reset.map(|reset| unsafe { reset(self.heap) }).ok_or(Unsupported)
    }

    unsafe fn call_c(&mut self, call: CCall) -> Answer {
        let Functions { alloc, alloc_zeroed, realloc, .. } = self.functions;
        // SAFETY: the heap and the block are live, and the numbers are within the contract.
        let block = unsafe {
            match call {
                CCall::Oversized { size, align, zeroed: false } => alloc(self.heap, size, align),
                CCall::Oversized { size, align, .. } => {
                    alloc_zeroed.ok_or(Unsupported)?(self.heap, size, align)
                }
                CCall::OversizedRealloc { block, old, size } => realloc.ok_or(Unsupported)?(
                    self.heap,
                    block.as_ptr().cast(),
                    old.size(),
                    old.align(),
                    size,
                ),
                _ => return Err(Unsupported),
            }
        };
        Ok(NonNull::new(block.cast()))
    }

    unsafe fn extend(&mut self, by: usize) -> Result<bool, Unsupported> {
        // SAFETY: the caller gives the heap these bytes.
        Ok(unsafe { self.functions.extend.ok_or(Unsupported)?(self.heap, by) })
    }

    unsafe fn add_region(&mut self, start: NonNull<u8>, size: usize) -> Result<bool, Unsupported> {
        // SAFETY: the caller gives the heap these bytes.
        Ok(unsafe {
            self.functions.add_region.ok_or(Unsupported)?(self.heap, start.as_ptr().cast(), size)
        })
    }

    fn free_bytes(&self) -> Option<usize> {
        // SAFETY: the heap is live.
        Some(unsafe { self.functions.free_bytes?(self.heap) })
    }

    fn used_bytes(&self) -> Option<usize> {
        // SAFETY: the heap is live.
        Some(unsafe { self.functions.used_bytes?(self.heap) })
    }

    fn total_bytes(&self) -> Option<usize> {
        // SAFETY: the heap is live.
        Some(unsafe { self.functions.total_bytes?(self.heap) })
    }

    fn min_free_bytes(&self) -> Option<usize> {
        // SAFETY: the heap is live.
        Some(unsafe { self.functions.min_free_bytes?(self.heap) })
    }

    unsafe fn granted_size(&self, block: NonNull<u8>, _: Layout) -> Option<usize> {
        // SAFETY: the block is live in this heap.
        Some(unsafe { self.functions.usable_size?(self.heap, block.as_ptr().cast()) })
    }

    fn self_check(&self) -> Result<(), &'static str> {
        // SAFETY: the heap is live.
        match self.functions.check.map_or(0, |check| unsafe { check(self.heap) }) {
            0 => Ok(()),
            _ => Err("heapfuzz_check did not return 0"),
        }
    }

    unsafe fn share(&self) -> Option<Box<dyn Heap>> {
        Some(Box::new(Self {
            heap: self.heap,
            functions: Functions { destroy: None, ..self.functions },
        }))
    }

    fn has_self_check(&self) -> Option<bool> {
        Some(self.functions.check.is_some())
    }

    fn walk_free(&self, mut visit: Visit<'_>) -> Result<(), Unsupported> {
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
