//! A subject that has been loaded, and what was learnt on the way.

use heapfuzz::Subject;

use super::library::Linked;

pub(super) struct Opened {
    pub subject: Subject,
    pub linked: Linked,
    /// Each role with the allocator's function. A plug-in of the user's has none.
    pub functions: Vec<(String, String)>,
    /// The calls that inferred glue makes.
    pub calls: Vec<String>,
    /// The keys of the contract that were inferred with them.
    pub contract: String,
    pub remarks: Vec<String>,
}

impl Opened {
    pub fn new(subject: Subject, linked: Linked) -> Self {
        let remarks = subject.remarks().to_vec();
        let (functions, calls, contract) = Default::default();
        Self { subject, linked, functions, calls, contract, remarks }
    }
}
