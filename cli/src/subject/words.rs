//! Names as words, for snake case and camel case alike.

/// Words that are also written together with a prefix, as in `dlmalloc`. The longest come first.
const ENDINGS: [&str; 12] = [
    "memalign", "realloc", "dealloc", "malloc", "calloc", "unlock", "alloc", "free", "init",
    "size", "addr", "ptr",
];
/// Words that are also written together with what follows, as in `addblock`.
const BEGINNINGS: [&str; 6] = ["mem", "heap", "add", "assign", "init", "pool"];
/// What may follow those.
const CONTINUATIONS: [&str; 12] = [
    "alloc", "free", "init", "realloc", "calloc", "mem", "memory", "heap", "pool", "block",
    "region", "size",
];
/// Prefixes that only repeat a type, as in `pvPortMalloc`.
const TYPE_PREFIXES: [&str; 13] =
    ["v", "pv", "x", "ux", "px", "p", "pc", "uc", "puc", "ul", "us", "b", "e"];

/// The words of a name, in lower case.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Words(Vec<String>);

impl Words {
    pub fn of(name: &str) -> Self {
        let mut pieces = Vec::new();
        for part in name.split(|character: char| !character.is_ascii_alphanumeric()) {
            pieces.extend(split_at_capitals(part));
        }
        if let [first, _, ..] = pieces[..]
            && TYPE_PREFIXES.contains(&first)
            && name.strip_prefix(first).is_some_and(|rest| rest.starts_with(char::is_uppercase))
        {
            pieces.remove(0);
        }
        let mut words: Vec<String> =
            pieces.iter().flat_map(|piece| split_compound(&piece.to_lowercase())).collect();
        // That is a kind of heap, and says nothing about freeing.
        if let Some(index) = words.windows(2).position(|pair| pair == ["free", "list"]) {
            words.splice(index..index + 2, ["freelist".into()]);
        }
        Self(words)
    }

    pub fn followed_by(mut self, others: Self) -> Self {
        self.0.extend(others.0);
        self
    }

    /// Whether any of `words` is among them.
    pub fn has(&self, words: &[&str]) -> bool {
        self.0.iter().any(|word| words.contains(&&**word))
    }

    pub fn without(&self, words: &[&str]) -> Self {
        Self(self.0.iter().filter(|word| !words.contains(&word.as_str())).cloned().collect())
    }

    /// Those that `other` lacks.
    pub fn beyond(&self, other: &Self) -> Self {
        Self(self.0.iter().filter(|word| !other.0.contains(word)).cloned().collect())
    }

    /// Those that `other` has too.
    pub fn shared_with(&self, other: &Self) -> Self {
        self.beyond(&self.beyond(other))
    }

    pub fn is_within(&self, other: &Self) -> bool {
        self.beyond(other).is_empty()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }
}

/// A word starts at a capital that follows a small letter or a digit, or that ends a run of them.
fn split_at_capitals(part: &str) -> Vec<&str> {
    let bytes = part.as_bytes();
    let mut pieces = Vec::new();
    let mut start = 0;
    for index in 1..bytes.len() {
        let ends_run = bytes.get(index + 1).is_some_and(u8::is_ascii_lowercase);
        if bytes[index].is_ascii_uppercase() && (!bytes[index - 1].is_ascii_uppercase() || ends_run)
        {
            pieces.push(&part[start..index]);
            start = index;
        }
    }
    if start < part.len() {
        pieces.push(&part[start..]);
    }
    pieces
}

fn split_compound(word: &str) -> Vec<String> {
    if ENDINGS.contains(&word) || ["zalloc", "resize", "deinit", "uninit", "reinit"].contains(&word)
    {
        return vec![word.into()];
    }
    for beginning in BEGINNINGS {
        if let Some(rest) = word.strip_prefix(beginning)
            && CONTINUATIONS.contains(&rest)
        {
            return vec![beginning.into(), rest.into()];
        }
    }
    for ending in ENDINGS {
        if let Some(prefix) = word.strip_suffix(ending) {
            return vec![prefix.into(), ending.into()];
        }
    }
    vec![word.into()]
}

#[cfg(test)]
mod tests {
    use super::Words;

    #[test]
    fn every_style_gives_the_same_words() {
        for (name, words) in [
            ("pvPortMalloc", "port malloc"),
            ("o1heapDoInvariantsHold", "o1heap do invariants hold"),
            ("LOS_MemAlloc", "los mem alloc"),
            ("OSMemGet", "os mem get"),
            ("_tx_byte_allocate", "tx byte allocate"),
            ("dlrealloc", "dl realloc"),
            ("memalloc", "mem alloc"),
            ("lwmem_assignmem", "lwmem assign mem"),
            ("Arena::deallocate", "arena deallocate"),
            ("free_list_alloc", "freelist alloc"),
            ("p_free", "p free"),
            ("heap_deinit", "heap deinit"),
        ] {
            assert_eq!(Words::of(name).0.join(" "), words);
        }
    }
}
