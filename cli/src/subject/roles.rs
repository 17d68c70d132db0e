//! The roles that functions have, and the flags that give them.

use std::fmt;

use heapfuzz::__internal::quoted;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Role {
    /// The constructor of a C++ class, which comes before any `init`.
    Construct,
    Init,
    AddRegion,
    Malloc,
    Free,
    Realloc,
    Trim,
    Calloc,
    AlignedAlloc,
    Memalign,
    PosixMemalign,
    UsableSize,
    Check,
    FreeBytes,
    MinFreeBytes,
    UsedBytes,
    TotalBytes,
    // These name what the subject uses and nothing defines.
    Lock,
    Unlock,
    Stub,
    Zeroed,
}

const NAMES: [(Role, &str); 21] = [
    (Role::Malloc, "malloc"),
    (Role::Free, "free"),
    (Role::Realloc, "realloc"),
    (Role::Trim, "trim"),
    (Role::Calloc, "calloc"),
    (Role::AlignedAlloc, "aligned_alloc"),
    (Role::Memalign, "memalign"),
    (Role::PosixMemalign, "posix_memalign"),
    (Role::UsableSize, "usable_size"),
    (Role::Construct, "construct"),
    (Role::Init, "init"),
    (Role::AddRegion, "add_region"),
    (Role::Check, "check"),
    (Role::FreeBytes, "free_bytes"),
    (Role::MinFreeBytes, "min_free_bytes"),
    (Role::UsedBytes, "used_bytes"),
    (Role::TotalBytes, "total_bytes"),
    (Role::Lock, "lock"),
    (Role::Unlock, "unlock"),
    (Role::Stub, "stub"),
    (Role::Zeroed, "zeroed"),
];

impl Role {
    pub const ALIGNED: [Self; 3] = [Self::Memalign, Self::AlignedAlloc, Self::PosixMemalign];
    pub const COUNTS: [Self; 4] =
        [Self::FreeBytes, Self::MinFreeBytes, Self::UsedBytes, Self::TotalBytes];

    pub fn name(self) -> &'static str {
        NAMES.into_iter().find(|(role, _)| *role == self).map_or("", |(_, name)| name)
    }

    pub fn is_stand_in(self) -> bool {
        matches!(self, Self::Lock | Self::Unlock | Self::Stub | Self::Zeroed)
    }

    pub fn takes_region(self) -> bool {
        matches!(self, Self::Construct | Self::Init | Self::AddRegion)
    }

    /// Whether it gives a new block.
    pub fn allocates(self) -> bool {
        matches!(self, Self::Malloc | Self::Calloc) || Self::ALIGNED.contains(&self)
    }

    /// Whether it is given a live block.
    pub fn takes_block(self) -> bool {
        matches!(self, Self::Free | Self::Realloc | Self::Trim | Self::UsableSize)
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// One `ROLE=FUNCTION` of `--names`. An empty function leaves the role out.
#[derive(Clone, Debug)]
pub(super) struct Named {
    pub role: Role,
    pub function: String,
}

impl fmt::Display for Named {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.role, self.function)
    }
}

pub(super) fn parse_named(text: &str) -> Result<Named, String> {
    let (role, function) = text.split_once('=').ok_or("write it as ROLE=FUNCTION")?;
    let Some((role, _)) = NAMES.into_iter().find(|(_, name)| *name == role.trim()) else {
        let roles = NAMES.map(|(_, name)| name).join(", ");
        return Err(format!("{} is no role: use {roles}", quoted(role)));
    };
    Ok(Named { role, function: function.trim().into() })
}

/// The function that was last named for `role`.
pub(super) fn named(names: &[Named], role: Role) -> Option<&str> {
    names.iter().rfind(|named| named.role == role).map(|named| &*named.function)
}

/// What `--args` can pass.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Value {
    Number(i64),
    Heap,
    Block,
    Size,
    OldSize,
    Count,
    Align,
    Start,
    End,
}

const VALUES: [(Value, &str); 8] = [
    (Value::Heap, "heap"),
    (Value::Block, "block"),
    (Value::Size, "size"),
    (Value::OldSize, "old_size"),
    (Value::Count, "count"),
    (Value::Align, "align"),
    (Value::Start, "start"),
    (Value::End, "end"),
];

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Self::Number(number) = self {
            return write!(f, "{number}");
        }
        f.write_str(
            VALUES.into_iter().find(|(value, _)| value == self).map_or("", |(_, word)| word),
        )
    }
}

/// One `PARAMETER=VALUE` of `--args`.
#[derive(Clone, Debug)]
pub(super) struct Given {
    /// Its name, alone or as `FUNCTION.PARAMETER`.
    pub parameter: String,
    pub value: Value,
}

impl Given {
    pub fn is_for(&self, function: &str, parameter: &str) -> bool {
        self.parameter == parameter || self.parameter == format!("{function}.{parameter}")
    }
}

impl fmt::Display for Given {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.parameter, self.value)
    }
}

pub(super) fn parse_given(text: &str) -> Result<Given, String> {
    let (parameter, word) = text.split_once('=').ok_or("write it as PARAMETER=VALUE")?;
    let word = word.trim();
    let number = match word.strip_prefix("0x") {
        Some(digits) => i64::from_str_radix(digits, 16),
        None => word.parse(),
    };
    let meaning = VALUES.into_iter().find(|(_, known)| *known == word).map(|(value, _)| value);
    let Some(value) = number.ok().map(Value::Number).or(meaning) else {
        let words = VALUES.map(|(_, word)| word).join(", ");
        return Err(format!("{} is no value: give a number, or one of {words}", quoted(word)));
    };
    Ok(Given { parameter: parameter.trim().into(), value })
}
