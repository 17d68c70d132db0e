//! What plug-ins and malloc-style glue share: the heap's variables, its setting up and its check.

use super::text::{CallText, HEAP};
use crate::subject::infer::{Answer, Call, Handle, Plan, Success};
use crate::subject::roles::Role;

/// The alignment for a call that takes one where none was asked for.
pub(super) const PLAIN_ALIGN: &str = "sizeof(void *)";
const FRESH_VERDICT: &str = "glue_fresh_verdict";

pub(super) fn plain(call: &Call) -> CallText<'_> {
    CallText { call, align: PLAIN_ALIGN }
}

/// The check, if its type does not say which answer means a sound heap.
fn unexplained_check(plan: &Plan) -> Option<&Call> {
    plan.call(Role::Check).filter(|check| check.answer == Answer::Status(Success::Unknown))
}

pub(super) fn variables(plan: &Plan) -> String {
    let mut text = String::new();
    if let Handle::Control(bytes) = plan.handle {
        text += &format!("static __attribute__((aligned(64))) char glue_control[{bytes}];\n");
    }
    if plan.handle != Handle::None {
        text += &format!("static void *{HEAP};\n");
    }
    if unexplained_check(plan).is_some() {
        text += "/* What the check says of a new heap is taken to mean that a heap is sound. */\n";
        text += &format!("static bool {FRESH_VERDICT};\n");
    }
    text
}

/// Statements that build the heap. With a `refusal`, they return that if the heap is declined.
pub(super) fn setting_up(plan: &Plan, refusal: Option<&str>) -> Vec<String> {
    let mut lines = Vec::new();
    match plan.handle {
        Handle::Control(_) => {
            lines.push(format!("{HEAP} = memset(glue_control, 0, sizeof glue_control);"));
        }
        Handle::Region => lines.push(format!("{HEAP} = start;")),
        Handle::None | Handle::FromInit => {}
    }
    if let Some(constructor) = plan.call(Role::Construct).map(plain) {
        lines.extend(constructor.preparation());
        lines.push(format!("{};", constructor.expression()));
    }
    if let Some(init) = plan.call(Role::Init).map(plain) {
        match refusal {
            _ if init.call.answer == Answer::Value => {
                lines.extend(init.answering());
                lines.extend(refusal.map(|refusal| format!("if (!answer) return {refusal};")));
                lines.push(format!("{HEAP} = answer;"));
            }
            Some(refusal) => lines.extend(init.succeeding(refusal)),
            None => lines.push(format!("{};", init.expression())),
        }
    }
    if let Some(first) = plan.first_region().filter(|call| call.role == Role::AddRegion)
        && let Some(refusal) = refusal
    {
        lines.extend(plain(first).succeeding(refusal));
    }
    if let Some(check) = unexplained_check(plan) {
        lines.push(format!("{FRESH_VERDICT} = {};", plain(check).expression()));
    }
    lines
}

/// Statements that return 0 if the heap is sound.
pub(super) fn checking(check: &Call) -> Vec<String> {
    let text = plain(check);
    match text.success() {
        Some(success) => vec![format!("return !({success});")],
        None if check.answer == Answer::Nothing => {
            vec![format!("{};", text.expression()), "return 0;".into()]
        }
        None => vec![format!("return (bool){} != {FRESH_VERDICT};", text.expression())],
    }
}
