//! Surviving an abort, with glibc.
//!
//! The call runs on a stack of its own. The handler of SIGABRT switches back to the caller's stack,
//! so nothing is unwound or jumped over.

use std::cell::{Cell, RefCell};
use std::ptr::null_mut;
use std::sync::{Mutex, PoisonError};

const STACK_BYTES: usize = 1 << 20;

/// The call that a thread is in.
#[derive(Clone, Copy)]
struct Call {
    /// Points at a `&mut dyn FnMut()`.
    body: *mut (),
    caller: *mut libc::ucontext_t,
}

struct Stack(Vec<u8>);

impl Drop for Stack {
    fn drop(&mut self) {
        // A call to `exit` drops the thread's variables, while it runs on this stack.
        if CALL.get().is_some() {
            std::mem::forget(std::mem::take(&mut self.0));
        }
    }
}

thread_local! {
    static STACK: RefCell<Stack> = RefCell::new(Stack(vec![0; STACK_BYTES]));
    static CALL: Cell<Option<Call>> = const { Cell::new(None) };
}

/// The handler is the whole process's, so the last thread to leave puts the old one back.
struct Catching {
    threads: usize,
    old_handler: Option<libc::sigaction>,
}

static CATCHING: Mutex<Catching> = Mutex::new(Catching { threads: 0, old_handler: None });

extern "C" fn start() {
    if let Some(call) = CALL.get() {
        // SAFETY: the body's owner waits until this stack is left.
        unsafe { (*call.body.cast::<&mut dyn FnMut()>())() }
    }
}

extern "C" fn on_abort(_signal: i32) {
    if let Some(call) = CALL.get() {
        // SAFETY: the context was saved by this thread, which is still inside that call.
        unsafe { libc::setcontext(call.caller) };
    }
}

fn start_catching() {
    let mut catching = CATCHING.lock().unwrap_or_else(PoisonError::into_inner);
    catching.threads += 1;
    // SAFETY: all zeros is a valid `sigaction`, and `on_abort` has the type of a plain handler.
    let old_handler = unsafe {
        let mut handler: libc::sigaction = std::mem::zeroed();
        let mut old_handler: libc::sigaction = std::mem::zeroed();
        handler.sa_sigaction = on_abort as *const () as usize;
        libc::sigaction(libc::SIGABRT, &handler, &mut old_handler);
        old_handler
    };
    catching.old_handler.get_or_insert(old_handler);
}

fn stop_catching() {
    let mut catching = CATCHING.lock().unwrap_or_else(PoisonError::into_inner);
    catching.threads -= 1;
    if catching.threads == 0
        && let Some(old_handler) = catching.old_handler.take()
    {
        // SAFETY: it was the handler before.
        unsafe { libc::sigaction(libc::SIGABRT, &old_handler, null_mut()) };
    }
}

pub(crate) fn surviving_abort(mut body: &mut dyn FnMut()) {
    // SAFETY: all zeros is a valid context. The contexts and the stack outlive the switch, which
    // comes back exactly once: when `start` returns, or from the handler.
    STACK.with_borrow_mut(|Stack(stack)| unsafe {
        let mut caller: libc::ucontext_t = std::mem::zeroed();
        let mut callee: libc::ucontext_t = std::mem::zeroed();
        libc::getcontext(&mut callee);
        callee.uc_stack.ss_sp = stack.as_mut_ptr().cast();
        callee.uc_stack.ss_size = stack.len();
        callee.uc_link = &raw mut caller;
        libc::makecontext(&mut callee, start, 0);
        CALL.set(Some(Call { body: (&raw mut body).cast(), caller: &raw mut caller }));
        start_catching();
        libc::swapcontext(&raw mut caller, &callee);
        stop_catching();
        CALL.set(None);
    });
}
