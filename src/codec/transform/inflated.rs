//! The *inflated view* of a file: the plain text of some of its DEFLATE streams, then the file.
//!
//! A thin pack uses this view as the base of a delta when the bucket holds the old version closed.
//! An opened form would be a better base, but a reader can rely on one only if it is stored, since
//! `split` may change between releases. This view depends on nothing but inflating, so every
//! release can make it again.

use std::io::Write;
use std::ops::Range;

use super::members::{Member, members};
use super::space::{Outcome, Shared, Space};
use super::stream::Allowance;
use crate::codec::Error;

/// Where a stream starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct StreamStart {
    /// What the offset counts in: 0 for the file, or `n` for the plain text of the stream `n`
    /// places earlier in the list.
    pub within: u64,
    pub offset: u64,
}

/// The streams that lie in one piece in `file`, or in the plain text of another.
pub(crate) fn streams(file: &[u8], space: &dyn Space) -> Outcome<Vec<StreamStart>> {
    let addresses = |bytes: &[u8]| bytes.as_ptr().addr()..bytes.as_ptr().addr() + bytes.len();
    // The texts that enclose the current member, each with its depth, its place in `starts`, and
    // its addresses in memory. A stream's offset is found by comparing addresses.
    let mut around: Vec<(usize, Option<usize>, Range<usize>)> = vec![(0, None, addresses(file))];
    let mut starts = Vec::new();
    members(file, space, &mut |Member { names, content, stream, .. }| {
        around.retain(|(depth, ..)| *depth < names.len());
        if let Some(start) = stream.map(|stream| addresses(stream).start)
            && let Some((_, place, text)) = around.iter().find(|(.., text)| text.contains(&start))
        {
            let within = place.map_or(0, |place| starts.len() - place) as u64;
            starts.push(StreamStart { within, offset: (start - text.start) as u64 });
            around.push((names.len(), Some(starts.len() - 1), addresses(content)));
        }
        Ok(true)
    })?;
    Ok(starts)
}

/// Writes the view of `file` in which the streams at `starts` are inflated.
pub(crate) fn write_view(
    file: &[u8],
    starts: &[StreamStart],
    space: &dyn Space,
    out: &mut dyn Write,
) -> Outcome<()> {
    const ABSENT: Error = Error::Invalid("a base lacks a stream that its delta needs");
    let (mut allowance, mut texts) = (Allowance::new(), Vec::<Shared>::new());
    for &StreamStart { within, offset } in starts {
        allowance.count_part()?;
        let text = match within {
            0 => file,
            back => &texts[(texts.len() as u64).checked_sub(back).ok_or(ABSENT)? as usize],
        };
        let input = usize::try_from(offset).ok().and_then(|at| text.get(at..)).ok_or(ABSENT)?;
        let (_, plain) = allowance.inflate(input, space)?.ok_or(ABSENT)?;
        out.write_all(&plain)?;
        texts.push(plain);
    }
    Ok(out.write_all(file)?)
}
