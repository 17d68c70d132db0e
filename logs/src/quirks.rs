//! Flaws of a log that are worth a warning and no more.

use heapfuzz::__internal::printable;

/// So many unreadable lines are shown, each up to this length.
const SHOWN_LINES: usize = 5;
const SHOWN_BYTES: usize = 100;

/// A flaw that reading survives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Quirk {
    TornLine,
    TornFailure,
    TornArchive,
    ForeignLine,
    Unreadable,
    OtherFormat,
    RecordsLost,
    GuessedReboot,
    Misnamed,
    UnknownFree,
    Superseded,
    HalfRealloc,
    Restarted,
    DecimalSize,
    OtherProcess,
    CallWithoutResult,
    ResultWithoutCall,
    GuessedPairing,
    AlignmentKept,
    OperationLeftOut,
    MissingSize,
    MissingOps,
}

impl Quirk {
    const COUNT: usize = Self::MissingOps as usize + 1;

    fn description(self) -> &'static str {
        match self {
            Self::TornLine => {
                "the last line has no line ending, so it may be cut short, and is left out; if it \
                 is whole, add one"
            }
            Self::TornFailure => {
                "the last line has no line ending, so the size of its failed request may be cut short"
            }
            Self::TornArchive => "the compressed data stops early, so the end of the log is lost",
            Self::ForeignLine => "a line that is no part of the log is skipped",
            Self::Unreadable => "a line looks like a record but cannot be read",
            Self::OtherFormat => "a record in another format than the log's first is left out",
            Self::RecordsLost => "the recorder ran out of room here, so records are missing",
            Self::GuessedReboot => {
                "the heap starts anew at its first address, over live blocks, which is taken for \
                 a reboot"
            }
            Self::Misnamed => {
                "ltrace gave a call inside libc the wrong name, so it is corrected or left out; \
                 `-L -x` in place of `-e` avoids this"
            }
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
            Self::AlignmentKept => {
                "a `resize` to another alignment is read as a realloc, which keeps the old one"
            }
            Self::OperationLeftOut => {
                "an operation that neither allocates nor frees, such as `thread` or `fail`, is \
                 left out"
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
pub(crate) struct Quirks {
    seen: [Option<Sightings>; Quirk::COUNT],
    unreadable: Vec<String>,
}

impl Quirks {
    pub fn note(&mut self, quirk: Quirk, line: u64) {
        let first = Sightings { quirk, first_line: line, count: 0 };
        self.seen[quirk as usize].get_or_insert(first).count += 1;
    }

    pub fn note_unreadable(&mut self, text: &[u8], line: u64) {
        self.note(Quirk::Unreadable, line);
        if self.unreadable.len() < SHOWN_LINES {
            let text = String::from_utf8_lossy(&text[..text.len().min(SHOWN_BYTES)]);
            self.unreadable.push(format!("`{}` (line {line})", printable(&text)));
        }
    }

    /// The first line that looks like a record and is none.
    pub fn first_unreadable(&self) -> Option<&str> {
        self.unreadable.first().map(String::as_str)
    }

    pub fn count(&self, quirk: Quirk) -> u64 {
        self.seen[quirk as usize].map_or(0, |seen| seen.count)
    }

    /// One sentence for each kind of quirk.
    pub fn warnings(&self) -> Vec<String> {
        let warning = |&Sightings { quirk, first_line, count }: &Sightings| {
            let more = if count > 1 { format!(" and {} more", count - 1) } else { String::new() };
            let sentence = format!("line {first_line}{more}: {}", quirk.description());
            match quirk {
                Quirk::Unreadable => format!("{sentence}: {}", self.unreadable.join(", ")),
                _ => sentence,
            }
        };
        self.seen.iter().flatten().map(warning).collect()
    }
}
