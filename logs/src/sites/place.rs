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
}

/// The innermost place that is no wrapper, or else the innermost.
pub(crate) fn charged(mut places: impl Iterator<Item = Place>) -> Option<Place> {
    let innermost = places.next()?;
    match innermost.is_wrapper {
        true => places.find(|place| !place.is_wrapper).or(Some(innermost)),
        false => Some(innermost),
    }
}
