//! Decodes the streams that containers find, within a file's limits.

use super::kind::StreamKind;
use super::space::{Failure, Outcome, Shared, Space};
use super::{MAX_OPENED, MAX_PARTS};
use crate::codec::Error;
use crate::codec::features::WINDOWS;

/// The most bytes that the transforms of one file may yield, at all levels together, unless its
/// opened form states more.
pub(super) const MAX_JOINED: u64 = 4 * MAX_OPENED as u64;

/// A file is opened only if its streams decode to at most this many times its size, or to
/// `ALWAYS_DECODED` bytes. Opening saves no more than the size of the file, and costs time and
/// temporary space by the size of the text.
const MOST_EXPANSION: u64 = 64;
const ALWAYS_DECODED: u64 = 64 << 20;

/// Counts what one file has taken so far, and fails once that is past a limit.
pub(super) struct Allowance {
    /// The feature bits that the result may need.
    features: u32,
    decoded: u64,
    most_decoded: u64,
    pub joined: u64,
    most_joined: u64,
    parts: usize,
    /// Whether a text too long for the heap is measured before it is written anywhere.
    measures_first: bool,
}

impl Allowance {
    /// The limits for looking inside a file.
    pub(super) fn new() -> Self {
        Allowance {
            features: u32::MAX,
            decoded: 0,
            most_decoded: MAX_OPENED as u64,
            joined: 0,
            most_joined: MAX_JOINED,
            parts: 0,
            measures_first: false,
        }
    }

    /// The limits for opening `file` for a pack that may have these `features`.
    pub(super) fn for_opening(file: &[u8], features: u32) -> Self {
        let most_decoded = ALWAYS_DECODED.max(MOST_EXPANSION * file.len() as u64);
        let (most_decoded, most_joined) = match features & WINDOWS {
            0 => (most_decoded.min(MAX_OPENED as u64), MAX_JOINED),
            _ => (most_decoded, u64::MAX),
        };
        Allowance { features, most_decoded, most_joined, measures_first: true, ..Allowance::new() }
    }

    /// The limits for reading a view of `file`, which are part of the format.
    pub(super) fn for_view(file: &[u8]) -> Self {
        let most = (MAX_OPENED as u64).max(64 * file.len() as u64);
        Allowance { most_decoded: most, most_joined: most, ..Allowance::new() }
    }

    pub(super) fn allows(&self, features: u32) -> bool {
        features & !self.features == 0
    }

    /// Counts bytes that came out of fewer, such as the text of a stream.
    pub(super) fn count_decoded(&mut self, bytes: u64) -> Outcome<()> {
        self.decoded = self.decoded.saturating_add(bytes);
        within(self.decoded, self.most_decoded)
    }

    pub(super) fn count_part(&mut self) -> Outcome<()> {
        self.parts += 1;
        within(self.parts as u64, MAX_PARTS as u64)
    }

    /// Counts bytes that a transform will have to yield.
    pub(super) fn count_joined(&mut self, bytes: &[u8]) -> Outcome<()> {
        self.count_work(bytes.len() as u64)
    }

    /// Counts what a `join` will [spend](super::parts::Joining::spend).
    pub(super) fn count_work(&mut self, bytes: u64) -> Outcome<()> {
        self.joined += bytes;
        within(self.joined, self.most_joined)
    }

    /// The length and the plain text of the stream with which `input` starts, if it starts with one
    /// of this kind.
    pub(super) fn decode(
        &mut self,
        kind: &StreamKind,
        input: &[u8],
        space: &dyn Space,
    ) -> Outcome<Option<(usize, Shared)>> {
        if !self.allows(kind.feature) {
            return Ok(None);
        }
        let (mut plain, before) = (space.buffer(), self.decoded);
        let unmeasured = if self.measures_first { space.heap_limit() as u64 } else { u64::MAX };
        // The output of a stream that turns out to be broken counts too. Otherwise a file with many
        // such streams could take unlimited time.
        let used = (kind.decode)(input, space, &mut |piece| {
            self.count_decoded(piece.len() as u64)?;
            let is_kept = self.decoded - before <= unmeasured;
            Ok(plain.write_all(if is_kept { piece } else { &[] })?)
        });
        match used {
            Ok(used) => {
                if self.decoded - before > unmeasured {
                    plain = space.buffer_within(0);
                    (kind.decode)(input, space, &mut |piece| Ok(plain.write_all(piece)?))?;
                }
                Ok(Some((used, plain.finish()?)))
            }
            Err(failure @ (Failure::Io(_) | Failure::Data(Error::TooLarge { .. }))) => Err(failure),
            Err(Failure::Data(_)) => Ok(None),
        }
    }
}

pub(super) fn within(count: u64, limit: u64) -> Outcome<()> {
    if count <= limit { Ok(()) } else { Err(Error::TooLarge { limit }.into()) }
}
