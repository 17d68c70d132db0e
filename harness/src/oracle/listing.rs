//! Which checks are on for a subject, and what would switch the others on.

use crate::exec::Instance;
use crate::model::Action;
use crate::subject::Dialect;
use crate::wire::wire;

/// The name of the check that knows a heap's gaps exactly.
pub(crate) const PROMISED_FITS: &str = "promised fits";

/// A check, as it stands for one subject.
#[derive(Clone, Debug)]
pub struct ListedCheck {
    /// What summaries call it.
    pub name: String,
    /// What would switch it on, if it is off.
    pub needs: Option<String>,
    /// If there are any, it judges only these operations.
    pub(crate) judges: Vec<Action>,
}

wire!(struct ListedCheck { name, needs, judges });

/// What an optional method is called in each dialect that has it.
#[derive(Clone, Copy)]
pub(crate) struct Hook {
    pub rust: &'static str,
    pub plugin: Option<&'static str>,
    pub malloc: Option<&'static str>,
}

impl Hook {
    pub const fn only_in_rust(rust: &'static str) -> Self {
        Self { rust, plugin: None, malloc: None }
    }

    /// One that both dialects of C call `in_c`.
    pub const fn everywhere(rust: &'static str, in_c: &'static str) -> Self {
        Self { rust, plugin: Some(in_c), malloc: Some(in_c) }
    }

    /// Its name for the subject of `heap`, if that can have it.
    pub fn name(self, heap: &Instance) -> Option<&'static str> {
        match heap.dialect() {
            // Only `RegionAllocator` has such methods.
            Dialect::Rust => heap.takes_regions().then_some(self.rust),
            Dialect::Plugin => self.plugin,
            Dialect::Malloc => self.malloc,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Listing(pub Vec<ListedCheck>);

wire!(struct Listing { 0 });

impl Listing {
    pub fn always(&mut self, name: &str) {
        self.add(name, true, None);
    }

    /// A check that is off, and has no `switch` for this subject, is left out.
    pub fn add(&mut self, name: &str, is_on: bool, switch: Option<&str>) {
        self.add_for(&[], name, is_on, switch);
    }

    /// The same for a check that judges only these operations.
    pub fn add_for(&mut self, judges: &[Action], name: &str, is_on: bool, switch: Option<&str>) {
        let needs = match switch {
            _ if is_on => None,
            Some(switch) => Some(switch.to_owned()),
            None => return,
        };
        self.0.push(ListedCheck { name: name.into(), needs, judges: judges.to_vec() });
    }
}
