//! A malloc whose `posix_memalign` reports success when it has no block to give.

use std::alloc::Layout;
use std::cell::RefCell;
use std::collections::HashMap;
use std::ffi::{c_int, c_void};
use std::mem::transmute;
use std::ops::Range;
use std::ptr::{NonNull, null_mut, with_exposed_provenance_mut};

use heapfuzz::__internal::linked_malloc;
use heapfuzz::Subject;

use super::gaps::{Gaps, WORD, rounded};

type Symbol = unsafe extern "C" fn();

#[derive(Default)]
struct State {
    gaps: Gaps,
    /// By address.
    blocks: HashMap<usize, Range<usize>>,
}

thread_local! {
    static STATE: RefCell<State> = RefCell::default();
}

pub(super) fn subject(name: &str) -> Subject {
    // SAFETY: `find` gives each function for its own role.
    unsafe { linked_malloc(name, module_path!(), set_up, find) }
}

/// Starts this thread's heap anew, over a region.
pub fn set_up(start: NonNull<u8>, size: usize) {
    let start = start.expose_provenance().get();
    let mut state = State::default();
    state.gaps.give(start..start + size);
    STATE.set(state);
}

/// The function in `role`.
#[must_use]
pub fn find(role: &str) -> Option<Symbol> {
    let function = match role {
        "malloc" => malloc as *const (),
        "free" => free as *const (),
        "posix_memalign" => posix_memalign as *const (),
        _ => return None,
    };
    // SAFETY: it is the address of a function, and a `Symbol` is unsafe to call.
    Some(unsafe { transmute::<*const (), Symbol>(function) })
}

fn take(size: usize, align: usize) -> Option<*mut c_void> {
    let layout = Layout::from_size_align(size.max(1), align.max(WORD)).ok()?;
    STATE.with_borrow_mut(|state| {
        let address = state.gaps.take(layout)?;
        state.blocks.insert(address, address..address + rounded(layout));
        Some(with_exposed_provenance_mut(address))
    })
}

extern "C" fn malloc(size: usize) -> *mut c_void {
    take(size, 1).unwrap_or(null_mut())
}

extern "C" fn free(block: *mut c_void) {
    STATE.with_borrow_mut(|state| {
        if let Some(bytes) = state.blocks.remove(&block.addr()) {
            state.gaps.give(bytes);
        }
    });
}

extern "C" fn posix_memalign(block: &mut *mut c_void, align: usize, size: usize) -> c_int {
    *block = take(size, align).unwrap_or(null_mut());
    0
}
