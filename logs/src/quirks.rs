//! Flaws of a log that are worth a warning and no more.

/// A flaw that reading survives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Quirk {
    TornLine,
    TornArchive,
    ForeignLine,
    UnknownFree,
    Superseded,
    HalfRealloc,
    Restarted,
    DecimalSize,
    OtherProcess,
    CallWithoutResult,
    ResultWithoutCall,
    GuessedPairing,
    MissingSize,
    MissingOps,
}

impl Quirk {
    const COUNT: usize = Self::MissingOps as usize + 1;

    fn description(self) -> &'static str {
        match self {
            Self::TornLine => {
                "the last line has no line ending, so it may be cut short, and is left out"
            }
            Self::TornArchive => "the compressed data stops early, so the end of the log is lost",
            Self::ForeignLine => "a line that is no part of the log is skipped",
            Self::UnknownFree => {
                "a block that is not live is freed or resized: it is older than the log, is freed \
                 twice, or threads reordered a realloc"
            }
            Self::Superseded => {
                "a new block takes the place of a live one, which is dropped: its free is missing, \
                 or threads reordered a realloc"
            }
            Self::HalfRealloc => "a realloc has only one of its `<` and `>` lines",
            Self::Restarted => {
                "`= Start` comes again: a forked child may share this log, and the processes \
                 cannot be told apart"
            }
            Self::DecimalSize => "a size has no `0x` and is read as decimal",
            Self::OtherProcess => "a line of another process than the first is left out",
            Self::CallWithoutResult => "a call has no result, so its block cannot be followed",
            Self::ResultWithoutCall => "a result has no call, so its block cannot be followed",
            Self::GuessedPairing => {
                "several calls were waiting for a result, which is given to the newest"
            }
            Self::MissingSize => "a request has no size and takes that of the one before",
            Self::MissingOps => "the file holds fewer operations than its header says",
        }
    }
}

#[derive(Clone, Copy)]
struct Sightings {
    quirk: Quirk,
    first_line: u64,
    count: u64,
}

#[derive(Default)]
pub(crate) struct Quirks([Option<Sightings>; Quirk::COUNT]);

impl Quirks {
    pub fn note(&mut self, quirk: Quirk, line: u64) {
        let first = Sightings { quirk, first_line: line, count: 0 };
        self.0[quirk as usize].get_or_insert(first).count += 1;
    }

    pub fn count(&self, quirk: Quirk) -> u64 {
        self.0[quirk as usize].map_or(0, |seen| seen.count)
    }

    /// One sentence for each kind of quirk.
    pub fn warnings(&self) -> Vec<String> {
        let warning = |&Sightings { quirk, first_line, count }: &Sightings| match count {
            1 => format!("line {first_line}: {}", quirk.description()),
            _ => format!("line {first_line} and {} more: {}", count - 1, quirk.description()),
        };
        self.0.iter().flatten().map(warning).collect()
    }
}
