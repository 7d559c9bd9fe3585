//! Why the data in a file cannot be read.

use std::fmt::Display;

use crate::error::Error;

/// Each text completes a sentence about the file, as in "it *is not valid JSON*".
#[derive(Debug)]
pub(crate) enum Flaw {
    Malformed(String),
    PastLimit(String),
    /// The fault is this machine's, such as a full disk, and not the file's.
    System(Error),
}

pub(crate) type Read<T> = Result<T, Flaw>;

impl Flaw {
    pub(crate) fn not_valid(format: &str, cause: impl Display) -> Flaw {
        Flaw::Malformed(format!("is not valid {format}: {cause}"))
    }

    /// For a member of a zip that cannot be inflated.
    pub(crate) fn closed() -> Flaw {
        Flaw::Malformed("is encrypted, damaged, or not compressed with DEFLATE".to_owned())
    }

    /// The error for a version that is left out. `what` is the subject of its sentence.
    pub(crate) fn into_error(self, what: &str) -> Error {
        const HINT: &str = "`store cat` gives the version to another program";
        match self {
            Flaw::Malformed(cause) => Error::invalid(format!("{what} {cause}"), HINT),
            Flaw::PastLimit(cause) => Error::past_limit(format!("{what} {cause}"), HINT),
            Flaw::System(error) => error,
        }
    }

    /// What is wrong with the file. A fault of the machine is passed on instead.
    pub(crate) fn into_cause(self) -> Read<String> {
        match self {
            Flaw::Malformed(cause) | Flaw::PastLimit(cause) => Ok(cause),
            Flaw::System(_) => Err(self),
        }
    }
}

impl From<Error> for Flaw {
    fn from(error: Error) -> Flaw {
        Flaw::System(error)
    }
}
