//! Chooses the `malloc` and the `free` of one heap, and with them the words of its names.

use super::arguments::{Known, bind, handle_of};
use super::naming::{self, FILLERS};
use super::{Problem, Request};
use crate::subject::roles::Role;
use crate::subject::signature::{Function, Type};
use crate::subject::words::Words;

#[derive(Clone)]
pub(super) struct Pair<'a> {
    pub malloc: &'a Function,
    /// `None` if the user has left it out.
    pub free: Option<&'a Function>,
    /// The words of `malloc`'s name, without those of its role.
    pub stem: Words,
}

impl Pair<'_> {
    pub fn family(&self) -> Words {
        self.stem.without(FILLERS)
    }

    /// The flag that chooses it.
    fn flag(&self, request: &Request<'_>) -> String {
        let free = self.free.map_or("", |free| request.unique_name(free));
        format!("--names malloc={},free={free}", request.unique_name(self.malloc))
    }

    fn can_be_called(&self, request: &Request<'_>) -> bool {
        let known = Known { given: request.given, handle: handle_of(self.malloc, request.given) };
        bind(Role::Malloc, self.malloc, known).is_ok()
            && self.free.is_none_or(|free| bind(Role::Free, free, known).is_ok())
    }
}

fn stem(function: &Function) -> Option<Words> {
    naming::read(&function.name).map(|reading| reading.stem)
}

fn takes(function: &Function, test: fn(&Type) -> bool) -> bool {
    function.parameters.iter().any(|parameter| test(&parameter.type_))
}

fn mallocs<'a>(request: &Request<'a>) -> Result<Vec<&'a Function>, Problem> {
    if let Some(named) = request.named_function(Role::Malloc)? {
        return Ok(vec![named]);
    }
    if request.is_left_out(Role::Malloc) {
        return Ok(Vec::new());
    }
    let may_allocate = |function: &&Function| {
        (function.result.is_raw_pointer() || takes(function, Type::points_to_raw_pointer))
            && takes(function, |type_| type_.integer().is_some())
    };
    let of_role = |role| request.by_name(role).into_iter().filter(may_allocate).collect::<Vec<_>>();
    let plain = of_role(Role::Malloc);
    Ok(if plain.is_empty() { Role::ALIGNED.into_iter().flat_map(of_role).collect() } else { plain })
}

fn frees<'a>(request: &Request<'a>) -> Result<Vec<&'a Function>, Problem> {
    if let Some(named) = request.named_function(Role::Free)? {
        return Ok(vec![named]);
    }
    let mut frees = request.by_name(Role::Free);
    frees.retain(|function| takes(function, Type::is_raw_pointer));
    Ok(frees)
}

fn pair<'a>(malloc: &'a Function, free: Option<&'a Function>) -> Pair<'a> {
    let shared = || Words::of(&malloc.name).shared_with(&Words::of(free.map_or("", |it| &it.name)));
    Pair { malloc, free, stem: stem(malloc).unwrap_or_else(shared) }
}

fn candidates<'a>(request: &Request<'a>) -> Result<Vec<Pair<'a>>, Problem> {
    let mallocs = mallocs(request)?;
    if request.is_left_out(Role::Free) {
        return Ok(mallocs.into_iter().map(|malloc| pair(malloc, None)).collect());
    }
    let frees = frees(request)?;
    let mut all = Vec::new();
    for malloc in mallocs {
        all.extend(frees.iter().map(|free| pair(malloc, Some(free))));
    }
    let stem_of_free = |pair: &Pair<'_>| pair.free.and_then(stem);
    let tests: [&dyn Fn(&Pair<'_>) -> bool; 2] =
        [&|pair| stem_of_free(pair).as_ref() == Some(&pair.stem), &|pair| {
            stem_of_free(pair).map(|stem| stem.without(FILLERS)) == Some(pair.family())
        }];
    for test in tests {
        if all.iter().any(test) {
            all.retain(test);
            break;
        }
    }
    Ok(all)
}

pub(super) fn choose<'a>(request: &Request<'a>) -> Result<Pair<'a>, Problem> {
    let mut pairs = candidates(request)?;
    // Where others only add words to one pair's names, as `heap_malloc_ex` does, they are variants.
    let all = pairs.clone();
    let is_variant = |pair: &Pair<'_>| {
        all.iter().any(|main| {
            main.stem.len() < pair.stem.len()
                && main.stem.is_within(&pair.stem)
                && (main.can_be_called(request) || !pair.can_be_called(request))
        })
    };
    pairs.retain(|pair| !is_variant(pair));
    if let Some(callable) = pairs.iter().find(|pair| pair.can_be_called(request)).cloned() {
        pairs.retain(|pair| pair.can_be_called(request) || !pair.stem.is_within(&callable.stem));
    }
    match &pairs[..] {
        [] => Err(Problem::NoHeap),
        [only] => Ok(only.clone()),
        _ => Err(Problem::Ambiguous {
            what: "which functions make up the heap",
            flags: pairs.iter().map(|pair| pair.flag(request)).collect(),
        }),
    }
}
