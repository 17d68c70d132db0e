//! Operations as the calls of an exported C program.
//!
//! The allocator's functions are the members of `heap`, each named for its role. The checker's
//! functions take what they return. Blocks go by number: their names are the user's text.

use std::cmp::Ordering;

use super::{Conventions, HeapSetup, Spelling};
use crate::model::{BlockId, Op, Side, Via};

/// How near to a fraction of `SIZE_MAX` a number must be to be written as that.
const NEAR: usize = 1 << 24;

/// `value` in terms of `SIZE_MAX / divisor`, which means the same on either word size.
fn near_fraction(value: usize, divisor: usize) -> Option<String> {
    let base = usize::MAX.checked_div(divisor)?;
    let name = if divisor == 1 { "SIZE_MAX".into() } else { format!("SIZE_MAX / {divisor}") };
    if value.abs_diff(base) >= NEAR.min(base / 2) {
        return None;
    }
    Some(match value.cmp(&base) {
        Ordering::Less => format!("{name} - {}", base - value),
        Ordering::Equal => name,
        Ordering::Greater => format!("{name} + {}", value - base),
    })
}

/// A `size_t`. `WIDE` stops a build whose words cannot hold it.
pub(crate) fn number(value: usize) -> String {
    match near_fraction(value, 1).or_else(|| near_fraction(value, 2)) {
        Some(text) => text,
        None if u32::try_from(value).is_err() => format!("WIDE({value}u)"),
        None if i32::try_from(value).is_err() => format!("{value}u"),
        None => value.to_string(),
    }
}

/// A factor of a product that may overflow, such that it does so on either word size.
fn factor(value: usize, other: usize) -> String {
    let overflows = value > other && value.checked_mul(other).is_none() && other <= 1 << 16;
    if overflows && let Some(text) = near_fraction(value, other) {
        return text;
    }
    number(value)
}

/// The checker's call that takes in `answer` as a new block.
pub(crate) fn taking(
    block: BlockId,
    size: usize,
    align: usize,
    zeroed: bool,
    answer: &str,
) -> String {
    let name = if zeroed { "take_zeroed" } else { "take" };
    format!("{name}({block}, {}, {}, {answer})", number(size), number(align))
}

/// Expressions for what the checker knows of a live block.
struct LiveBlock {
    pointer: String,
    size: String,
    align: String,
}

impl LiveBlock {
    fn new(block: BlockId) -> Self {
        Self {
            pointer: format!("checked({block})"),
            size: format!("blocks[{block}].size"),
            align: format!("blocks[{block}].align"),
        }
    }
}

/// One of an allocator's functions.
pub(crate) struct Function {
    /// That of a plug-in is its name in `heapfuzz.h`, without the prefix.
    pub role: String,
    pub symbol: String,
}

/// The functions that an allocator has. A method gives `None` if it lacks the one that is needed.
#[derive(Clone, Copy)]
pub(crate) struct Interface<'a> {
    pub functions: &'a [Function],
    pub conventions: Conventions,
    pub aborts_on_oom: bool,
}

