//! Why the harness could not do its work.

use std::fmt;

/// The harness could not do its work: a contract that cannot be met, a plug-in that cannot be
/// loaded, or no memory or processes to be had. A fault of the allocator is never an error; it is
/// a [`Finding`](crate::Finding).
#[derive(Clone, Debug)]
pub struct Error(Option<String>);

impl Error {
    pub(crate) fn other(cause: impl ToString) -> Self {
        Self(Some(cause.to_string()))
    }

    pub(crate) fn stalled() -> Self {
        Self::other("the worker process stopped moving outside the allocator, which is no finding")
    }

    pub(crate) fn interrupted() -> Self {
        Self(None)
    }

    pub(crate) fn is_interrupted(&self) -> bool {
        self.0.is_none()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.as_deref().unwrap_or("interrupted"))
    }
}

impl std::error::Error for Error {}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::other(format!("cannot run a worker process: {error}"))
    }
}
