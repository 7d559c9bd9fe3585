//! Inflates and analyses the DEFLATE streams that containers find, within a file's limits.

use std::sync::Arc;

use super::space::{Failure, Outcome, Shared, Space};
use super::{MAX_OPENED, MAX_PARTS, deflate};
use crate::codec::Error;
use crate::codec::deflate::Decompressor;

/// The most bytes that the transforms of one file may yield, at all levels together.
pub(super) const MAX_JOINED: u64 = 4 * MAX_OPENED as u64;

/// Counts what one file has taken so far, and fails once that is past a limit.
pub(super) struct Allowance {
    decompressor: Decompressor,
    inflated: usize,
    joined: u64,
    parts: usize,
}

impl Allowance {
    pub(super) fn new() -> Self {
        Allowance { decompressor: Decompressor::new(), inflated: 0, joined: 0, parts: 0 }
    }

    pub(super) fn count_part(&mut self) -> Outcome<()> {
        self.parts += 1;
        within(self.parts as u64, MAX_PARTS as u64)
    }

    /// Counts bytes that a transform will have to yield.
    pub(super) fn count_joined(&mut self, bytes: &[u8]) -> Outcome<()> {
        self.joined += bytes.len() as u64;
        within(self.joined, MAX_JOINED)
    }

    /// The stream with which `input` starts and its plain text, if it starts with one.
    pub(super) fn inflate<'a>(
        &mut self,
        input: &'a [u8],
        space: &dyn Space,
    ) -> Outcome<Option<(&'a [u8], Shared)>> {
        let mut plain = space.buffer();
        // The output of a stream that turns out to be broken counts too. Otherwise a file with many
        // such streams could take unlimited time.
        let used = self.decompressor.inflate_in_pieces(input, &mut |piece| {
            self.inflated += piece.len();
            within(self.inflated as u64, MAX_OPENED as u64)?;
            Ok::<_, Failure>(plain.write_all(piece)?)
        });
        match used {
            Ok(used) => Ok(Some((&input[..used], plain.finish()?))),
            Err(Failure::Data(Error::Invalid(_) | Error::Truncated)) => Ok(None),
            Err(failure) => Err(failure),
        }
    }
}

pub(super) fn within(count: u64, limit: u64) -> Outcome<()> {
    if count <= limit { Ok(()) } else { Err(Error::TooLarge { limit }.into()) }
}

/// The corrections that turn `plain` back into `stream`, or `None` if they are so large that the
/// stream is better left closed.
pub(crate) fn corrections(stream: &[u8], plain: &[u8]) -> Option<Arc<[u8]>> {
    /// Corrections up to this size are always kept, so that a file's small members open alike.
    const SLIGHT: usize = 32;
    let opened = deflate::open(stream, plain.len()).ok()?;
    let worthwhile = opened.corrections.len() <= SLIGHT.max(stream.len() / 2);
    (worthwhile && opened.used == stream.len()).then(|| opened.corrections.into())
}
