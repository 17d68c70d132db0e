//! Adding a user's keys to a subject's contract. One that can have no effect is an error, as the
//! user would take it for checked.

use heapfuzz_allocators::{Contract, Fit, Placement, Recovers};

use super::Harness;
use crate::error::Error;
use crate::format::{contract_text, contract_with, names_key};
use crate::oracle::PROMISED_FITS;
use crate::subject::{Dialect, Subject};

/// Every line that `profile` has printed names all of these, whether they apply or not.
const KEYS_OF_A_PROFILE: &str = "max_align max_size min_heap max_heap heap_align heap_multiple \
    heap_power_of_two recovers only_splits zero_size addressable placement realloc_in_place frees \
    fresh_zero panics_on_oom min_align threads block_overhead granule min_block size_classes \
    capacity_percent capacity_bytes heap_overhead max_exact_fit fit min_split fit_margin_percent \
    promised_size promised_align promised_blocks promised_reallocs promised_zeroed promised_region";

const OWN_SIZE: &str = "a heap with a size of its own, and this one maps its memory";
const REGIONS: &str = "an allocator that is given its regions";

/// What decides whether a key has an effect.
struct Facts {
    contract: Contract,
    takes_regions: bool,
    has_store: bool,
    /// Whether its own methods say which gaps serve a request.
    has_exact_gaps: bool,
}

impl Facts {
    /// What `key` would need, if it has no effect at a value that is not its default.
    fn lack(&self, key: &str) -> Option<&'static str> {
        let contract = &self.contract;
        let is_steady = contract.recovers == Recovers::Steady && contract.frees;
        match key {
            "min_heap" | "max_heap" if !self.takes_regions && !self.has_store => Some(REGIONS),
            "heap_align" | "heap_multiple" | "heap_power_of_two" | "fresh_zero"
                if !self.takes_regions =>
            {
                Some(REGIONS)
            }
            "fresh_zero" if !contract.addressable => Some("addressable=yes"),
            "capacity_percent" | "capacity_bytes" | "max_exact_fit" | "fit" | "promised_region"
            | "placement" | "only_splits" | "only_caches"
                if self.has_store =>
            {
                Some(OWN_SIZE)
            }
            "only_splits" | "only_caches" if !is_steady => Some("recovers=steady and frees=yes"),
            "placement" if contract.fit != Fit::AnyGap && !self.has_exact_gaps => {
                Some("fit=any-gap, or the methods `footprint` and `promises_fit`")
            }
            "realloc_in_place" if !self.has_exact_gaps => {
                Some("the methods `footprint` and `promises_fit`")
            }
            "heap_overhead" if contract.capacity_percent == 0 => Some("capacity_percent"),
            "min_split" | "fit_margin_percent" if contract.fit == Fit::None => Some("fit"),
            // Costs, and the limits of promises, describe the heap and ask for no check.
            _ => None,
        }
    }
}

fn has_exact_gaps(subject: &Subject) -> Result<bool, Error> {
    let checks = Harness::new(subject).checks()?;
    Ok(checks.iter().any(|check| check.name == PROMISED_FITS && check.needs.is_none()))
}

/// Says of each key that `is_meant`, and has no effect, what it needs.
fn idle_keys(subject: &Subject, is_meant: impl Fn(&str) -> bool) -> Result<Vec<String>, Error> {
    let contract = *subject.contract();
    // Only a worker can tell, so it is asked only when that matters.
    let may_need_gaps = contract.placement != Placement::Any && is_meant("placement")
        || contract.realloc_in_place && is_meant("realloc_in_place");
    let facts = Facts {
        contract,
        takes_regions: subject.memory().takes_regions(),
        has_store: subject.memory().store().is_some(),
        has_exact_gaps: may_need_gaps
            && subject.dialect == Dialect::Rust
            && has_exact_gaps(subject)?,
    };
    let defaults = contract_text(&Contract::new());
    let mut idle = Vec::new();
    for (entry, default) in contract_text(&contract).split(' ').zip(defaults.split(' ')) {
        if entry != default
            && let Some((key, _)) = entry.split_once('=')
            && is_meant(key)
            && let Some(lack) = facts.lack(key)
        {
            idle.push(format!("{entry} has no effect: it needs {lack}"));
        }
    }
    Ok(idle)
}

impl Subject {
    /// The same allocator with the `KEY=VALUE` words of `keys` added to its contract.
    ///
    /// # Safety
    ///
    /// As for [`with_contract`](Self::with_contract).
    #[doc(hidden)]
    pub unsafe fn with_keys(self, keys: &str) -> Result<Self, Error> {
        let contract = contract_with(*self.contract(), keys)?;
        // A plug-in that states such a key itself has always run, so it only gets a remark.
        let is_plugin = self.dialect == Dialect::Plugin;
        // SAFETY: the caller meets the same conditions.
        let mut subject = unsafe { self.with_contract(contract) };
        subject.check_contract()?;
        if KEYS_OF_A_PROFILE.split_whitespace().all(|key| names_key(keys, key)) {
            return Ok(subject);
        }
        if let Some(flaw) = idle_keys(&subject, |key| names_key(keys, key))?.first() {
            return Err(subject.bad_contract(flaw));
        }
        if is_plugin {
            let remarks = idle_keys(&subject, |key| !names_key(keys, key))?;
            subject.remarks.extend(remarks.iter().map(|idle| format!("in its contract, {idle}")));
        }
        Ok(subject)
    }
}
