//! The calls that ask for a block, each made only if the contract allows it.

use std::alloc::Layout;
use std::ptr::NonNull;

use heapfuzz_allocators::Unsupported;

use super::{Block, Instance, Request};
use crate::model::{Call, Limits, Skip, Via};
use crate::subject::{CCall, Heap};
use crate::sys::recover_from_abort;

/// What the subject returned for a request, or why it was not asked.
pub(super) type Answer = Result<Option<NonNull<u8>>, Skip>;
type Returned = Result<Option<NonNull<u8>>, Unsupported>;

fn lacks(call: Call) -> impl Fn(Unsupported) -> Skip {
    move |Unsupported| Skip::Unsupported(call)
}

#[cold]
fn refusing_by_panic(heap: &mut dyn Heap, ask: impl FnOnce(&mut dyn Heap) -> Returned) -> Returned {
    recover_from_abort(|| ask(heap)).unwrap_or(Ok(None))
}

impl Instance {
    #[inline(always)]
    fn ask(&mut self, call: Call, ask: impl FnOnce(&mut dyn Heap) -> Returned) -> Answer {
        if self.contract().panics_on_oom {
            self.operate(call, move |heap| refusing_by_panic(heap, ask))
        } else {
            self.operate(call, ask)
        }
        .map_err(lacks(call))
    }

    #[inline(always)]
    pub(super) fn ask_for(&mut self, request: Request) -> Answer {
        let Request { size, align, zeroed, at, .. } = request;
        let layout = match self.contract().layout(size, align) {
            Ok(layout) => layout,
            Err(Skip::Size) if at.is_none() && self.dialect().takes_any_size() => {
                return self.ask_in_c(
                    Request::new(0, size, align),
                    CCall::Oversized { size, align: align.bytes(), zeroed },
                );
            }
            Err(skip) => return Err(skip),
        };
        let call = match at {
            None if zeroed => Call::AllocateZeroed,
            None => {
                // SAFETY: the contract allows the layout.
                return self.ask(Call::Allocate, move |heap| Ok(unsafe { heap.allocate(layout) }));
            }
            Some(_) if zeroed => return Err(Skip::Unsupported(Call::AllocateZeroed)),
            // Larger alignments would depend on where the arena is.
            Some(_) if align.bytes() > self.arena.span() => return Err(Skip::Align),
            Some(at) if !at.is_multiple_of(align.bytes()) => return Err(Skip::MisalignedAddress),
            Some(_) => Call::AllocateAt,
        };
        // SAFETY: the contract allows the layout.
        self.ask(call, move |heap| unsafe {
            match at {
                Some(address) => heap.allocate_at(address, layout),
                None => heap.allocate_zeroed(layout),
            }
        })
    }

    /// `request` says what `call` amounts to. C takes any size that the contract does.
    #[cold]
    pub(super) fn ask_in_c(&mut self, request: Request, call: CCall) -> Answer {
        match self.contract().layout(request.size, request.align) {
            Err(Skip::Size) if request.size <= self.contract().max_size => {}
            allowed => _ = allowed?,
        }
        // SAFETY: a block in `call` is from the table, and the contract allows its numbers.
        self.ask(Call::CAllocate, |heap| unsafe { heap.call_c(call) })
    }

    pub(super) fn ask_via(&mut self, request: Request, via: Via) -> Answer {
        let (size, align) = (request.size, request.align.bytes());
        self.ask_in_c(
            request,
            match via {
                Via::Realloc if align == 1 => CCall::ReallocNull { size },
                // C11 asks for whole multiples, and POSIX for no less than a pointer's alignment.
                Via::AlignedAlloc if align >= size_of::<usize>() && size.is_multiple_of(align) => {
                    CCall::AlignedAlloc { size, align }
                }
                Via::Memalign if align >= size_of::<usize>() => CCall::Memalign { size, align },
                Via::PosixMemalign if align >= size_of::<usize>() => {
                    CCall::PosixMemalign { size, align }
                }
                _ => return Err(Skip::NotForFunction),
            },
        )
    }

    /// `old` is from the table.
    pub(super) fn ask_to_realloc(&mut self, old: Block, size: usize) -> Answer {
        self.status.beyond_start.set(old.bytes().end as u64);
        self.status.beyond_end.set(old.address().saturating_add(size) as u64);
        // SAFETY: see above.
        let (block, layout) = (old.pointer, unsafe { old.layout() });
        match self.contract().layout(size, old.align) {
            // C lets a realloc to zero bytes free the block or not, and only POSIX tells which.
            _ if size == 0 => Err(Skip::ZeroSize),
            Err(Skip::Size) if self.dialect().takes_any_size() => {
                let call = CCall::OversizedRealloc { block, old: layout, size };
                self.ask_in_c(Request::new(0, size, old.align), call)
            }
            Err(skip) => Err(skip),
            Ok(_) => {
                // SAFETY: the block is live here with this layout, and the new size is allowed.
                self.ask(Call::Realloc, |heap| unsafe { heap.reallocate(block, layout, size) })
            }
        }
    }

    /// `old` is from the table.
    pub(super) fn ask_to_trim(&mut self, old: Block, size: usize) -> Answer {
        if size == 0 {
            return Err(Skip::ZeroSize);
        } else if size > old.size {
            return Err(Skip::TrimGrows);
        }
        // SAFETY: the block is live in this heap with this layout, and shrinks.
        self.ask(Call::Trim, |heap| unsafe { heap.trim(old.pointer, old.layout(), size) })
    }

    /// `old` is from the table.
    pub(super) fn ask_to_resize(&mut self, old: Block, request: Request) -> Answer {
        let new: Layout = self.contract().layout(request.size, request.align)?;
        // SAFETY: the block is live in this heap with this layout, and the new one is allowed.
        self.ask(Call::Resize, |heap| unsafe {
            heap.resize(old.pointer, old.layout(), new, request.zeroed)
        })
    }
}
