//! Stand-ins for what a subject uses and nothing defines.

use heapfuzz::__internal::quoted;

use super::text::string_literal;
use crate::subject::infer::lock_role;
use crate::subject::roles::{Named, Role};
use crate::subject::signature::{Declared, Form, Signatures};

/// The built-in headers, which the compiler finds after all others.
pub const HEADERS: [(&str, &str); 2] = [
    ("FreeRTOS.h", include_str!("freertos/FreeRTOS.h")),
    ("task.h", include_str!("freertos/task.h")),
];
/// Each of them defines a function whose name starts so.
pub const HEADER_MARK: &str = "heapfuzz_built_in_";
const LOCKS: &str = include_str!("locks.c");
/// For a variable whose size the debug information does not give.
const VARIABLE_BYTES: u64 = 4096;

#[derive(Clone)]
pub struct StandIn {
    pub role: Role,
    pub symbol: String,
    declared: Option<Declared>,
}

/// Those of the `undefined` symbols that `names` gives a role, and the plain pairs of locks.
pub fn choose(
    undefined: &[String],
    names: &[Named],
    signatures: &Signatures,
) -> Result<Vec<StandIn>, String> {
    let names: Vec<&Named> = names.iter().filter(|named| named.role.is_stand_in()).collect();
    let is_wrong =
        |named: &&&Named| !named.function.is_empty() && !undefined.contains(&named.function);
    if let Some(Named { role, function }) = names.iter().find(is_wrong) {
        return Err(format!(
            "--names gives {} for {role}, which is for a symbol that the subject uses and nothing \
             defines",
            quoted(function)
        ));
    }
    let named_role =
        |symbol: &str| names.iter().rfind(|it| it.function == symbol).map(|it| it.role);
    let is_off = |role: Role| names.iter().any(|it| it.role == role && it.function.is_empty());
    let mut stand_ins = Vec::new();
    for symbol in undefined {
        let declared = signatures.declared.get(symbol).cloned();
        let is_variable = matches!(declared, Some(Declared::Variable { .. }));
        let by_name = lock_role(&unmangled(symbol)).filter(|&role| !is_variable && !is_off(role));
        if let Some(role) = named_role(symbol).or(by_name) {
            stand_ins.push(StandIn { role, symbol: symbol.clone(), declared });
        }
    }
    // A lock with no unlock, or the reverse, may be something else.
    let has = |role: Role| stand_ins.iter().any(|stand_in| stand_in.role == role);
    if !(has(Role::Lock) && has(Role::Unlock)) {
        stand_ins.retain(|stand_in| named_role(&stand_in.symbol).is_some());
    }
    Ok(stand_ins)
}

/// The names in a C++ symbol, each of which follows its length.
fn unmangled(symbol: &str) -> String {
    let Some(mut rest) = symbol.strip_prefix("_Z") else { return symbol.into() };
    let mut names = Vec::new();
    rest = rest.trim_start_matches(char::is_uppercase);
    loop {
        let after = rest.trim_start_matches(|character: char| character.is_ascii_digit());
        let length = rest[..rest.len() - after.len()].parse().ok();
        let Some((name, tail)) = length.and_then(|length| after.split_at_checked(length)) else {
            return names.join("::");
        };
        names.push(name);
        rest = tail;
    }
}

/// What to tell the user about `symbols` that have no stand-in.
pub fn remedy(symbols: &[String], signatures: &Signatures, is_source: bool) -> String {
    let flag = |symbol: &String| match signatures.declared.get(symbol) {
        Some(Declared::Function { .. }) => format!("stub={symbol}"),
        Some(Declared::Variable { .. }) => format!("zeroed={symbol}"),
        None => format!("ROLE={symbol}"),
    };
    let flags: Vec<String> = symbols.iter().map(flag).collect();
    let supply = match is_source {
        true => "Add the file or library that defines it, as in --cflags=port.c",
        false => "Link the library with what defines it, or give its source and --cflags=OTHER.c",
    };
    format!(
        "undefined symbol: {}. {supply}. If the heap works without it, ask for a stand-in with \
         --names {}, where the role `stub` is a function that only returns 0, `zeroed` is a \
         variable, and `lock` and `unlock` are a lock",
        symbols.join(", "),
        flags.join(",")
    )
}

impl StandIn {
    fn definition(&self, number: usize) -> String {
        let label = format!("__asm__({})", string_literal(&self.symbol));
        let name = format!("glue_{}_{number}", self.role);
        let (statement, result) = match (self.role, &self.declared) {
            (Role::Zeroed, declared) => {
                let bytes = match declared {
                    Some(Declared::Variable { bytes: Some(bytes) }) => *bytes,
                    _ => VARIABLE_BYTES,
                };
                return format!("__attribute__((aligned(64))) char {name}[{bytes}] {label};\n");
            }
            (Role::Stub, _) => (String::new(), 0),
            (role, Some(Declared::Function { result })) if result.form == Form::Bool => {
                (format!("glue_{role}(); "), 1)
            }
            (role, _) => (format!("glue_{role}(); "), 0),
        };
        format!("long {name}(void) {label};\nlong {name}(void) {{ {statement}return {result}; }}\n")
    }
}

pub(super) fn has_lock(stand_ins: &[StandIn]) -> bool {
    stand_ins.iter().any(|stand_in| matches!(stand_in.role, Role::Lock | Role::Unlock))
}

pub(super) fn definitions(stand_ins: &[StandIn]) -> String {
    let mut text = String::new();
    if has_lock(stand_ins) {
        text += &format!("\n{LOCKS}");
    }
    if !stand_ins.is_empty() {
        text += "\n/* Stand-ins for what the allocator uses and nothing defines. */\n";
    }
    for (index, stand_in) in stand_ins.iter().enumerate() {
        text += &stand_in.definition(index + 1);
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    fn roles(symbols: &str) -> Vec<&'static str> {
        let undefined: Vec<String> = symbols.split(' ').map(String::from).collect();
        let stand_ins = choose(&undefined, &[], &Signatures::default()).unwrap();
        stand_ins.iter().map(|stand_in| stand_in.role.name()).collect()
    }

    #[test]
    fn only_plain_pairs_of_locks_get_stand_ins() {
        for pair in [
            "vTaskSuspendAll xTaskResumeAll",
            "os_mutex_take os_mutex_give",
            "__disable_irq __enable_irq",
            "EnterCritical ExitCritical",
            "lock_acquire lock_release",
            "_ZN2os4lockEv _ZN2os6unlockEv",
        ] {
            assert_eq!(roles(pair), ["lock", "unlock"], "{pair}");
        }
        for others in ["lock", "next_block clock_now unlock", "try_lock lock_init unlock"] {
            assert!(roles(others).is_empty(), "{others}");
        }
    }
}
