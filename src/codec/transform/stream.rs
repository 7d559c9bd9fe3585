//! Inflates and analyses the DEFLATE streams that containers find, within a file's limits.

use std::sync::Arc;

use super::space::{Failure, Outcome, Shared, Space};
use super::{MAX_OPENED, MAX_PARTS, deflate};
use crate::codec::Error;
use crate::codec::deflate::Decompressor;
use crate::codec::features::WINDOWS;

/// The most bytes that the transforms of one file may yield, at all levels together, unless its
/// opened form states more.
pub(super) const MAX_JOINED: u64 = 4 * MAX_OPENED as u64;

/// A file is opened only if its streams inflate to at most this many times its size, or to
/// `ALWAYS_INFLATED` bytes. Opening saves no more than the size of the file, and costs time and
/// temporary space by the size of the text.
const MOST_INFLATION: u64 = 64;
const ALWAYS_INFLATED: u64 = 64 << 20;

/// Counts what one file has taken so far, and fails once that is past a limit.
pub(super) struct Allowance {
    decompressor: Decompressor,
    inflated: u64,
    most_inflated: u64,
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
            decompressor: Decompressor::new(),
            inflated: 0,
            most_inflated: MAX_OPENED as u64,
            joined: 0,
            most_joined: MAX_JOINED,
            parts: 0,
            measures_first: false,
        }
    }

    /// The limits for opening `file` for a pack that may have these `features`.
    pub(super) fn for_opening(file: &[u8], features: u32) -> Self {
        let most_inflated = ALWAYS_INFLATED.max(MOST_INFLATION * file.len() as u64);
        let (most_inflated, most_joined) = match features & WINDOWS {
            0 => (most_inflated.min(MAX_OPENED as u64), MAX_JOINED),
            _ => (most_inflated, u64::MAX),
        };
        Allowance { most_inflated, most_joined, measures_first: true, ..Allowance::new() }
    }

    /// The limits for reading a view of `file`, which are part of the format.
    pub(super) fn for_view(file: &[u8]) -> Self {
        let most = (MAX_OPENED as u64).max(64 * file.len() as u64);
        Allowance { most_inflated: most, most_joined: most, ..Allowance::new() }
    }

    pub(super) fn count_part(&mut self) -> Outcome<()> {
        self.parts += 1;
        within(self.parts as u64, MAX_PARTS as u64)
    }

    /// Counts bytes that a transform will have to yield.
    pub(super) fn count_joined(&mut self, bytes: &[u8]) -> Outcome<()> {
        self.joined += bytes.len() as u64;
        within(self.joined, self.most_joined)
    }

    /// The stream with which `input` starts and its plain text, if it starts with one.
    pub(super) fn inflate<'a>(
        &mut self,
        input: &'a [u8],
        space: &dyn Space,
    ) -> Outcome<Option<(&'a [u8], Shared)>> {
        let (mut plain, before) = (space.buffer(), self.inflated);
        let unmeasured = if self.measures_first { space.heap_limit() as u64 } else { u64::MAX };
        // The output of a stream that turns out to be broken counts too. Otherwise a file with many
        // such streams could take unlimited time.
        let used = self.decompressor.inflate_in_pieces(input, &mut |piece| {
            self.inflated += piece.len() as u64;
            within(self.inflated, self.most_inflated)?;
            let is_kept = self.inflated - before <= unmeasured;
            Ok::<_, Failure>(plain.write_all(if is_kept { piece } else { &[] })?)
        });
        match used {
            Ok(used) => {
                if self.inflated - before > unmeasured {
                    plain = space.buffer_within(0);
                    let mut keep = |piece: &[u8]| Ok::<_, Failure>(plain.write_all(piece)?);
                    self.decompressor.inflate_in_pieces(input, &mut keep)?;
                }
                Ok(Some((&input[..used], plain.finish()?)))
            }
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

/// As [`corrections`], for a stream that is analysed in windows of about `window` bytes.
pub(super) fn corrections_in_windows(
    (stream, plain): (&[u8], &[u8]),
    window: usize,
    space: &dyn Space,
) -> std::io::Result<Option<Shared>> {
    let mut recipe = space.buffer();
    match deflate::open_in_windows(stream, (plain.len(), window), &mut recipe) {
        Ok(()) => Ok(Some(recipe.finish()?).filter(|recipe| recipe.len() <= stream.len() / 2)),
        Err(Failure::Data(_)) => Ok(None),
        Err(Failure::Io(error)) => Err(error),
    }
}
