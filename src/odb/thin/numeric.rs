//! The stream of an entry that is a [numeric delta](crate::codec::numbers).
//!
//! ```text
//! stream = 4 * (count, count * (frame, its payload))
//! ```
//!
//! The frames are those of a dense pack, so the delta costs what it would there.

use std::path::Path;

use crate::codec::numbers::STREAMS;
use crate::codec::varint::{self, Cursor};
use crate::codec::{Parsed, require};
use crate::disk::{self, Content, Spool};
use crate::error::{Error, Result};
use crate::odb::dense::frame::{Codec, Frame};
use crate::odb::limits::expansion_limit;
use crate::odb::numeric;

/// What the `stream` of an entry of the pack at `path` makes of `base`, which must be `size` bytes.
pub(crate) fn apply(
    base: &[u8],
    (stream, size): (&[u8], u64),
    (path, heap_limit): (&Path, usize),
) -> Result<Content> {
    let damaged = |cause| Error::damaged(path, cause);
    let (mut parts, mut input) = (Vec::new(), base.len() as u64);
    for frames in parse(stream, size).map_err(damaged)? {
        let mut spool = Spool::new(disk::parent(path), heap_limit / 2);
        for (frame, payload) in frames {
            spool.append(&frame.decode(payload, frame.len).map_err(damaged)?)?;
        }
        input += spool.len();
        parts.push(spool.finish()?);
    }
    require(size <= expansion_limit(input), "a numeric delta is too large").map_err(damaged)?;
    let delta = std::array::from_fn(|stream| &parts[stream][..]);
    numeric::apply(base, (delta, size), Vec::new(), (path, heap_limit))
}

/// The frames of one stream, with their payloads.
type Frames<'a> = Vec<(Frame, &'a [u8])>;

fn parse(stream: &[u8], size: u64) -> Parsed<[Frames<'_>; STREAMS]> {
    let (mut input, mut all) = (Cursor::new(stream), <[Vec<_>; STREAMS]>::default());
    let mut room = most_bytes(size);
    for frames in &mut all {
        for _ in 0..input.up_to(stream.len())? {
            let frame = Frame::parse(&mut input)?;
            let is_allowed = frame.len as u64 <= room && !matches!(frame.codec, Codec::Mixing(_));
            require(is_allowed, "a numeric delta has a frame that it cannot need")?;
            room -= frame.len as u64;
            frames.push((frame, input.take(frame.stored)?));
        }
    }
    varint::finished(&[input]).map(|()| all)
}

/// The most bytes that the streams of a delta may decode to, if it yields `size` bytes.
pub(crate) fn most_bytes(size: u64) -> u64 {
    size.saturating_mul(4).saturating_add(1 << 10)
}
