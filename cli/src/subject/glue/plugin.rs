//! The functions of `heapfuzz.h`, for a heap that is given regions.

use super::heap::{checking, plain, setting_up};
use super::text::{CallText, body, string_literal};
use crate::subject::infer::{Call, Plan};
use crate::subject::roles::{Role, Value};

/// C's aligned functions take no alignment below that of a pointer.
const ALIGN: &str = "align < sizeof(void *) ? sizeof(void *) : align";

fn aligned(call: &Call) -> CallText<'_> {
    CallText { call, align: ALIGN }
}

fn function(head: &str, lines: &[String]) -> String {
    format!("\n{head} {}", body(lines))
}

fn init(plan: &Plan, first_region: &Call) -> String {
    let mut lines = plain(first_region).guards("NULL");
    lines.extend(setting_up(plan, Some("NULL")));
    lines.push("return start;".into());
    function("void *heapfuzz_init(void *start, size_t size)", &lines)
}

fn alloc(plan: &Plan, malloc: &Call) -> String {
    let mut lines = Vec::new();
    if let Some(call) = plan.aligned().filter(|call| call.function != malloc.function) {
        lines.push("if (align > 1) {".into());
        lines.extend(aligned(call).giving_block().iter().map(|line| format!("    {line}")));
        lines.push("}".into());
    }
    lines.extend(aligned(malloc).giving_block());
    function("void *heapfuzz_alloc(void *heap, size_t size, size_t align)", &lines)
}

fn alloc_zeroed(plan: &Plan, calloc: &Call) -> String {
    let mut lines = Vec::new();
    if plan.aligned().is_some() && !calloc.passes(Value::Align) {
        lines.push("if (align > 1) return NULL;".into());
    }
    if calloc.passes(Value::Count) {
        lines.push("size_t count = 1;".into());
    }
    lines.extend(aligned(calloc).giving_block());
    function("void *heapfuzz_alloc_zeroed(void *heap, size_t size, size_t align)", &lines)
}

fn optional(plan: &Plan, call: &Call) -> Option<String> {
    let role = call.role;
    Some(match role {
        Role::Calloc => alloc_zeroed(plan, call),
        Role::Realloc | Role::Trim => function(
            &format!(
                "void *heapfuzz_{role}(void *heap, void *block, size_t old_size, size_t align, size_t size)"
            ),
            &aligned(call).giving_block(),
        ),
        Role::AddRegion => {
            let text = plain(call);
            let lines =
                [text.guards("false"), text.succeeding("false"), vec!["return true;".into()]];
            function(
                "bool heapfuzz_add_region(void *heap, void *start, size_t size)",
                &lines.concat(),
            )
        }
        Role::UsableSize => function(
            "size_t heapfuzz_usable_size(void *heap, void *block)",
            &plain(call).returning(),
        ),
        Role::Check => function("int heapfuzz_check(void *heap)", &checking(call)),
        _ if Role::COUNTS.contains(&role) => {
            function(&format!("size_t heapfuzz_{role}(void *heap)"), &plain(call).returning())
        }
        _ => return None,
    })
}

pub(super) fn functions(plan: &Plan, first_region: &Call, malloc: &Call, contract: &str) -> String {
    let mut text = format!(
        "\nconst char *heapfuzz_contract(void) {}\n\
         /* Each heap starts with the allocator's variables as they were loaded. */\n\
         const void *heapfuzz_globals(void) {{ return (const void *){}; }}\n",
        body(&[format!("return {};", string_literal(contract))]),
        plain(malloc).name()
    );
    text += &init(plan, first_region);
    text += &alloc(plan, malloc);
    let free = plan.call(Role::Free).map(|free| format!("{};", aligned(free).expression()));
    text += &function(
        "void heapfuzz_free(void *heap, void *block, size_t size, size_t align)",
        free.as_slice(),
    );
    text.extend(plan.calls.iter().filter_map(|call| optional(plan, call)));
    text
}
