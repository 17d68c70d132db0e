//! Reading text as people save it, and showing their text safely.

mod encoding;
mod escape;
mod lines;
mod number;

pub use encoding::{Utf8Reader, looks_like_text};
pub use escape::{counted, printable, quoted, shell_word};
pub use lines::{Line, LineError, LineReader, MAX_LINE};
pub use number::parse_number;
