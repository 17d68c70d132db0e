//! The calls that operations and checks lead to.

use std::fmt;

use crate::wire::wire;

macro_rules! calls {
    ($($name:ident: $doing:literal $(, $lacking:literal)?;)*) => {
        /// What a subject is asked to do.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        #[allow(missing_docs)]
        pub enum Call { $($name),* }

        wire!(enum Call { $($name),* });

        impl Call {
            pub(crate) const ALL: &[Self] = &[$(Self::$name),*];

            /// What it is doing meanwhile, and what it lacks if it does not have the call.
            pub(crate) fn words(self) -> (&'static str, &'static str) {
                match self { $(Self::$name => ($doing, concat!($($lacking)?))),* }
            }
        }
    };
}

calls! {
    Build: "building the heap";
    Allocate: "allocating";
    AllocateZeroed: "allocating", "zeroed allocation";
    AllocateAt: "allocating", "allocation at an address";
    Free: "freeing";
    Realloc: "reallocating", "realloc";
    Resize: "reallocating", "resize";
    Trim: "trimming a block", "trim";
    BadAlign: "answering a bad alignment", "rule for bad alignments without posix=yes";
    Reset: "resetting the heap", "reset";
    CAllocate: "allocating", "such function of C";
    FreeNull: "freeing a null pointer", "free of a null pointer";
    Backing: "", "backing store that can fail";
    Thread: "starting or ending a thread", "threads";
    Race: "racing", "threads";
    Scope: "entering or leaving a scope", "scopes";
    Extend: "extending the heap", "extend";
    AddRegion: "adding a region", "added regions";
    Measure: "telling a size";
    Count: "counting its free bytes";
    Walk: "walking the heap";
    SelfCheck: "checking itself";
    Destroy: "destroying the heap";
    FirstBlock: "making or freeing its first allocation";
}

impl fmt::Display for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.words().0)
    }
}
