//! A contract as text: what `heapfuzz_contract` returns, `--contract` takes and `profile` prints.

use heapfuzz_allocators::{Contract, Fit, Placement, Reallocs, Recovers};

use crate::error::Error;
use crate::model::Limits;
use crate::text::quoted;

/// The value of a key.
trait Value: Sized {
    /// The error says what it should have been.
    fn read(text: &str) -> Result<Self, String>;
    fn text(&self) -> String;
}

impl Value for usize {
    /// A limit that this word size cannot reach is no limit.
    fn read(text: &str) -> Result<Self, String> {
        let number: u64 = text.parse().map_err(|_| "a decimal number")?;
        Ok(number.try_into().unwrap_or(Self::MAX))
    }

    fn text(&self) -> String {
        if *self == Self::MAX { u64::MAX.to_string() } else { self.to_string() }
    }
}

macro_rules! words {
    ($($type:ty { $($word:literal => $value:expr),* })*) => {$(
        impl Value for $type {
            fn read(text: &str) -> Result<Self, String> {
                match text {
                    $($word => Ok($value),)*
                    _ => Err([$(concat!("`", $word, "`")),*].join(" or ")),
                }
            }

            fn text(&self) -> String {
                let words = [$(($value, $word)),*];
                let found = words.into_iter().find(|(value, _)| value == self);
                found.map_or("", |(_, word)| word).into()
            }
        }
    )*};
}

words! {
    bool { "yes" => true, "no" => false }
    Recovers { "full" => Recovers::Full, "steady" => Recovers::Steady }
    Placement { "any" => Placement::Any, "first-fit" => Placement::FirstFit, "best-fit" => Placement::BestFit }
    Fit { "none" => Fit::None, "freed-block" => Fit::FreedBlock, "any-gap" => Fit::AnyGap }
    Reallocs { "none" => Reallocs::None, "shrinking" => Reallocs::Shrinking, "any" => Reallocs::Any }
}

/// Each key is named for its field.
macro_rules! keys {
    ($($key:ident)*) => {
        fn set(contract: &mut Contract, key: &str, value: &str) -> Result<(), String> {
            let wrong = |wanted: String| format!("{key} must be {wanted}, not {}", quoted(value));
            match key {
                $(stringify!($key) => contract.$key = Value::read(value).map_err(wrong)?,)*
                _ => {
                    let keys = [$(stringify!($key)),*].join(", ");
                    return Err(format!("unknown key {}; the keys are {keys}", quoted(key)));
                }
            }
            Ok(())
        }

        /// Every key of `contract` with its value, which [`contract_with`] reads back.
        #[must_use]
        pub fn contract_text(contract: &Contract) -> String {
            [$(format!("{}={}", stringify!($key), contract.$key.text())),*].join(" ")
        }
    };
}

keys! {
    max_align max_size min_heap max_heap heap_align heap_multiple heap_power_of_two recovers
    only_splits only_caches zero_size addressable placement realloc_in_place frees fresh_zero
    panics_on_oom min_align threads weak_align realloc_keeps_align splits posix touching_regions
    block_overhead granule min_block size_classes capacity_percent capacity_bytes heap_overhead
    max_exact_fit fit min_split fit_margin_percent
    promised_size promised_align promised_blocks promised_reallocs promised_zeroed promised_region
}

/// Whether `key` is among the `KEY=VALUE` words of `keys`.
pub(crate) fn names_key(keys: &str, key: &str) -> bool {
    keys.split_whitespace().any(|entry| entry.split_once('=').is_some_and(|(name, _)| name == key))
}

/// `contract` with the `KEY=VALUE` words of `keys`, as `heapfuzz profile` prints them.
///
/// ```
/// use heapfuzz::{Contract, contract_with};
///
/// assert_eq!(contract_with(Contract::new(), "max_align=16")?, Contract::new().with_max_align(16));
/// # Ok::<(), heapfuzz::Error>(())
/// ```
///
/// # Errors
///
/// Names an unknown key, a bad value, or limits that no heap meets.
pub fn contract_with(mut contract: Contract, keys: &str) -> Result<Contract, Error> {
    let bad = |flaw: String| Error::bad_input(format!("bad contract: {flaw}"));
    for entry in keys.split_whitespace() {
        let Some((key, value)) = entry.split_once('=') else {
            return Err(bad(format!("{} is not key=value", quoted(entry))));
        };
        set(&mut contract, key, value).map_err(bad)?;
    }
    match contract.flaw() {
        Some(flaw) => Err(bad(flaw)),
        None => Ok(contract),
    }
}
