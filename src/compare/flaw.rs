//! Why the data in a file cannot be read, and the limits on reading it.

use std::fmt::Display;

use crate::codec;
use crate::codec::transform::{Archive, Failure, MAX_NESTING, Unpacked, Unpacker};
use crate::disk::Scratch;
use crate::error::Error;

/// Largest file whose data is read, and the most text that may come out of one.
pub(crate) const MAX_BYTES: usize = 512 << 20;

/// Most cells, values or paragraphs in one file. Each takes some tens of bytes of memory.
pub(super) const MAX_VALUES: usize = 50_000_000;

/// Most arrays, objects or XML elements inside one another.
pub(super) const MAX_DEPTH: usize = 128;

/// Each text goes on from the file's name, as in "it is not valid JSON".
#[derive(Debug)]
pub(crate) enum Flaw {
    Malformed(String),
    PastLimit(String),
    /// The fault is this machine's, and not the file's.
    System(Error),
}

pub(super) type Read<T> = Result<T, Flaw>;

impl Flaw {
    pub(super) fn not_valid(format: &str, cause: impl Display) -> Flaw {
        Flaw::Malformed(format!("is not valid {format}: {cause}"))
    }

    pub(super) fn too_large() -> Flaw {
        Flaw::PastLimit(format!("is over the limit of {} MiB of data", MAX_BYTES >> 20))
    }

    pub(super) fn too_deep() -> Flaw {
        Flaw::PastLimit(format!("is nested past the limit of {MAX_DEPTH} levels"))
    }

    pub(super) fn closed() -> Flaw {
        Flaw::Malformed("is encrypted, damaged, or not compressed with DEFLATE".to_owned())
    }
}

/// Counts what has come out of one file. A small file can stand for much, by repeating itself.
#[derive(Default)]
pub(super) struct Budget {
    values: usize,
    bytes: usize,
}

impl Budget {
    pub(super) fn spend(&mut self, values: usize, bytes: usize) -> Read<()> {
        self.values = self.values.saturating_add(values);
        self.bytes = self.bytes.saturating_add(bytes);
        if self.values > MAX_VALUES {
            let millions = MAX_VALUES / 1_000_000;
            return Err(Flaw::PastLimit(format!("is over the limit of {millions} million values")));
        }
        if self.bytes > MAX_BYTES { Err(Flaw::too_large()) } else { Ok(()) }
    }
}

/// Reads one file and all that is inside it, within the limits.
pub(super) struct Opening<'s> {
    pub scratch: &'s Scratch<'s>,
    pub budget: Budget,
    unpacker: Unpacker<'s>,
}

impl<'s> Opening<'s> {
    pub(super) fn new(scratch: &'s Scratch<'s>) -> Self {
        Opening { scratch, budget: Budget::default(), unpacker: Unpacker::new(scratch) }
    }

    /// The files in an archive that is itself inside `depth` others.
    pub(super) fn unpack<'a>(
        &mut self,
        format: Archive,
        bytes: &'a [u8],
        depth: usize,
    ) -> Read<Vec<Unpacked<'a>>> {
        if depth >= MAX_NESTING {
            let cause = format!("is past the limit of {MAX_NESTING} archives inside one another");
            return Err(Flaw::PastLimit(cause));
        }
        self.unpacker.unpack(format, bytes).map_err(|failure| match failure {
            Failure::Io(error) => Flaw::System(self.scratch.failure()(error)),
            Failure::Data(codec::Error::TooLarge { .. }) => Flaw::PastLimit(
                "is an archive over the limit of 1 GiB or a million members".to_owned(),
            ),
            Failure::Data(cause) => Flaw::not_valid(format.name(), cause),
        })
    }
}
