//! Why a decoder refused its input.

use std::io;

/// Why a decoder refused its input.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The input ends before the data does.
    #[error("the data ends early")]
    Truncated,
    /// The input breaks a rule of its format.
    #[error("{0}")]
    Invalid(&'static str),
    /// The output would be longer than the caller allows.
    #[error("the data expands past {limit} bytes")]
    TooLarge {
        /// The most bytes that were allowed.
        limit: u64,
    },
    /// The output differs from what was encoded.
    #[error("the checksum is {computed:08x} but should be {stored:08x}")]
    Checksum {
        /// The checksum in the input.
        stored: u32,
        /// The checksum of the output.
        computed: u32,
    },
}

/// The result of parsing bytes, before the file that they came from is named.
pub(crate) type Parsed<T> = Result<T, Error>;

/// Fails with `cause` unless a rule of the format `holds`.
#[inline]
pub(crate) fn require(holds: bool, cause: &'static str) -> Parsed<()> {
    if holds { Ok(()) } else { Err(Error::Invalid(cause)) }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        io::Error::new(io::ErrorKind::InvalidData, error)
    }
}
