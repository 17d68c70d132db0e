//! Finds the functions of a malloc-style library by their names.

use std::collections::BTreeSet;

use heapfuzz::__internal::quoted;

use super::glue::stand_ins::HEADER_MARK;
use super::roles::{Named, Role, named};
use super::signature::{Form, Function, Integer, Type};
use super::words::Words;

/// Each role that the harness can call, with its standard names and with FreeRTOS's.
const ROLES: [(Role, &[&str], &[&str]); 13] = [
    (Role::Malloc, &["malloc"], &["pvPortMalloc"]),
    (Role::Free, &["free"], &["vPortFree"]),
    (Role::Realloc, &["realloc"], &["pvPortRealloc"]),
    (Role::Calloc, &["calloc"], &["pvPortCalloc"]),
    (Role::AlignedAlloc, &["aligned_alloc"], &[]),
    (Role::Memalign, &["memalign"], &[]),
    (Role::PosixMemalign, &["posix_memalign"], &[]),
    (Role::UsableSize, &["malloc_usable_size", "usable_size"], &[]),
    (Role::Init, &[], &[]),
    (Role::Check, &[], &[]),
    (Role::FreeBytes, &[], &["xPortGetFreeHeapSize"]),
    (Role::MinFreeBytes, &[], &["xPortGetMinimumEverFreeHeapSize"]),
    (Role::Trim, &[], &[]),
];

/// Roles with no standard name. A function that is called so may well take arguments.
const ONLY_SUGGESTED: [(Role, &str); 3] = [
    (Role::Init, "void f(void)"),
    (Role::Check, "int f(void)"),
    (Role::FreeBytes, "size_t f(void)"),
];
const MOST_LISTED: usize = 12;

pub(super) struct Functions {
    /// Each role with its function.
    pub roles: Vec<(Role, String)>,
    /// What to say about a role while it has no function.
    suggestions: Vec<(Role, String)>,
}

impl Functions {
    pub fn of(&self, role: Role) -> Option<&str> {
        self.roles.iter().find(|(own, _)| *own == role).map(|(_, function)| &**function)
    }

    pub fn has(&self, role: Role) -> bool {
        self.of(role).is_some()
    }

    pub fn add(&mut self, role: Role, function: &str) {
        if !self.has(role) {
            self.roles.push((role, function.into()));
        }
    }

    pub fn pairs(&self) -> Vec<(String, String)> {
        self.roles.iter().map(|(role, function)| (role.to_string(), function.clone())).collect()
    }

    pub fn remarks(&self) -> Vec<String> {
        let open = self.suggestions.iter().filter(|(role, _)| !self.has(*role));
        open.map(|(_, remark)| remark.clone()).collect()
    }
}

/// Whether the harness can call `function` in `role` as it is.
pub(super) fn is_standard(role: Role, function: &Function) -> bool {
    type Test = fn(&Type) -> bool;
    let size: Test = |type_| type_.integer() == Some(Integer::SIZE);
    let pointer: Test = Type::is_pointer;
    let status: Test = |type_| matches!(type_.form, Form::Integer(_) | Form::Enum(..));
    let unread: Test = |type_| !matches!(type_.form, Form::Record(_) | Form::Other);
    let (result, parameters): (Test, &[Test]) = match role {
        Role::Malloc => (pointer, &[size]),
        Role::Free => (unread, &[pointer]),
        Role::Realloc | Role::Trim => (pointer, &[pointer, size]),
        Role::Calloc | Role::AlignedAlloc | Role::Memalign => (pointer, &[size, size]),
        Role::PosixMemalign => (status, &[pointer, size, size]),
        Role::UsableSize => (size, &[pointer]),
        Role::Init => (unread, &[]),
        Role::Check => (status, &[]),
        Role::FreeBytes | Role::MinFreeBytes => (size, &[]),
        _ => return false,
    };
    let mut pairs = parameters.iter().zip(&function.parameters);
    let is_size_first = Role::ALIGNED.contains(&role) && takes_size_before_alignment(function);
    result(&function.result)
        && parameters.len() == function.parameters.len()
        && pairs.all(|(test, parameter)| test(&parameter.type_))
        && !is_size_first
}