impl Interface<'_> {
    pub fn symbol(&self, role: &str) -> Option<&str> {
        let function = self.functions.iter().find(|function| function.role == role)?;
        Some(&function.symbol)
    }

    pub fn has(&self, role: &str) -> bool {
        self.symbol(role).is_some()
    }

    fn is_malloc(&self) -> bool {
        self.conventions.spelling == Spelling::Malloc
    }

    /// A call of the function in `role`.
    pub fn call(&self, role: &str, arguments: &[&str]) -> Option<String> {
        if !self.has(role) {
            return None;
        }
        let mut arguments = arguments.to_vec();
        if !self.is_malloc() {
            arguments.insert(0, "state");
        }
        Some(format!("heap.{role}({})", arguments.join(", ")))
    }

    /// A request's `call`, such that an abort is a refusal if the contract says so.
    pub fn asking(&self, call: String) -> String {
        if self.aborts_on_oom { format!("MAY_ABORT({call})") } else { call }
    }

    /// The free of block `block`, whose address `pointer` gives.
    pub fn free(&self, block: BlockId, pointer: &str) -> Option<String> {
        if self.is_malloc() {
            return self.call("free", &[pointer]);
        }
        let live = LiveBlock::new(block);
        self.call("free", &[pointer, &live.size, &live.align])
    }

    fn request_via(&self, via: Via, size: usize, align: usize) -> Option<String> {
        let size = number(size);
        let align = number(align);
        match via {
            Via::Realloc => self.call("realloc", &["NULL", &size]),
            Via::AlignedAlloc => self.call("aligned_alloc", &[&align, &size]),
            Via::Memalign => self.call("memalign", &[&align, &size]),
            Via::PosixMemalign => {
                self.has("posix_memalign").then(|| format!("by_posix_memalign({align}, {size})"))
            }
        }
    }

    /// The function that a malloc is asked through for `align`, if plain `malloc` does not serve.
    fn aligning_function(&self, align: usize) -> Option<Via> {
        if align <= self.conventions.plain_align {
            None
        } else if self.has("posix_memalign") {
            Some(Via::PosixMemalign)
        } else if self.has("memalign") {
            Some(Via::Memalign)
        } else if self.has("aligned_alloc") {
            Some(Via::AlignedAlloc)
        } else {
            None
        }
    }

    /// A request for as many bytes as the expression `size` says, at any alignment.
    pub fn any_block(&self, size: &str) -> Option<String> {
        if self.is_malloc() {
            self.call("malloc", &[size])
        } else {
            self.call("alloc", &[size, "1"])
        }
    }

    /// The call that a plain request comes to. It mirrors the adapters.
    pub fn request(&self, size: usize, align: usize, zeroed: bool) -> Option<String> {
        if !self.is_malloc() {
            let role = if zeroed { "alloc_zeroed" } else { "alloc" };
            return self.call(role, &[&number(size), &number(align)]);
        }
        let via = self.aligning_function(align);
        let align = align.max(size_of::<usize>());
        match via {
            None if zeroed => self.call("calloc", &["1", &number(size)]),
            None => self.call("malloc", &[&number(size)]),
            Some(_) if zeroed => None,
            Some(Via::AlignedAlloc) => {
                self.request_via(Via::AlignedAlloc, size.checked_next_multiple_of(align)?, align)
            }
            Some(via) => self.request_via(via, size, align),
        }
    }

    /// Makes `call` if the block is live, and takes in the answer. `new` is what that must be.
    fn resizing(&self, block: BlockId, new: &str, call: String) -> String {
        format!("is_live({block}) && take_resized({block}, {new}, {})", self.asking(call))
    }

    /// A call of the function in `role` that takes a block and its new size.
    fn change_size(
        &self,
        role: &str,
        block: BlockId,
        size: usize,
        keeps_align: bool,
    ) -> Option<String> {
        let old = LiveBlock::new(block);
        let size = number(size);
        let call = if self.is_malloc() {
            self.call(role, &[&old.pointer, &size])?
        } else {
            self.call(role, &[&old.pointer, &old.size, &old.align, &size])?
        };
        let align = if keeps_align { &old.align } else { "1" };
        Some(self.resizing(block, &format!("{size}, {align}, false"), call))
    }

    fn resize(&self, block: BlockId, size: usize, align: usize, zeroed: bool) -> Option<String> {
        let old = LiveBlock::new(block);
        let new = format!("{}, {}, {zeroed}", number(size), number(align));
        let call = self.call("resize", &[&old.pointer, &old.size, &old.align, &new])?;
        Some(self.resizing(block, &new, call))
    }

    /// An expression that runs `op`. That of a request is false if the allocator refuses.
    pub fn expression(&self, op: Op) -> Option<String> {
        Some(match op {
            Op::Alloc { block, size, align, zeroed } => {
                let call = self.request(size, align.bytes(), zeroed)?;
                taking(block, size, align.bytes(), zeroed, &self.asking(call))
            }
            Op::Calloc { block, count, size } => {
                let call = self.call("calloc", &[&factor(count, size), &factor(size, count)])?;
                taking(block, count.saturating_mul(size), 1, true, &self.asking(call))
            }
            Op::AllocVia { block, size, align, via } if self.is_malloc() => {
                let call = self.request_via(via, size, align.bytes())?;
                taking(block, size, align.bytes(), false, &self.asking(call))
            }
            Op::Realloc { block, size: 0 } if self.has("realloc") => {
                format!("if (is_live({block})) free_by_realloc(release({block}))")
            }
            Op::Realloc { block, size: 0 } => self.expression(Op::Free { block })?,
            Op::Realloc { block, size } => {
                self.change_size("realloc", block, size, self.conventions.realloc_keeps_align)?
            }
            Op::Trim { block, size } => self.change_size("trim", block, size, true)?,
            Op::BadAlign { align, via: Via::PosixMemalign } if self.has("posix_memalign") => {
                format!("bad_posix_memalign({})", number(align))
            }
            Op::BadAlign { align, via: Via::AlignedAlloc } if self.has("aligned_alloc") => {
                format!("bad_aligned_alloc({})", number(align))
            }
            Op::Touching { size, side } if self.has("add_region") => {
                format!("add_touching({}, {})", number(size), side == Side::Below)
            }
            Op::Resize { block, size, align, zeroed } => {
                self.resize(block, size, align.bytes(), zeroed)?
            }
            Op::Free { block } => {
                format!("if (is_live({block})) {}", self.free(block, &format!("release({block})"))?)
            }
            Op::FreeNull if self.is_malloc() => self.call("free", &["NULL"])?,
            Op::Reset => format!("release_all(), {}", self.call("reset", &[])?),
            Op::Extend { by } if self.has("extend") => format!("extend({})", number(by)),
            Op::Region(shape, side) if self.has("add_region") => {
                let side = if side == Side::Below { "BELOW" } else { "ABOVE" };
                format!("add_region({}, {}, {side})", number(shape.size), shape.offset)
            }
            Op::Fail { calls } if self.conventions.setup == HeapSetup::Mapped => {
                format!("fail_next_calls({calls})")
            }
            Op::Adjoin if self.conventions.setup == HeapSetup::Mapped => "adjoin_mappings()".into(),
            _ => return None,
        })
    }
}
