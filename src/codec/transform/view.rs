//! A *view* of a file: some of what is inside it, laid bare, and then the file.
//!
//! A thin pack uses a view as the base of a delta when the bucket holds the old version closed. An
//! opened form would be a better base, but a reader can rely on one only if it is stored, since
//! `split` may change between releases. A view is a file format, so every release can make it again.

use std::io::Write;
use std::ops::Range;

use super::members::{Member, members_within};
use super::space::{Outcome, Shared, Space};
use super::stream::Allowance;
use super::{MAX_OPENED, sqlite};
use crate::codec::Error;
use crate::codec::features::{ROW_VIEWS, WINDOWS};

/// One thing that a view lays bare.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ViewPart {
    /// What the offset counts in: 0 for the file, or `n` for the plain text of the part `n` places
    /// earlier in the list.
    pub within: u64,
    pub offset: u64,
    pub kind: ViewKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ViewKind {
    /// The plain text of a DEFLATE stream.
    Stream,
    /// The columns of an SQLite database of this length.
    Database(u64),
}

/// The feature bits that a reader needs for a view of these `parts` and this length.
pub(crate) fn view_features(parts: &[ViewPart], len: u64) -> u32 {
    let has_rows = parts.iter().any(|part| part.kind != ViewKind::Stream);
    (if has_rows { ROW_VIEWS } else { 0 }) | if len > MAX_OPENED as u64 { WINDOWS } else { 0 }
}

/// The streams and databases that lie in one piece in `file`, or in the plain text of a stream.
/// Databases are listed only if the `features` that may be used allow it.
pub(crate) fn view_parts(file: &[u8], features: u32, space: &dyn Space) -> Outcome<Vec<ViewPart>> {
    let database = |bytes: &[u8]| {
        let is_viewed = features & ROW_VIEWS != 0 && sqlite::is_database(bytes);
        is_viewed.then_some(ViewKind::Database(bytes.len() as u64))
    };
    if let Some(kind) = database(file) {
        return Ok(vec![ViewPart { within: 0, offset: 0, kind }]);
    }
    let addresses = |bytes: &[u8]| bytes.as_ptr().addr()..bytes.as_ptr().addr() + bytes.len();
    // The texts that enclose the current member, each with its depth, its place in `parts`, and
    // its addresses in memory. A part's offset is found by comparing addresses.
    let mut around: Vec<(usize, Option<usize>, Range<usize>)> = vec![(0, None, addresses(file))];
    let (mut parts, allowance) = (Vec::new(), Allowance::for_opening(file, features));
    members_within(file, (space, allowance), &mut |Member { names, content, stream, .. }| {
        around.retain(|(depth, ..)| *depth < names.len());
        let found =
            [stream.map(|it| (it, ViewKind::Stream)), database(content).map(|it| (*content, it))];
        for (bytes, kind) in found.into_iter().flatten() {
            let start = addresses(bytes).start;
            if let Some((_, place, text)) = around.iter().find(|(.., text)| text.contains(&start)) {
                let within = place.map_or(0, |place| parts.len() - place) as u64;
                parts.push(ViewPart { within, offset: (start - text.start) as u64, kind });
                if kind == ViewKind::Stream {
                    around.push((names.len(), Some(parts.len() - 1), addresses(content)));
                }
            }
        }
        Ok(true)
    })?;
    Ok(parts)
}

/// Writes the view of `file` that has these `parts`.
pub(crate) fn write_view(
    file: &[u8],
    parts: &[ViewPart],
    space: &dyn Space,
    out: &mut dyn Write,
) -> Outcome<()> {
    const ABSENT: Error = Error::Invalid("a base lacks a part that its delta needs");
    let (mut allowance, mut texts) = (Allowance::for_view(file), Vec::<Option<Shared>>::new());
    for &ViewPart { within, offset, kind } in parts {
        allowance.count_part()?;
        let text = match within {
            0 => file,
            back => {
                let place = (texts.len() as u64).checked_sub(back).ok_or(ABSENT)?;
                texts[place as usize].as_ref().ok_or(ABSENT)?
            }
        };
        let input = usize::try_from(offset).ok().and_then(|at| text.get(at..)).ok_or(ABSENT)?;
        let plain = match kind {
            ViewKind::Stream => Some(allowance.inflate(input, space)?.ok_or(ABSENT)?.1),
            ViewKind::Database(len) => {
                let database = usize::try_from(len).ok().and_then(|len| input.get(..len));
                allowance.count_joined(database.ok_or(ABSENT)?)?;
                sqlite::write_view(database.ok_or(ABSENT)?, space, out).map(|()| None)?
            }
        };
        plain.iter().try_for_each(|plain| out.write_all(plain))?;
        texts.push(plain);
    }
    Ok(out.write_all(file)?)
}
