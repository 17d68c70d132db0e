//! A frame of a stack, before and after it has a name.

/// A file that a process had loaded.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Module {
    pub path: Vec<u8>,
    /// Empty if the log does not give it.
    pub build_id: Vec<u8>,
}

/// A return address, as the module's file counts addresses. Firmware has no modules.
#[derive(Clone, Copy)]
pub(crate) struct Frame<'a> {
    pub module: Option<&'a Module>,
    pub address: u64,
}

#[derive(Clone)]
pub(crate) struct Place {
    pub name: String,
    /// Whether it allocates on behalf of its caller.
    pub is_wrapper: bool,
    /// Whether that is only a guess from its signature.
    pub is_guess: bool,
}

impl Place {
    pub fn new(name: String, is_wrapper: bool) -> Self {
        Self { name, is_wrapper, is_guess: false }
    }
}

/// The innermost place that is no wrapper. If that took a guess, the name shows both places.
pub(crate) fn charged(places: impl Iterator<Item = Place>) -> Option<Place> {
    let (mut innermost, mut guessed) = (None, None::<Place>);
    for mut place in places {
        if !place.is_wrapper {
            place.name.extend(guessed.map(|guessed| format!(", through {}", guessed.name)));
            return Some(place);
        } else if place.is_guess {
            guessed = Some(place);
        } else {
            innermost.get_or_insert(place);
        }
    }
    guessed.or(innermost)
}
