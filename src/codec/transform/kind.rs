//! The kinds of compressed stream, such as DEFLATE, all behind one interface.
//!
//! ```text
//! decode(stream)          -> its plain text
//! analyse(stream, text)   -> corrections: whatever of the stream cannot be predicted from the text
//! rebuild(text, corrections) -> the same stream
//! ```
//!
//! A transform says where a stream lies and of which kind it is. Limits, caches, threads and views
//! are then the same for every kind.

use super::STREAM_KINDS;
use super::space::{Failure, Outcome, Space};
use super::stream::within;

/// Takes bytes in order, a piece at a time. It fails once they are past a limit.
pub(crate) type Sink<'s> = dyn FnMut(&[u8]) -> Outcome<()> + 's;

/// `analyse` may use other threads only for a text that is longer than this. For a shorter one,
/// threads that need the same result wait for it, and so cannot help.
pub(super) const AWAITED_UP_TO: usize = 32 << 20;

/// One way of compressing that can be undone, and redone exactly.
///
/// A text may be a mapped file of any size, so none of the functions may hold much of it on the heap.
pub(crate) struct StreamKind {
    pub name: &'static str,
    /// Its number in an opened form.
    pub(super) tag: u8,
    /// The bits that a pack which uses it must set.
    pub(super) feature: u32,
    /// Decodes the stream at the start of some bytes, and gives its length. Views depend on this,
    /// so it must go on accepting whatever it once did.
    pub(super) decode: fn(&[u8], &dyn Space, &mut Sink<'_>) -> Outcome<usize>,
    /// Writes the corrections, given a stream and its text. It must fail unless `rebuild` will give
    /// the stream back.
    pub(super) analyse: Convert,
    /// Writes the stream, given its text and the corrections, which are not trusted. This is a file
    /// format.
    pub(super) rebuild: Convert,
}

type Convert = fn(&[u8], &[u8], &dyn Space, &mut Sink<'_>) -> Outcome<()>;

impl StreamKind {
    pub(super) fn with_tag(tag: u8) -> Option<&'static StreamKind> {
        STREAM_KINDS.iter().copied().find(|kind| kind.tag == tag)
    }

    /// The corrections of a stream, or `None` if it is better left closed.
    pub(crate) fn corrections(
        &self,
        (stream, plain): (&[u8], &[u8]),
        space: &dyn Space,
    ) -> std::io::Result<Option<Vec<u8>>> {
        let mut corrections = Vec::new();
        let is_worthwhile = worthwhile(
            stream,
            |sink| (self.analyse)(stream, plain, space, sink),
            &mut corrections,
        )?;
        Ok(is_worthwhile.then_some(corrections))
    }

    /// The stream for a text and its corrections, unless that has more than `most` bytes.
    pub(crate) fn rebuilt(
        &self,
        plain: &[u8],
        corrections: &[u8],
        space: &dyn Space,
        most: usize,
    ) -> Result<Vec<u8>, Failure> {
        let mut stream = Vec::new();
        (self.rebuild)(plain, corrections, space, &mut |piece| {
            within((stream.len() + piece.len()) as u64, most as u64)?;
            stream.extend_from_slice(piece);
            Ok(())
        })?;
        Ok(stream)
    }
}

/// Lets `analyse` write the corrections of `stream` to `out`. Returns false if it cannot, or if they
/// are so large that opening the stream would gain little.
pub(super) fn worthwhile(
    stream: &[u8],
    analyse: impl FnOnce(&mut Sink<'_>) -> Outcome<()>,
    out: &mut dyn std::io::Write,
) -> std::io::Result<bool> {
    /// Corrections up to this size are always kept, so that a file's small members open alike.
    const SLIGHT: usize = 32;
    let mut written = 0;
    let outcome = analyse(&mut |piece| {
        written += piece.len() as u64;
        within(written, SLIGHT.max(stream.len() / 2) as u64)?;
        Ok(out.write_all(piece)?)
    });
    match outcome {
        Err(Failure::Io(error)) => Err(error),
        outcome => Ok(outcome.is_ok()),
    }
}
