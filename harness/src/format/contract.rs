//! The text that `heapfuzz_contract` returns.

use heapfuzz_allocators::{Contract, Recovers};

use crate::model::Limits;
use crate::text::quoted;

const KEYS: &str = "max_align, max_size, min_heap, max_heap, heap_align, heap_multiple, recovers, \
                    zero_size and addressable";

fn set(contract: &mut Contract, entry: &str) -> Result<(), String> {
    let (key, value) =
        entry.split_once('=').ok_or_else(|| format!("{} is not key=value", quoted(entry)))?;
    let wrong = |wanted: &str| format!("{key} must be {wanted}, not {}", quoted(value));
    let number = || value.parse::<usize>().map_err(|_| wrong("a decimal number"));
    let choice = |yes: &str, no: &str| match value {
        _ if value == yes || value == no => Ok(value == yes),
        _ => Err(wrong(&format!("`{yes}` or `{no}`"))),
    };
    match key {
        "max_align" => contract.max_align = number()?,
        "max_size" => contract.max_size = number()?,
        "min_heap" => contract.min_heap = number()?,
        "max_heap" => contract.max_heap = number()?,
        "heap_align" => contract.heap_align = number()?,
        "heap_multiple" => contract.heap_multiple = number()?,
        "recovers" => {
            contract.recovers =
                if choice("full", "steady")? { Recovers::Full } else { Recovers::Steady }
        }
        "zero_size" => contract.zero_size = choice("yes", "no")?,
        "addressable" => contract.addressable = choice("yes", "no")?,
        _ => return Err(format!("unknown key {}; the keys are {KEYS}", quoted(key))),
    }
    Ok(())
}

pub(crate) fn parse(text: &str) -> Result<Contract, String> {
    let mut contract = Contract::new();
    let read = text.split_whitespace().try_for_each(|entry| set(&mut contract, entry));
    match read.err().or_else(|| contract.flaw()) {
        Some(flaw) => Err(format!("bad contract: {flaw}")),
        None => Ok(contract),
    }
}
