//! Operations as the calls of an exported C program.
//!
//! The allocator's functions are the members of `heap`, each named for its role. The checker's
//! functions take what they return. Blocks go by number: their names are the user's text.

use heapfuzz_allocators::Contract;

use crate::model::{BlockId, Op, Side, Via};

/// How near to a fraction of `SIZE_MAX` a number must be to be written as that.
const NEAR: usize = 1 << 24;

/// `value` in terms of `SIZE_MAX / divisor`, which means the same on either word size.
fn near_fraction(value: usize, divisor: usize) -> Option<String> {
    let base = usize::MAX.checked_div(divisor)?;
    let name = if divisor == 1 { "SIZE_MAX".into() } else { format!("SIZE_MAX / {divisor}") };
    (value.abs_diff(base) < NEAR.min(base / 2)).then(|| match value.cmp(&base) {
        std::cmp::Ordering::Less => format!("{name} - {}", base - value),
        std::cmp::Ordering::Equal => name,
        std::cmp::Ordering::Greater => format!("{name} + {}", value - base),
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
    overflows.then(|| near_fraction(value, other)).flatten().unwrap_or_else(|| number(value))
}

/// The functions that an allocator has.
#[derive(Clone, Copy)]
pub(crate) struct Interface<'a> {
    /// Each role with its symbol. Those of a plug-in are the names in `heapfuzz.h`, without the prefix.
    pub functions: &'a [(String, String)],
    pub contract: &'a Contract,
    /// The alignment up to which a request goes to plain `malloc`.
    pub malloc_align: usize,
}

impl Interface<'_> {
    pub fn has(&self, role: &str) -> bool {
        self.functions.iter().any(|(own, _)| own == role)
    }

    /// A call of the function in `role`, if there is one.
    pub fn call(&self, role: &str, arguments: &[&str]) -> Option<String> {
        let state = (!self.contract.owns_memory).then_some("state");
        let arguments: Vec<&str> = state.into_iter().chain(arguments.iter().copied()).collect();
        self.has(role).then(|| format!("heap.{role}({})", arguments.join(", ")))
    }

    /// A request's `call`, such that an abort is a refusal if the contract says so.
    pub fn asking(&self, call: String) -> String {
        if self.contract.panics_on_oom { format!("MAY_ABORT({call})") } else { call }
    }

    /// The free of block `block`, whose address `pointer` gives.
    pub fn free(&self, block: BlockId, pointer: &str) -> Option<String> {
        let (size, align) = (format!("blocks[{block}].size"), format!("blocks[{block}].align"));
        self.call(
            "free",
            &[pointer, &size, &align][..if self.contract.owns_memory { 1 } else { 3 }],
        )
    }

    fn aligned(&self, via: Via, size: usize, align: usize) -> Option<String> {
        let (size, align) = (number(size), number(align));
        match via {
            Via::Realloc => self.call("realloc", &["NULL", &size]),
            Via::AlignedAlloc => self.call("aligned_alloc", &[&align, &size]),
            Via::Memalign => self.call("memalign", &[&align, &size]),
            Via::PosixMemalign => {
                self.has("posix_memalign").then(|| format!("by_posix_memalign({align}, {size})"))
            }
        }
    }

    /// The call that a plain request comes to. It mirrors the adapters.
    pub fn request(&self, size: &str, bytes: usize, align: usize, zeroed: bool) -> Option<String> {
        if !self.contract.owns_memory {
            return self
                .call(if zeroed { "alloc_zeroed" } else { "alloc" }, &[size, &number(align)]);
        }
        let forms = [
            ("posix_memalign", Via::PosixMemalign),
            ("memalign", Via::Memalign),
            ("aligned_alloc", Via::AlignedAlloc),
        ];
        let form = forms.into_iter().find(|(role, _)| align > self.malloc_align && self.has(role));
        let align = align.max(size_of::<usize>());
        match form.map(|(_, via)| via) {
            None if zeroed => self.call("calloc", &["1", size]),
            None => self.call("malloc", &[size]),
            Some(_) if zeroed => None,
            Some(via @ Via::AlignedAlloc) => {
                self.aligned(via, bytes.checked_next_multiple_of(align)?, align)
            }
            Some(via) => self.aligned(via, bytes, align),
        }
    }

    /// An expression that runs `op`. That of a request is false if the allocator refuses. `None` if
    /// the allocator has no function for it.
    pub fn expression(&self, op: Op) -> Option<String> {
        let asking = |call: String| self.asking(call);
        let take = |block: BlockId, size: usize, align: usize, zeroed: bool, call: String| {
            let name = if zeroed { "take_zeroed" } else { "take" };
            format!("{name}({block}, {}, {}, {})", number(size), number(align), asking(call))
        };
        let if_live = |block: BlockId, then: String| format!("is_live({block}) && {then}");
        let old = |block: BlockId| {
            ["checked({})", "blocks[{}].size", "blocks[{}].align"]
                .map(|text| text.replace("{}", &block.to_string()))
        };
        Some(match op {
            Op::Alloc { block, size, align, zeroed } => {
                let call = self.request(&number(size), size, align.bytes(), zeroed)?;
                take(block, size, align.bytes(), zeroed, call)
            }
            Op::Calloc { block, count, size } => {
                let call = self.call("calloc", &[&factor(count, size), &factor(size, count)])?;
                take(block, count.saturating_mul(size), 1, true, call)
            }
            Op::AllocVia { block, size, align, via } if self.contract.owns_memory => {
                take(block, size, align.bytes(), false, self.aligned(via, size, align.bytes())?)
            }
            Op::Realloc { block, size } => {
                let ([pointer, old_size, align], size) = (old(block), number(size));
                let (call, align) = match self.contract.owns_memory {
                    true => (self.call("realloc", &[&pointer, &size])?, "1".into()),
                    false => (self.call("realloc", &[&pointer, &old_size, &align, &size])?, align),
                };
                if_live(
                    block,
                    format!("take_resized({block}, {size}, {align}, false, {})", asking(call)),
                )
            }
            Op::Resize { block, size, align, zeroed } => {
                let [pointer, old_size, old_align] = old(block);
                let new = format!("{}, {}, {zeroed}", number(size), number(align.bytes()));
                let call = self.call("resize", &[&pointer, &old_size, &old_align, &new])?;
                if_live(block, format!("take_resized({block}, {new}, {})", asking(call)))
            }
            Op::Free { block } => {
                format!("if (is_live({block})) {}", self.free(block, &format!("release({block})"))?)
            }
            Op::FreeNull if self.contract.owns_memory => self.call("free", &["NULL"])?,
            Op::Reset => format!("release_all(), {}", self.call("reset", &[])?),
            Op::Extend { by } if self.has("extend") => format!("extend({})", number(by)),
            Op::Region(shape, side) if self.has("add_region") => {
                let side = if side == Side::Below { "BELOW" } else { "ABOVE" };
                format!("add_region({}, {}, {side})", number(shape.size), shape.offset)
            }
            Op::Fail { calls } if self.contract.has_backing => format!("fail_next_calls({calls})"),
            _ => return None,
        })
    }
}