fn takes_size_before_alignment(function: &Function) -> bool {
    let last = function.parameters.last();
    last.is_some_and(|last| Words::of(&last.name).has(&["align", "alignment", "boundary"]))
}

/// The functions of one heap. Those of two must not be mixed.
#[derive(Clone, Copy, PartialEq)]
enum Family<'a> {
    Prefix(&'a str),
    FreeRtos,
}

struct Library<'a> {
    defined: &'a BTreeSet<String>,
    named: &'a [Named],
}

impl<'a> Library<'a> {
    fn named(&self, role: Role) -> Option<&'a str> {
        named(self.named, role)
    }

    fn member(&self, family: Family<'_>, role: Role) -> Option<&'a str> {
        let (_, standard, free_rtos) = ROLES.into_iter().find(|(known, ..)| *known == role)?;
        let (prefix, names) = match family {
            Family::Prefix(prefix) => (prefix, standard),
            Family::FreeRtos => ("", free_rtos),
        };
        names
            .iter()
            .find_map(|name| self.defined.get(&format!("{prefix}{name}")))
            .map(|name| &**name)
    }

    fn function(&self, family: Option<Family<'_>>, role: Role) -> Option<&'a str> {
        self.named(role).or_else(|| self.member(family?, role)).filter(|name| !name.is_empty())
    }

    /// Those with a `malloc` or a `free`.
    fn families(&self) -> Vec<Family<'a>> {
        let prefix = |name: &'a String| name.strip_suffix("malloc").or(name.strip_suffix("free"));
        let prefixes: BTreeSet<&str> = self.defined.iter().filter_map(prefix).collect();
        let all = prefixes.into_iter().map(Family::Prefix).chain([Family::FreeRtos]);
        all.filter(|&family| {
            self.member(family, Role::Malloc).or(self.member(family, Role::Free)).is_some()
        })
        .collect()
    }

    /// The family that fills the roles which `--names` leaves open.
    fn family(&self) -> Result<Option<Family<'a>>, String> {
        let mut families = self.families();
        let has = |family: Family<'_>, role: Role| self.function(Some(family), role).is_some();
        families.retain(|&family| has(family, Role::Malloc) && has(family, Role::Free));
        let chosen_by = |role: Role| {
            let named = self.named(role)?;
            families.iter().copied().find(|&family| self.member(family, role) == Some(named))
        };
        let chosen = chosen_by(Role::Malloc).or(chosen_by(Role::Free));
        if chosen.is_some() || self.named(Role::Malloc).and(self.named(Role::Free)).is_some() {
            return Ok(chosen);
        }
        if let Some(&main) = families.iter().find(|&&main| self.has_only_variants(main, &families))
        {
            return Ok(Some(main));
        }
        match families[..] {
            [Family::Prefix(""), ..] | [_] | [] => Ok(families.first().copied()),
            _ => {
                let choice = |&family: &Family<'_>| {
                    let [malloc, free] = [Role::Malloc, Role::Free]
                        .map(|role| self.function(Some(family), role).unwrap_or_default());
                    format!("--names malloc={malloc},free={free}")
                };
                let choices: Vec<String> = families.iter().take(MOST_LISTED).map(choice).collect();
                Err(format!(
                    "the prefix of its functions is ambiguous: give {}",
                    choices.join(" or ")
                ))
            }
        }
    }

    /// Whether the other families only add words to `main`'s names, as `mi_umalloc` and
    /// `scalable_aligned_malloc` do, and have fewer functions.
    fn has_only_variants(&self, main: Family<'_>, families: &[Family<'_>]) -> bool {
        let size =
            |family| ROLES.iter().filter_map(|&(role, ..)| self.member(family, role)).count();
        families.iter().filter(|&&other| other != main).all(|&other| match (main, other) {
            (Family::Prefix(short), Family::Prefix(long)) => {
                long.starts_with(short) && size(other) < size(main)
            }
            _ => false,
        })
    }

    /// What it has, the likeliest first.
    fn listing(&self) -> String {
        let mut names: Vec<&str> = self.defined.iter().map(|name| &**name).collect();
        names.retain(|name| {
            !name.starts_with("__sanitizer_")
                && !name.starts_with(HEADER_MARK)
                && !["_init", "_fini"].contains(name)
        });
        let is_likely = |name: &str| ["alloc", "free"].iter().any(|word| name.contains(word));
        names.sort_by_key(|name| !is_likely(&name.to_lowercase()));
        let more = if names.len() > MOST_LISTED { " and more" } else { "" };
        let mangled = names.iter().any(|name| name.starts_with("_Z"));
        let advice = if mangled { "; in C++ use extern \"C\", or build it with -g" } else { "" };
        names.truncate(MOST_LISTED);
        match names[..] {
            [] => "It exports no function; a static or hidden one cannot be called".into(),
            _ => format!("It exports {}{more}{advice}", names.join(", ")),
        }
    }

    fn missing(&self) -> String {
        // Many a function ends in `free` and has nothing to do with a heap.
        let is_heap = |&family: &Family<'_>| {
            [Role::Malloc, Role::Realloc, Role::Calloc]
                .into_iter()
                .any(|role| self.member(family, role).is_some())
        };
        let family = self.families().into_iter().find(is_heap);
        let is_missing = |role: &Role| self.function(family, *role).is_none();
        let roles: Vec<Role> = [Role::Malloc, Role::Free].into_iter().filter(is_missing).collect();
        let names: Vec<&str> = roles.iter().map(|role| role.name()).collect();
        let flags: Vec<String> = roles.iter().map(|role| format!("{role}=FUNCTION")).collect();
        format!(
            "it has no function for {}, and no heapfuzz_init: give --names {}. {}",
            names.join(" or "),
            flags.join(","),
            self.listing()
        )
    }

    fn suggestions(&self, family: Option<Family<'_>>) -> Vec<(Role, String)> {
        let Some(Family::Prefix(prefix)) = family else { return Vec::new() };
        let open = ONLY_SUGGESTED.iter().filter(|(role, _)| self.named(*role).is_none());
        open.filter_map(|(role, signature)| {
            let function = self.defined.get(&format!("{prefix}{role}"))?;
            let remark = format!(
                "{function} is not called; if it is `{signature}`, give --names {role}={function}"
            );
            Some((*role, remark))
        })
        .collect()
    }
}

