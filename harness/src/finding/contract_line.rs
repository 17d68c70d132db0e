//! A change to a contract under which a finding is none.

use std::fmt;

use heapfuzz_allocators::{Contract, Recovers};

/// It prints as `--contract` takes it. Each asks less of the allocator than the contract did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum ContractLine {
    MaxSize(usize),
    MaxAlign(usize),
    MinAlign(usize),
    RecoversSteady,
}

impl ContractLine {
    pub(crate) fn applied_to(self, contract: Contract) -> Contract {
        match self {
            Self::MaxSize(size) => contract.with_max_size(size.min(contract.max_size)),
            Self::MaxAlign(align) => contract.with_max_align(align.min(contract.max_align)),
            Self::MinAlign(align) => contract.with_min_align(align.min(contract.min_align)),
            Self::RecoversSteady => contract.with_recovers(Recovers::Steady),
        }
    }

    pub(crate) fn has_key_of(self, other: Self) -> bool {
        std::mem::discriminant(&self) == std::mem::discriminant(&other)
    }

    /// The call on a `Contract` that says the same.
    pub(crate) fn as_rust(self) -> String {
        match self {
            Self::MaxSize(size) => format!(".with_max_size({size})"),
            Self::MaxAlign(align) => format!(".with_max_align({align})"),
            Self::MinAlign(align) => format!(".with_min_align({align})"),
            Self::RecoversSteady => ".with_recovers(Recovers::Steady)".into(),
        }
    }
}

impl fmt::Display for ContractLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::MaxSize(size) => write!(f, "max_size={size}"),
            Self::MaxAlign(align) => write!(f, "max_align={align}"),
            Self::MinAlign(align) => write!(f, "min_align={align}"),
            Self::RecoversSteady => f.write_str("recovers=steady"),
        }
    }
}
