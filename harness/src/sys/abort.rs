//! Surviving a call that panics or aborts on purpose.

use super::panics;

/// Runs `call`, or gives `None` if it panics or, with glibc, aborts.
pub(crate) fn recover_from_abort<T>(call: impl FnOnce() -> T) -> Option<T> {
    let (mut call, mut result) = (Some(call), None);
    on_own_stack(&mut || result = call.take().and_then(panics::catch_quietly));
    result
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
fn on_own_stack(body: &mut dyn FnMut()) {
    body();
}

/// The handler of SIGABRT switches back to the caller's stack, so nothing is unwound or jumped over.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn on_own_stack(mut body: &mut dyn FnMut()) {
    use std::cell::{Cell, RefCell};
    use std::ptr::null_mut;
    use std::sync::{Mutex, PoisonError};

    /// How many threads are in such a call, and the handler from before the first of them.
    static USERS: Mutex<(usize, Option<libc::sigaction>)> = Mutex::new((0, None));
    let users = || USERS.lock().unwrap_or_else(PoisonError::into_inner);

    thread_local! {
        static STACK: RefCell<Vec<u8>> = RefCell::new(vec![0; 1 << 20]);
        static CALL: Cell<(*mut (), *mut libc::ucontext_t)> = const { Cell::new((null_mut(), null_mut())) };
    }

    extern "C" fn start() {
        // SAFETY: the pointer is to `body`, whose owner waits until this stack is left.
        unsafe { (*CALL.get().0.cast::<&mut dyn FnMut()>())() }
    }

    extern "C" fn on_abort(_signal: i32) {
        let caller = CALL.get().1;
        if !caller.is_null() {
            // SAFETY: the context was saved by this thread, which is still inside that call.
            unsafe { libc::setcontext(caller) };
        }
    }

    // SAFETY: all zeros is valid for these structs. The contexts and the stack outlive the switch,
    // which comes back exactly once: when `start` returns, or from the handler.
    STACK.with_borrow_mut(|stack| unsafe {
        let [mut caller, mut callee]: [libc::ucontext_t; 2] = std::mem::zeroed();
        let [mut action, mut previous]: [libc::sigaction; 2] = std::mem::zeroed();
        libc::getcontext(&mut callee);
        (callee.uc_stack.ss_sp, callee.uc_stack.ss_size) = (stack.as_mut_ptr().cast(), stack.len());
        callee.uc_link = &raw mut caller;
        libc::makecontext(&mut callee, start, 0);
        action.sa_sigaction = on_abort as *const () as usize;
        CALL.set(((&raw mut body).cast(), &raw mut caller));
        let mut entering = users();
        libc::sigaction(libc::SIGABRT, &action, &mut previous);
        *entering = (entering.0 + 1, entering.1.or(Some(previous)));
        drop(entering);
        libc::swapcontext(&raw mut caller, &callee);
        let mut leaving = users();
        leaving.0 -= 1;
        if leaving.0 == 0
            && let Some(previous) = leaving.1.take()
        {
            libc::sigaction(libc::SIGABRT, &previous, null_mut());
        }
        CALL.set((null_mut(), null_mut()));
    });
}
