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

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        io::Error::new(io::ErrorKind::InvalidData, error)
    }
}
