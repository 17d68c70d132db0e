//! Finds the functions of a malloc-style library by their names.

use std::collections::BTreeSet;
use std::fmt;

use heapfuzz::__internal::quoted;

/// Each role, with its standard names and with FreeRTOS's.
const ROLES: [(&str, &[&str], &[&str]); 13] = [
    ("malloc", &["malloc"], &["pvPortMalloc"]),
    ("free", &["free"], &["vPortFree"]),
    ("realloc", &["realloc"], &["pvPortRealloc"]),
    ("trim", &[], &[]),
    ("calloc", &["calloc"], &["pvPortCalloc"]),
    ("aligned_alloc", &["aligned_alloc"], &[]),
    ("memalign", &["memalign"], &[]),
    ("posix_memalign", &["posix_memalign"], &[]),
    ("usable_size", &["malloc_usable_size", "usable_size"], &[]),
    ("init", &[], &[]),
    ("check", &[], &[]),
    ("free_bytes", &[], &["xPortGetFreeHeapSize"]),
    ("min_free_bytes", &[], &["xPortGetMinimumEverFreeHeapSize"]),
];

/// Roles with no standard name. A function that is called so may well take arguments.
const ONLY_SUGGESTED: [(&str, &str); 3] =
    [("init", "void f(void)"), ("check", "int f(void)"), ("free_bytes", "size_t f(void)")];
const MOST_LISTED: usize = 12;

/// One `ROLE=FUNCTION` of `--names`. An empty function leaves the role out.
#[derive(Clone)]
pub(super) struct Named {
    role: &'static str,
    function: String,
}

impl fmt::Display for Named {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.role, self.function)
    }
}

pub(super) fn parse_named(text: &str) -> Result<Named, String> {
    let (role, function) = text.split_once('=').ok_or("write it as ROLE=FUNCTION")?;
    let roles = ROLES.map(|(role, ..)| role);
    let unknown = || format!("{} is no role: use {}", quoted(role), roles.join(", "));
    let role = roles.into_iter().find(|&known| known == role.trim()).ok_or_else(unknown)?;
    Ok(Named { role, function: function.trim().into() })
}

pub(super) struct Functions {
    /// Each role with its function.
    pub roles: Vec<(String, String)>,
    pub remarks: Vec<String>,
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
    fn named(&self, role: &str) -> Option<&'a str> {
        self.named.iter().rfind(|named| named.role == role).map(|named| &*named.function)
    }

    fn member(&self, family: Family<'_>, role: &str) -> Option<&'a str> {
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

    fn function(&self, family: Option<Family<'_>>, role: &str) -> Option<&'a str> {
        self.named(role).or_else(|| self.member(family?, role)).filter(|name| !name.is_empty())
    }

    /// Those with a `malloc` or a `free`.
    fn families(&self) -> Vec<Family<'a>> {
        let prefix = |name: &'a String| name.strip_suffix("malloc").or(name.strip_suffix("free"));
        let prefixes: BTreeSet<&str> = self.defined.iter().filter_map(prefix).collect();
        let all = prefixes.into_iter().map(Family::Prefix).chain([Family::FreeRtos]);
        all.filter(|&family| {
            self.member(family, "malloc").or(self.member(family, "free")).is_some()
        })
        .collect()
    }

    /// The family that fills the roles which `--names` leaves open.
    fn family(&self) -> Result<Option<Family<'a>>, String> {
        let mut families = self.families();
        let has = |family: Family<'_>, role: &str| self.function(Some(family), role).is_some();
        families.retain(|&family| has(family, "malloc") && has(family, "free"));
        let chosen_by = |role: &str| {
            let named = self.named(role)?;
            families.iter().copied().find(|&family| self.member(family, role) == Some(named))
        };
        let chosen = chosen_by("malloc").or(chosen_by("free"));
        if chosen.is_some() || self.named("malloc").and(self.named("free")).is_some() {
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
                    let [malloc, free] = ["malloc", "free"]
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
        let size = |family| ROLES.iter().filter_map(|(role, ..)| self.member(family, role)).count();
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
        names
            .retain(|name| !name.starts_with("__sanitizer_") && !["_init", "_fini"].contains(name));
        let is_likely = |name: &str| ["alloc", "free"].iter().any(|word| name.contains(word));
        names.sort_by_key(|name| !is_likely(&name.to_lowercase()));
        let more = if names.len() > MOST_LISTED { " and more" } else { "" };
        let mangled = names.iter().any(|name| name.starts_with("_Z"));
        let advice = if mangled { "; in C++ use extern \"C\"" } else { "" };
        names.truncate(MOST_LISTED);
        match names[..] {
            [] => "It exports no function; a static or hidden one cannot be called".into(),
            _ => format!("It exports {}{more}{advice}", names.join(", ")),
        }
    }

    fn missing(&self) -> String {
        // Many a function ends in `free` and has nothing to do with a heap.
        let is_heap = |&family: &Family<'_>| {
            ["malloc", "realloc", "calloc"].iter().any(|role| self.member(family, role).is_some())
        };
        let family = self.families().into_iter().find(is_heap);
        let is_missing = |role: &&str| self.function(family, role).is_none();
        let roles: Vec<&str> = ["malloc", "free"].into_iter().filter(is_missing).collect();
        let flags: Vec<String> = roles.iter().map(|role| format!("{role}=FUNCTION")).collect();
        format!(
            "it has no function for {}, and no heapfuzz_init: give --names {}. {}",
            roles.join(" or "),
            flags.join(","),
            self.listing()
        )
    }

    fn suggestions(&self, family: Option<Family<'_>>) -> Vec<String> {
        let Some(Family::Prefix(prefix)) = family else { return Vec::new() };
        let open = ONLY_SUGGESTED.iter().filter(|(role, _)| self.named(role).is_none());
        open.filter_map(|(role, signature)| {
            let function = self.defined.get(&format!("{prefix}{role}"))?;
            Some(format!(
                "{function} is not called; if it is `{signature}`, give --names {role}={function}"
            ))
        })
        .collect()
    }
}

/// Gives roles to the functions that a library has `defined`. An error says what `--names` needs.
pub(super) fn find(defined: &BTreeSet<String>, named: &[Named]) -> Result<Functions, String> {
    let library = Library { defined, named };
    let is_absent =
        |named: &&Named| !named.function.is_empty() && !defined.contains(&named.function);
    if let Some(Named { role, function }) = named.iter().find(is_absent) {
        let (function, listing) = (quoted(function), library.listing());
        return Err(format!(
            "it has no function {function}, which --names gives for {role}. {listing}"
        ));
    }
    let family = library.family()?;
    if library.function(family, "malloc").and(library.function(family, "free")).is_none() {
        return Err(library.missing());
    }
    let roles = ROLES.into_iter().filter_map(|(role, ..)| {
        Some((role.to_owned(), library.function(family, role)?.to_owned()))
    });
    Ok(Functions { roles: roles.collect(), remarks: library.suggestions(family) })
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
