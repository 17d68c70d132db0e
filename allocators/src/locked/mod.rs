//! A heap behind a lock.

mod general_purpose;
mod interfaces;

use core::fmt;
use core::ptr::NonNull;

use lock_api::{MappedMutexGuard, Mutex, MutexGuard, RawMutex};

pub use self::general_purpose::GeneralPurpose;

/// A spin lock, from the `spin` crate. It does not mask interrupts, so a handler that takes it
/// while the interrupted code holds it waits for ever.
pub type SpinLock = spin::mutex::SpinMutex<()>;

/// A heap behind a [`SpinLock`].
pub type SpinLocked<A> = Locked<SpinLock, A>;

/// The heap `A` behind the lock `R`: a [`GlobalAlloc`](core::alloc::GlobalAlloc), and an
/// [`Allocator`](allocator_api2::alloc::Allocator).
///
/// Each call takes the lock once, and otherwise costs what it does on the heap. There is no way to
/// borrow the heap mutably, because replacing it would strand the live blocks. A lock for a global
/// allocator must neither allocate nor panic.
///
/// ```standalone_crate
/// use core::mem::MaybeUninit;
/// use heapfuzz_allocators::{HoleList, SpinLocked};
///
/// const SIZE: usize = 1 << 20;
/// static mut MEMORY: MaybeUninit<[u8; SIZE]> = MaybeUninit::uninit();
///
/// // SAFETY: nothing else uses `MEMORY`.
/// #[global_allocator]
/// static HEAP: SpinLocked<HoleList> = unsafe { SpinLocked::over((&raw mut MEMORY).cast(), SIZE) };
///
/// fn main() {
///     let before = HEAP.free_bytes();
///     let numbers = std::hint::black_box(vec![0u8; 1024]);
///     assert_eq!(HEAP.free_bytes(), before - 1024);
///     drop(numbers);
///     assert_eq!(HEAP.free_bytes(), before);
/// }
/// ```
pub struct Locked<R, A> {
    state: Mutex<R, State<A>>,
}

struct State<A> {
    heap: Option<A>,
    /// The region to build the heap over at first use. A `const fn` cannot write to it.
    pending: Option<(NonNull<u8>, usize)>,
}

// SAFETY: the pending region is plain memory that has no other user.
unsafe impl<A: Send> Send for State<A> {}

impl<A: GeneralPurpose> State<A> {
    fn heap(&mut self) -> Option<&mut A> {
        if let Some((start, size)) = self.pending.take() {
            // SAFETY: the conditions of `Locked::over`.
            self.heap = unsafe { A::within(start, size) };
        }
        self.heap.as_mut()
    }
}

impl<R: RawMutex, A: GeneralPurpose> Locked<R, A> {
    /// Puts `heap` behind a lock.
    pub const fn new(heap: A) -> Self {
        Self::with(Some(heap), None)
    }

    /// Refuses every request, until [`add_region`](Self::add_region) gives it memory.
    #[must_use]
    pub const fn empty() -> Self {
        Self::with(None, None)
    }

    /// Builds its heap over the `size` bytes at `start` when it is first used, so that it also
    /// serves what is allocated before `main`.
    ///
    /// A [`Buddy`](crate::Buddy) uses the largest power of two that fits after the first multiple
    /// of 4096. If the region is null or too small for a heap, this is like [`empty`](Self::empty).
    ///
    /// # Safety
    ///
    /// The bytes are valid for reads and writes and belong to the heap alone, for as long as it or
    /// any of its blocks is in use.
    pub const unsafe fn over(start: *mut u8, size: usize) -> Self {
        match NonNull::new(start) {
            Some(start) => Self::with(None, Some((start, size))),
            None => Self::empty(),
        }
    }

    const fn with(heap: Option<A>, pending: Option<(NonNull<u8>, usize)>) -> Self {
        Self { state: Mutex::new(State { heap, pending }) }
    }

    /// Adds the `size` bytes at `start`, and says whether the heap took them. A
    /// [`Buddy`](crate::Buddy) takes only one region.
    ///
    /// # Safety
    ///
    /// As for [`over`](Self::over), unless the bytes are refused.
    #[must_use = "the heap may have refused the region"]
    pub unsafe fn add_region(&self, start: NonNull<u8>, size: usize) -> bool {
        let mut state = self.state.lock();
        if let Some(heap) = state.heap() {
            // SAFETY: the caller's promise. The heaps that can add a region take any.
            return unsafe { heap.add_region(start, size) } == Ok(true);
        }
        state.pending = Some((start, size));
        state.heap().is_some()
    }

    /// The heap's free bytes.
    pub fn free_bytes(&self) -> usize {
        self.lock().and_then(|heap| heap.free_bytes()).unwrap_or(0)
    }

    /// Checks the heap's invariants, in O(free blocks).
    ///
    /// # Errors
    ///
    /// Names the first one that is broken.
    pub fn self_check(&self) -> Result<(), &'static str> {
        self.lock().map_or(Ok(()), |heap| heap.self_check())
    }

    fn lock(&self) -> Option<MappedMutexGuard<'_, R, A>> {
        MutexGuard::try_map(self.state.lock(), State::heap).ok()
    }
}

impl<R, A> fmt::Debug for Locked<R, A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The formatter may allocate, which must not happen under the lock.
        f.debug_struct("Locked").finish_non_exhaustive()
    }
}
