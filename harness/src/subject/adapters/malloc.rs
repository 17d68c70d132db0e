//! An allocator with the functions of C's `malloc`, under any names.

use std::alloc::Layout;
use std::ffi::{c_int, c_void};
use std::ptr::{NonNull, null_mut};

use heapfuzz_allocators::Unsupported;

use crate::subject::heap::{Answer, CCall, Heap};

type Pointer = *mut c_void;

/// The alignment that the `malloc` of every heap gives.
pub const MALLOC_ALIGN: usize = 4;

/// The functions, each named for its role.
#[derive(Clone, Copy)]
pub struct Malloc {
    malloc: unsafe extern "C" fn(usize) -> Pointer,
    free: unsafe extern "C" fn(Pointer),
    realloc: Option<unsafe extern "C" fn(Pointer, usize) -> Pointer>,
    calloc: Option<unsafe extern "C" fn(usize, usize) -> Pointer>,
    aligned_alloc: Option<unsafe extern "C" fn(usize, usize) -> Pointer>,
    memalign: Option<unsafe extern "C" fn(usize, usize) -> Pointer>,
    posix_memalign: Option<unsafe extern "C" fn(*mut Pointer, usize, usize) -> c_int>,
    usable_size: Option<unsafe extern "C" fn(Pointer) -> usize>,
    init: Option<unsafe extern "C" fn()>,
    check: Option<unsafe extern "C" fn() -> c_int>,
    free_bytes: Option<unsafe extern "C" fn() -> usize>,
    min_free_bytes: Option<unsafe extern "C" fn() -> usize>,
}

fn block(pointer: Pointer) -> Option<NonNull<u8>> {
    NonNull::new(pointer.cast())
}

impl Malloc {
    /// `None` without the roles `malloc` and `free`.
    ///
    /// # Safety
    ///
    /// Each function that `find` gives for a role has the type and behaviour of that role.
    pub unsafe fn find(find: &dyn Fn(&str) -> Option<unsafe extern "C" fn()>) -> Option<Self> {
        // SAFETY: the caller vouches for the types, and all function pointers have one layout.
        #[allow(clippy::missing_transmute_annotations)]
        Some(unsafe {
            use std::mem::transmute;
            Self {
                malloc: transmute(find("malloc")?),
                free: transmute(find("free")?),
                realloc: transmute(find("realloc")),
                calloc: transmute(find("calloc")),
                aligned_alloc: transmute(find("aligned_alloc")),
                memalign: transmute(find("memalign")),
                posix_memalign: transmute(find("posix_memalign")),
                usable_size: transmute(find("usable_size")),
                init: find("init"),
                check: transmute(find("check")),
                free_bytes: transmute(find("free_bytes")),
                min_free_bytes: transmute(find("min_free_bytes")),
            }
        })
    }

    /// # Safety
    ///
    /// The allocator is as it was loaded.
    pub unsafe fn initialised(self) -> Self {
        // SAFETY: see above.
        self.init.into_iter().for_each(|init| unsafe { init() });
        self
    }

    fn has_aligned_form(&self) -> bool {
        self.aligned_alloc.or(self.memalign).is_some() || self.posix_memalign.is_some()
    }

    /// With no aligned form, whatever alignment the contract allows is asked of `malloc`.
    fn request(&mut self, size: usize, align: usize, zeroed: bool) -> Answer {
        let is_plain = align <= MALLOC_ALIGN || !self.has_aligned_form();
        let align = align.max(size_of::<usize>());
        let call = match size.checked_next_multiple_of(align) {
            // SAFETY: it takes any size.
            _ if is_plain && !zeroed => return Ok(block(unsafe { (self.malloc)(size) })),
            _ if is_plain => CCall::Calloc { count: 1, size },
            _ if zeroed => return Err(Unsupported),
            _ if self.posix_memalign.is_some() => CCall::PosixMemalign { size, align },
            _ if self.memalign.is_some() => CCall::Memalign { size, align },
            Some(size) => CCall::AlignedAlloc { size, align },
            None => return Ok(None),
        };
        // SAFETY: the call names no block, and its alignment suits its function.
        unsafe { self.call_c(call) }
    }
}

impl Heap for Malloc {
    unsafe fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        self.request(layout.size(), layout.align(), false).ok()?
    }

    unsafe fn deallocate(&mut self, block: NonNull<u8>, _: Layout) {
        // SAFETY: the block is live.
        unsafe { (self.free)(block.as_ptr().cast()) }
    }

    unsafe fn allocate_zeroed(&mut self, layout: Layout) -> Answer {
        self.request(layout.size(), layout.align(), true)
    }

    unsafe fn reallocate(&mut self, old: NonNull<u8>, _: Layout, size: usize) -> Answer {
        // SAFETY: the block is live, and the size is not zero.
        Ok(block(unsafe { self.realloc.ok_or(Unsupported)?(old.as_ptr().cast(), size) }))
    }

    unsafe fn call_c(&mut self, call: CCall) -> Answer {
        // SAFETY: a block is live, and the numbers are such as each function takes.
        Ok(block(unsafe {
            match call {
                CCall::Oversized { size, align, zeroed } => {
                    return self.request(size, align, zeroed);
                }
                CCall::OversizedRealloc { block, old, size } => {
                    return self.reallocate(block, old, size);
                }
                CCall::Calloc { count, size } => self.calloc.ok_or(Unsupported)?(count, size),
                CCall::ReallocNull { size } => self.realloc.ok_or(Unsupported)?(null_mut(), size),
                CCall::AlignedAlloc { size, align } => {
                    self.aligned_alloc.ok_or(Unsupported)?(align, size)
                }
                CCall::Memalign { size, align } => self.memalign.ok_or(Unsupported)?(align, size),
                CCall::PosixMemalign { size, align } => {
                    let mut pointer = null_mut();
                    let status = self.posix_memalign.ok_or(Unsupported)?(&mut pointer, align, size);
                    if status == 0 { pointer } else { null_mut() }
                }
                CCall::FreeNull => {
                    (self.free)(null_mut());
                    null_mut()
                }
            }
        }))
    }

    unsafe fn share(&self) -> Option<Box<dyn Heap>> {
        Some(Box::new(*self))
    }

    unsafe fn granted_size(&self, block: NonNull<u8>, _: Layout) -> Option<usize> {
        // SAFETY: the block is live.
        Some(unsafe { self.usable_size?(block.as_ptr().cast()) })
    }

    fn free_bytes(&self) -> Option<usize> {
        // SAFETY: it takes nothing.
        Some(unsafe { self.free_bytes?() })
    }

    fn min_free_bytes(&self) -> Option<usize> {
        // SAFETY: it takes nothing.
        Some(unsafe { self.min_free_bytes?() })
    }

    fn self_check(&self) -> Result<(), &'static str> {
        // SAFETY: it takes nothing.
        match self.check.map_or(0, |check| unsafe { check() }) {
            0 => Ok(()),
            _ => Err("its check did not return 0"),
        }
    }

    fn has_self_check(&self) -> Option<bool> {
        Some(self.check.is_some())
    }
}
