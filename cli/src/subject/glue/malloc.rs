//! Functions with the types of C's own, for a heap that has its own memory.

use super::heap::{checking, plain, setting_up};
use super::text::{CallText, body};
use crate::subject::infer::{Call, Plan};
use crate::subject::roles::{Role, Value};

/// C's `free` gets no size, so where the heap's needs one, it is kept in this many bytes more.
pub const SIZE_HEADER: usize = 16;

/// A function of the glue.
pub(super) struct Wrapper {
    pub role: Role,
    pub text: String,
}

pub(super) fn wrapper_name(role: Role) -> String {
    format!("glue_{role}")
}

fn wrapper(role: Role, result: &str, parameters: &str, lines: &[String]) -> Wrapper {
    let text = format!("\n{result}{}({parameters}) {}", wrapper_name(role), body(lines));
    Wrapper { role, text }
}

/// Only a function that is called as C's is has to take a null pointer and a size of 0.
pub(super) fn follows_c(plan: &Plan) -> bool {
    let malloc = plan.call(Role::Malloc);
    malloc.is_some_and(|call| call.function.name.to_lowercase().ends_with("malloc"))
}

pub fn has_sized_free(plan: &Plan) -> bool {
    plan.call(Role::Free).is_some_and(|free| free.passes(Value::Size))
}

/// Whether `call` can be made with no more than C's function of its role is given.
pub fn can_wrap(plan: &Plan, call: &Call) -> bool {
    let frees_by_align = plan.call(Role::Free).is_some_and(|free| free.passes(Value::Align));
    match call.role {
        Role::UsedBytes | Role::TotalBytes => false,
        Role::Malloc | Role::Free => true,
        role if role.allocates() || role.takes_block() => {
            let loses_align = frees_by_align && Role::ALIGNED.contains(&role);
            !has_sized_free(plan) && !call.passes(Value::OldSize) && !loses_align
        }
        _ => true,
    }
}

fn malloc(plan: &Plan, call: &Call) -> Vec<String> {
    if !has_sized_free(plan) {
        return plain(call).giving_block();
    }
    let mut lines = vec![
        format!("if (size > SIZE_MAX - {SIZE_HEADER}) return NULL;"),
        format!("size += {SIZE_HEADER};"),
    ];
    lines.extend(plain(call).guards("NULL"));
    lines.extend(plain(call).answering());
    lines.push("if (!answer) return NULL;".into());
    lines.push("memcpy(answer, &size, sizeof size);".into());
    lines.push(format!("return (char *)answer + {SIZE_HEADER};"));
    lines
}

fn free(plan: &Plan) -> Vec<String> {
    let Some(call) = plan.call(Role::Free) else { return Vec::new() };
    let mut lines = Vec::new();
    if has_sized_free(plan) || !follows_c(plan) {
        lines.push("if (!block) return;".into());
    }
    if has_sized_free(plan) {
        lines.push("size_t size;".into());
        lines.push(format!("block = (char *)block - {SIZE_HEADER};"));
        lines.push("memcpy(&size, block, sizeof size);".into());
    }
    lines.push(format!("{};", plain(call).expression()));
    lines
}

fn calloc(call: &Call) -> Vec<String> {
    let mut lines = Vec::new();
    if !call.passes(Value::Count) {
        lines.push("if (count && size > SIZE_MAX / count) return NULL;".into());
        lines.push("size *= count;".into());
    }
    lines.extend(plain(call).giving_block());
    lines
}

fn realloc(plan: &Plan, call: &Call) -> Vec<String> {
    let mut lines = Vec::new();
    if !follows_c(plan) {
        lines.push(format!("if (!block) return {}(size);", wrapper_name(Role::Malloc)));
    }
    lines.extend(plain(call).giving_block());
    lines
}

fn wrapper_of(plan: &Plan, call: &Call) -> Option<Wrapper> {
    let role = call.role;
    Some(match role {
        Role::Malloc => wrapper(role, "void *", "size_t size", &malloc(plan, call)),
        Role::Calloc => wrapper(role, "void *", "size_t count, size_t size", &calloc(call)),
        Role::Realloc => wrapper(role, "void *", "void *block, size_t size", &realloc(plan, call)),
        Role::Trim => {
            wrapper(role, "void *", "void *block, size_t size", &plain(call).giving_block())
        }
        Role::UsableSize => wrapper(role, "size_t ", "void *block", &plain(call).returning()),
        Role::Check => wrapper(role, "int ", "void", &checking(call)),
        Role::FreeBytes | Role::MinFreeBytes => {
            wrapper(role, "size_t ", "void", &plain(call).returning())
        }
        _ if plan.aligned() == Some(call) => {
            let lines = CallText { call, align: "align" }.giving_block();
            wrapper(Role::Memalign, "void *", "size_t align, size_t size", &lines)
        }
        _ => return None,
    })
}

pub(super) fn wrappers(plan: &Plan) -> Vec<Wrapper> {
    let mut wrappers = Vec::new();
    let init = setting_up(plan, None);
    if !init.is_empty() {
        wrappers.push(wrapper(Role::Init, "void ", "void", &init));
    }
    wrappers.extend(plan.calls.iter().filter_map(|call| wrapper_of(plan, call)));
    wrappers.push(wrapper(Role::Free, "void ", "void *block", &free(plan)));
    wrappers
}