/// Gives roles to the functions that a library has `defined`. An error says what `--names` needs.
pub(super) fn find(defined: &BTreeSet<String>, named: &[Named]) -> Result<Functions, String> {
    let library = Library { defined, named };
    let is_absent = |named: &&Named| {
        !named.role.is_stand_in()
            && !named.function.is_empty()
            && !defined.contains(&named.function)
    };
    if let Some(Named { role, function }) = named.iter().find(is_absent) {
        let (function, listing) = (quoted(function), library.listing());
        return Err(format!(
            "it has no function {function}, which --names gives for {role}. {listing}"
        ));
    }
    let family = library.family()?;
    if library.function(family, Role::Malloc).and(library.function(family, Role::Free)).is_none() {
        return Err(library.missing());
    }
    let roles = ROLES
        .into_iter()
        .filter_map(|(role, ..)| Some((role, library.function(family, role)?.to_owned())));
    Ok(Functions { roles: roles.collect(), suggestions: library.suggestions(family) })
}

#[cfg(test)]
mod tests {
    fn malloc_among(names: &str) -> Result<String, String> {
        let defined = names.split(' ').map(String::from).collect();
        Ok(super::find(&defined, &[])?.roles.swap_remove(0).1)
    }

    #[test]
    fn variants_of_one_family_are_no_second_heap() {
        let variants = "mi_malloc mi_free mi_umalloc mi_ufree";
        assert_eq!(malloc_among(&format!("{variants} mi_calloc")).unwrap(), "mi_malloc");
        assert!(malloc_among(variants).unwrap_err().contains("ambiguous"));
        let two = "a_malloc a_free a_calloc b_malloc b_free";
        assert!(malloc_among(two).unwrap_err().contains("ambiguous"));
    }
}
