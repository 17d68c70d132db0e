//! Writes glue as C: the calls of a plan behind the functions that the harness knows, and stand-ins.

mod heap;
mod malloc;
mod plugin;
pub(super) mod stand_ins;
mod text;

use super::infer::Plan;
use super::roles::{Role, Value};
pub(super) use malloc::{SIZE_HEADER, can_wrap, has_sized_free};
use stand_ins::StandIn;

/// No signature says which regions a heap takes, so it gets such as nearly every heap does.
const REGION_ALIGN: usize = 64;
/// The same for alignments.
const LARGEST_ALIGN: usize = 4096;
const INCLUDES: &str = "#ifndef _GNU_SOURCE\n#define _GNU_SOURCE\n#endif\n#include <stdbool.h>\n\
                        #include <stddef.h>\n#include <stdint.h>\n#include <string.h>\n";

#[derive(Clone, Default)]
pub(crate) struct Glue {
    /// One file of C. It is empty if none is needed.
    pub text: String,
    /// The allocator's symbols that it calls or defines.
    pub symbols: Vec<String>,
    /// For malloc-style glue, each role with its function.
    pub roles: Vec<(String, String)>,
}

/// What the signatures allow, as keys of a contract.
pub(super) fn contract(plan: &Plan) -> String {
    let mut keys: Vec<String> = Vec::new();
    let largest = |role, value| plan.call(role).map_or(usize::MAX, |call| call.largest(value));
    let max_size = largest(Role::Malloc, Value::Size).min(largest(Role::Free, Value::Size));
    if max_size < usize::MAX {
        keys.push(format!("max_size={max_size}"));
    }
    if let Some(aligned) = plan.aligned() {
        let max_align = LARGEST_ALIGN.min(1 << aligned.largest(Value::Align).ilog2());
        keys.push(format!("max_align={max_align}"));
    }
    if plan.call(Role::Free).is_none() {
        keys.push("frees=no".into());
    }
    let Some(first_region) = plan.first_region() else {
        if !malloc::follows_c(plan) {
            keys.push("zero_size=no".into());
        }
        return keys.join(" ");
    };
    if plan.aligned().is_none() {
        keys.push("max_align=1".into());
    }
    keys.push("min_align=4 weak_align=yes".into());
    if plan.call(Role::Realloc).is_some_and(|realloc| !realloc.passes(Value::Align)) {
        keys.push("realloc_keeps_align=no".into());
    }
    keys.push(format!(
        "heap_align={REGION_ALIGN} heap_multiple={REGION_ALIGN} min_heap={REGION_ALIGN}"
    ));
    let max_heap = first_region.largest(Value::Size);
    if max_heap < usize::MAX {
        keys.push(format!("max_heap={max_heap}"));
    }
    keys.join(" ")
}

impl Glue {
    /// For a subject whose functions the harness calls as they are.
    pub(super) fn of_stand_ins(stand_ins: &[StandIn]) -> Self {
        if stand_ins.is_empty() { Self::default() } else { Self::with_stand_ins(stand_ins) }
    }

    fn with_stand_ins(stand_ins: &[StandIn]) -> Self {
        let mut text = INCLUDES.to_owned();
        if stand_ins::has_lock(stand_ins) {
            text += "#include <pthread.h>\n";
        }
        text += &stand_ins::definitions(stand_ins);
        let symbols = stand_ins.iter().map(|stand_in| stand_in.symbol.clone()).collect();
        Self { text, symbols, roles: Vec::new() }
    }

    /// A plug-in states `contract` itself.
    pub(super) fn of_plan(plan: &Plan, contract: &str, stand_ins: &[StandIn]) -> Self {
        let mut glue = Self::with_stand_ins(stand_ins);
        glue.text += "\n/* The allocator's functions. */\n";
        for call in &plan.calls {
            glue.text += &heap::plain(call).declaration();
            if !glue.symbols.contains(&call.function.symbol) {
                glue.symbols.push(call.function.symbol.clone());
            }
        }
        let variables = heap::variables(plan);
        if !variables.is_empty() {
            glue.text += &format!("\n{variables}");
        }
        if let (Some(first_region), Some(malloc)) = (plan.first_region(), plan.call(Role::Malloc)) {
            glue.text += &plugin::functions(plan, first_region, malloc, contract);
            return glue;
        }
        for wrapper in malloc::wrappers(plan) {
            glue.text += &wrapper.text;
            glue.roles.push((wrapper.role.to_string(), malloc::wrapper_name(wrapper.role)));
        }
        glue
    }
}
