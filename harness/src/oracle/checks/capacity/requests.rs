//! Which requests the promises are about.

use heapfuzz_allocators::{Contract, Reallocs};

use crate::exec::Request;
use crate::model::{Align, Promises};

/// Whether capacity and fits are promised for this request.
pub(super) fn is_covered(contract: &Contract, request: &Request) -> bool {
    let is_allowed_realloc = request.old.is_none_or(|old| {
        let is_plain = old.align == request.align && !request.zeroed;
        match contract.promised_reallocs {
            Reallocs::Any => is_plain,
            Reallocs::Shrinking => is_plain && request.size <= old.size,
            _ => false,
        }
    });
    is_allowed_realloc
        && request.size > 0
        && request.at.is_none()
        && request.align.bytes() <= contract.promised_align
        && request.size.saturating_add(contract.padding(request.align)) <= contract.promised_size
        && (!request.zeroed || contract.promised_zeroed)
}

pub(super) fn is_plain(request: &Request) -> bool {
    request.align == Align::ONE && request.old.is_none() && request.at.is_none()
}
