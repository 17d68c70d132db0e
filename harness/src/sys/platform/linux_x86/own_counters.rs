//! Tells the harness's coverage counters from the allocator's, under cargo-fuzz.
//!
//! cargo-fuzz compiles each crate to one object file. The comparison hooks below are local to the
//! harness's file, so its calls return at once while the allocator's still reach libFuzzer. A call to
//! them also marks a function as the harness's, whose counters must not reward an input.

use std::ops::Range;

/// An entry of the PC table, which has one for each counter, function by function.
#[repr(C)]
struct Block {
    address: *const u8,
    flags: usize,
}

impl Block {
    fn starts_function(&self) -> bool {
        self.flags & 1 != 0
    }
}

/// What the linker knows. Without instrumentation, the last three are null.
#[repr(C)]
#[derive(Clone, Copy)]
struct Symbols {
    hook: usize,
    counters: *mut u8,
    blocks: *const Block,
    blocks_end: *const Block,
}

#[cfg(not(fuzzing))]
fn symbols() -> Option<Symbols> {
    None
}

#[cfg(fuzzing)]
fn symbols() -> Option<Symbols> {
    unsafe extern "C" {
        static heapfuzz_coverage_symbols: Symbols;
    }
    // SAFETY: it is defined below with this layout, and never written.
    Some(unsafe { heapfuzz_coverage_symbols })
}

#[cfg(fuzzing)]
std::arch::global_asm!(
    ".pushsection .text.heapfuzz_hook,\"ax\",@progbits",
    ".p2align 4",
    ".Lheapfuzz_hook:",
    ".irp name,cmp1,cmp2,cmp4,cmp8,const_cmp1,const_cmp2,const_cmp4,const_cmp8,switch,pc_indir",
    "__sanitizer_cov_trace_\\name:",
    ".endr",
    "ret",
    ".popsection",
    ".pushsection .data.rel.ro.heapfuzz_coverage_symbols,\"aw\",@progbits",
    ".p2align 3",
    ".weak heapfuzz_coverage_symbols",
    ".hidden heapfuzz_coverage_symbols",
    ".weak __start___sancov_cntrs, __start___sancov_pcs, __stop___sancov_pcs",
    "heapfuzz_coverage_symbols:",
    ".dc.a .Lheapfuzz_hook, __start___sancov_cntrs, __start___sancov_pcs, __stop___sancov_pcs",
    ".popsection",
);

/// A function in the PC table.
struct Function {
    blocks: usize,
    is_ours: bool,
}

/// If `outsider` too calls the local hook, link-time optimisation has merged the crates, and no
/// counter is taken as ours.
pub(crate) fn own_counters(outsider: *const ()) -> Vec<*mut [u8]> {
    let Some(symbols) = symbols() else { return Vec::new() };
    if symbols.blocks.is_null() || symbols.counters.is_null() {
        return Vec::new();
    }
    // SAFETY: the linker puts these two symbols at the ends of the table, which is constant.
    let blocks = unsafe {
        let count = symbols.blocks_end.offset_from_unsigned(symbols.blocks);
        std::slice::from_raw_parts(symbols.blocks, count)
    };
    let calls_hook = |function: &[Block]| {
        let start = function[0].address;
        let calls_before = |blocks: &[Block]| {
            let last = blocks.iter().map(|block| block.address.addr()).max().unwrap_or(0);
            // SAFETY: a function's code is readable and constant, and its blocks lie within it.
            let code = unsafe { std::slice::from_raw_parts(start, last - start.addr()) };
            calls(code, start.addr(), symbols.hook)
        };
        // Most of our functions compare something before their second block.
        function.get(..2).is_some_and(calls_before) || calls_before(function)
    };
    let functions = blocks.chunk_by(|_, next| !next.starts_function());
    let outsider = functions.clone().find(|function| function[0].address == outsider.cast());
    if outsider.is_none_or(calls_hook) {
        return Vec::new();
    }
    let functions =
        functions.map(|blocks| Function { blocks: blocks.len(), is_ours: calls_hook(blocks) });
    let counters = |run: Range<usize>| {
        std::ptr::slice_from_raw_parts_mut(symbols.counters.wrapping_add(run.start), run.len())
    };
    runs(functions).into_iter().map(counters).collect()
}

/// Whether the x86 `code` at `address` holds a direct call to `callee`.
fn calls(code: &[u8], address: usize, callee: usize) -> bool {
    const CALL: u8 = 0xe8;
    let (mut rest, end) = (code, address + code.len());
    loop {
        // A loop of our own over the bytes would be instrumented, and delay the first input.
        // SAFETY: it reads only the slice.
        let found = unsafe { libc::memchr(rest.as_ptr().cast(), CALL.into(), rest.len()) };
        if found.is_null() {
            return false;
        }
        rest = &rest[found.addr() - rest.as_ptr().addr() + 1..];
        let Some((&distance, after)) = rest.split_first_chunk() else { return false };
        if (end - after.len()).wrapping_add_signed(i32::from_le_bytes(distance) as isize) == callee
        {
            return true;
        }
    }
}

/// The counters of our functions. One of a single block compares nothing, so it goes with its
/// neighbours.
fn runs(functions: impl Iterator<Item = Function>) -> Vec<Range<usize>> {
    let mut runs: Vec<Range<usize>> = Vec::new();
    let mut next = 0;
    let mut open = false;
    for Function { blocks, is_ours } in functions {
        match runs.last_mut() {
            Some(run) if is_ours && open => run.end = next + blocks,
            _ if is_ours => runs.push(next..next + blocks),
            _ => {}
        }
        open = is_ours || open && blocks == 1;
        next += blocks;
    }
    runs
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_call_to_the_callee_counts() {
        let code = [0x90, 0xe8, 0xf0, 0xff, 0xff, 0xff, 0xc3];
        assert!(calls(&code, 1000, 990));
        assert!(!calls(&code, 1000, 991));
        assert!(!calls(&code[..5], 1000, 990));
    }

    #[test]
    fn the_counters_of_other_functions_are_left_alone() {
        let functions = [(1, false), (4, true), (1, false), (2, true), (3, false), (2, true)];
        let functions = functions.into_iter().chain([(1, false)]);
        let found = runs(functions.map(|(blocks, is_ours)| Function { blocks, is_ours }));
        assert_eq!(found, [1..8, 11..13]);
    }
}
