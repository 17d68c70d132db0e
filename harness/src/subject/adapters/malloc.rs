//! An allocator with the functions of C's `malloc`, under any names.

use std::alloc::Layout;
use std::ffi::{c_int, c_void};
use std::ptr::{NonNull, null_mut};

use heapfuzz_allocators::Unsupported;

use crate::subject::heap::{Answer, Breach, CCall, Heap};

type Pointer = *mut c_void;

/// The alignment that the `malloc` of every heap gives.
pub const MALLOC_ALIGN: usize = 4;

/// The same on every Unix.
const ENOMEM: c_int = 12;
const EINVAL: c_int = 22;
/// What a request with a bad alignment asks for.
const BAD_REQUEST_SIZE: usize = 48;

/// The C library's function that gives the address of this thread's `errno`.
pub type ErrnoLocation = unsafe extern "C" fn() -> *mut c_int;

/// The functions, each named for its role.
#[derive(Clone, Copy)]
pub struct Malloc {
    malloc: unsafe extern "C" fn(usize) -> Pointer,
    free: unsafe extern "C" fn(Pointer),
    realloc: Option<unsafe extern "C" fn(Pointer, usize) -> Pointer>,
    trim: Option<unsafe extern "C" fn(Pointer, usize) -> Pointer>,
    calloc: Option<unsafe extern "C" fn(usize, usize) -> Pointer>,
    aligned_alloc: Option<unsafe extern "C" fn(usize, usize) -> Pointer>,
    memalign: Option<unsafe extern "C" fn(usize, usize) -> Pointer>,
    posix_memalign: Option<unsafe extern "C" fn(*mut Pointer, usize, usize) -> c_int>,
    usable_size: Option<unsafe extern "C" fn(Pointer) -> usize>,
    init: Option<unsafe extern "C" fn()>,
    check: Option<unsafe extern "C" fn() -> c_int>,
    free_bytes: Option<unsafe extern "C" fn() -> usize>,
    min_free_bytes: Option<unsafe extern "C" fn() -> usize>,
    /// Without it, `errno` is not watched.
    errno: Option<ErrnoLocation>,
    breach: Option<Breach>,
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
                trim: transmute(find("trim")),
                calloc: transmute(find("calloc")),
                aligned_alloc: transmute(find("aligned_alloc")),
                memalign: transmute(find("memalign")),
                posix_memalign: transmute(find("posix_memalign")),
                usable_size: transmute(find("usable_size")),
                init: find("init"),
                check: transmute(find("check")),
                free_bytes: transmute(find("free_bytes")),
                min_free_bytes: transmute(find("min_free_bytes")),
                errno: None,
                breach: None,
            }
        })
    }

    /// # Safety
    ///
    /// The allocator is as it was loaded.
    pub unsafe fn initialised(self) -> Self {
        if let Some(init) = self.init {
            // SAFETY: see above.
            unsafe { init() };
        }
        self
    }

    /// # Safety
    ///
    /// `errno` is the C library's function.
    pub unsafe fn watching(self, errno: Option<ErrnoLocation>) -> Self {
        Self { errno, ..self }
    }

    /// Gives what `call` returns, and the `errno` that it sets.
    #[inline]
    fn with_errno(&self, call: impl FnOnce() -> Pointer) -> (Pointer, Option<c_int>) {
        let Some(location) = self.errno else { return (call(), None) };
        // SAFETY: it gives the address of this thread's `errno`.
        unsafe {
            *location() = 0;
            let pointer = call();
            (pointer, Some(*location()))
        }
    }

    /// Makes a request for `size` bytes, whose refusal must set `errno` to one of `codes`.
    #[inline]
    fn ask(
        &mut self,
        function: &'static str,
        size: usize,
        codes: &[c_int],
        call: impl FnOnce() -> Pointer,
    ) -> Option<NonNull<u8>> {
        let (pointer, errno) = self.with_errno(call);
        if pointer.is_null() {
            // Null is a valid answer to a request for no bytes.
            let wrong = errno.filter(|errno| size > 0 && !codes.contains(errno));
            self.breach = wrong.map(|errno| Breach::WrongErrno { function, errno });
        }
        block(pointer)
    }

    /// A function that takes an alignment may also say that it does not support this one.
    fn ask_aligned(
        &mut self,
        name: &'static str,
        function: Option<unsafe extern "C" fn(usize, usize) -> Pointer>,
        size: usize,
        align: usize,
    ) -> Answer {
        let function = function.ok_or(Unsupported)?;
        // SAFETY: it takes any numbers.
        Ok(self.ask(name, size, &[ENOMEM, EINVAL], || unsafe { function(align, size) }))
    }

    fn posix_memalign(&mut self, size: usize, align: usize) -> Answer {
        let function = self.posix_memalign.ok_or(Unsupported)?;
        let mut pointer = null_mut();
        // SAFETY: it takes any numbers, and may write the pointer.
        let status = unsafe { function(&mut pointer, align, size) };
        let is_valid = align.is_power_of_two() && align >= size_of::<usize>();
        self.breach = match status {
            _ if !is_valid && status != EINVAL => Some(Breach::BadAlignStatus(status)),
            0 => (pointer.is_null() && size > 0).then_some(Breach::SuccessWithNull),
            // It may turn down a request for no bytes in any way.
            _ if is_valid && status != ENOMEM && size > 0 => Some(Breach::WrongStatus(status)),
            _ => (!pointer.is_null()).then_some(Breach::PointerChanged),
        };
        Ok(block(pointer).filter(|_| status == 0))
    }

    /// # Safety
    ///
    /// The block is live.
    unsafe fn free_by_realloc(&mut self, old: NonNull<u8>) {
        let mut left: Pointer = old.as_ptr().cast();
        if let Some(realloc) = self.realloc {
            // SAFETY: the block is live.
            let (new, errno) = self.with_errno(|| unsafe { realloc(left, 0) });
            let is_refused = new.is_null() && errno == Some(ENOMEM);
            if !is_refused {
                left = new;
            }
        }
        // SAFETY: it is live, or null.
        unsafe { self.discard(block(left)) };
    }

    /// # Safety
    ///
    /// The block is live.
    unsafe fn discard(&mut self, block: Option<NonNull<u8>>) {
        if let Some(block) = block {
            // SAFETY: see above.
            unsafe { (self.free)(block.as_ptr().cast()) };
        }
    }

    fn has_aligned_form(&self) -> bool {
        self.aligned_alloc.or(self.memalign).is_some() || self.posix_memalign.is_some()
    }

    /// With no aligned form, whatever alignment the contract allows is asked of `malloc`.
    fn request(&mut self, size: usize, align: usize, zeroed: bool) -> Answer {
        let is_plain = align <= MALLOC_ALIGN || !self.has_aligned_form();
        let align = align.max(size_of::<usize>());
        if is_plain && zeroed {
            self.calloc(1, size)
        } else if is_plain {
            let malloc = self.malloc;
            // SAFETY: it takes any size.
            Ok(self.ask("malloc", size, &[ENOMEM], || unsafe { malloc(size) }))
        } else if zeroed {
            Err(Unsupported)
        } else if self.posix_memalign.is_some() {
            self.posix_memalign(size, align)
        } else if self.memalign.is_some() {
            self.ask_aligned("memalign", self.memalign, size, align)
        } else if let Some(size) = size.checked_next_multiple_of(align) {
            self.ask_aligned("aligned_alloc", self.aligned_alloc, size, align)
        } else {
            self.breach = None;
            Ok(None)
        }
    }

    fn calloc(&mut self, count: usize, size: usize) -> Answer {
        let calloc = self.calloc.ok_or(Unsupported)?;
        // SAFETY: it takes any numbers.
        Ok(self.ask("calloc", count.min(size), &[ENOMEM], || unsafe { calloc(count, size) }))
    }

    /// # Safety
    ///
    /// `old` is null, or is live and `size` is not zero.
    unsafe fn realloc(&mut self, old: Pointer, size: usize) -> Answer {
        let realloc = self.realloc.ok_or(Unsupported)?;
        // SAFETY: see above.
        Ok(self.ask("realloc", size, &[ENOMEM], || unsafe { realloc(old, size) }))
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
        unsafe { self.realloc(old.as_ptr().cast(), size) }
    }

    unsafe fn trim(&mut self, old: NonNull<u8>, _: Layout, size: usize) -> Answer {
        self.breach = None;
        // SAFETY: the block is live, and does not grow.
        Ok(block(unsafe { self.trim.ok_or(Unsupported)?(old.as_ptr().cast(), size) }))
    }

    unsafe fn call_c(&mut self, call: CCall) -> Answer {
        // SAFETY: a block in `call` is live, and so is one that has just been granted.
        unsafe {
            match call {
                CCall::Oversized { size, align, zeroed } => {
                    return self.request(size, align, zeroed);
                }
                CCall::OversizedRealloc { block, old, size } => {
                    return self.reallocate(block, old, size);
                }
                CCall::Calloc { count, size } => return self.calloc(count, size),
                CCall::ReallocNull { size } => return self.realloc(null_mut(), size),
                CCall::AlignedAlloc { size, align } => {
                    return self.ask_aligned("aligned_alloc", self.aligned_alloc, size, align);
                }
                CCall::Memalign { size, align } => {
                    return self.ask_aligned("memalign", self.memalign, size, align);
                }
                CCall::PosixMemalign { size, align } => return self.posix_memalign(size, align),
                CCall::FreeNull => (self.free)(null_mut()),
                CCall::FreeByRealloc { block } => self.free_by_realloc(block),
                CCall::BadAlignedAlloc { align } => {
                    self.breach = None;
                    let granted = self.ask_aligned(
                        "aligned_alloc",
                        self.aligned_alloc,
                        BAD_REQUEST_SIZE,
                        align,
                    )?;
                    self.discard(granted);
                }
                CCall::BadPosixMemalign { align } => {
                    let granted = self.posix_memalign(BAD_REQUEST_SIZE, align)?;
                    self.discard(granted);
                }
            }
        }
        Ok(None)
    }

    fn breach(&self) -> Option<Breach> {
        self.breach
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
