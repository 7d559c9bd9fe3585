//! A *view* of a file: some of what is inside it, laid bare, and then the file.
//!
//! A thin pack uses a view as the base of a delta when the bucket holds the old version closed. An
//! opened form would be a better base, but a reader can rely on one only if it is stored, since
//! `split` may change between releases. A view is a file format, so every release can make it again.

use std::io::Write;
use std::ops::Range;

use super::deflate::DEFLATE;
use super::kind::StreamKind;
use super::members::{Member, members_within};
use super::parts::Role;
use super::space::{Outcome, Shared, Space};
use super::sqlite::SQLITE;
use super::stream::Allowance;
use super::{MAX_OPENED, Transform, VIEWS};
use crate::codec::features::{ROW_VIEWS, WINDOWS};
use crate::codec::varint::{self, Cursor};
use crate::codec::{Error, Parsed};

const UNKNOWN: Error = Error::Invalid("a view has a part of an unknown kind");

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
    /// The plain text of a stream of the kind with this tag.
    Stream(u8),
    /// What the transform with this tag shows of a file of this length, such as the columns of a
    /// database.
    File(u8, u64),
}

impl ViewKind {
    /// The kind of every part of a view that lists no kinds.
    pub(crate) const USUAL: ViewKind = ViewKind::Stream(DEFLATE.tag);

    /// Appends its number, and any length. The number is its tag, but for the two oldest kinds.
    pub(crate) fn put(self, out: &mut Vec<u8>) {
        match self {
            ViewKind::USUAL => out.push(0),
            ViewKind::Stream(tag) => out.push(tag),
            ViewKind::File(tag, len) => {
                out.push(if tag == SQLITE.tag { 1 } else { tag });
                varint::put(out, len);
            }
        }
    }

    pub(crate) fn take(input: &mut Cursor<'_>) -> Parsed<ViewKind> {
        Ok(match input.byte()? {
            0 => ViewKind::USUAL,
            1 => ViewKind::File(SQLITE.tag, input.number()?),
            tag if StreamKind::with_tag(tag).is_some() => ViewKind::Stream(tag),
            tag => ViewKind::File(viewer(tag).ok_or(UNKNOWN)?.0.tag, input.number()?),
        })
    }

    fn features(self) -> u32 {
        match self {
            ViewKind::USUAL => 0,
            ViewKind::Stream(tag) => {
                ROW_VIEWS | StreamKind::with_tag(tag).map_or(0, |it| it.feature)
            }
            ViewKind::File(tag, _) => ROW_VIEWS | viewer(tag).map_or(0, |it| it.0.feature),
        }
    }
}

/// Writes bytes from which the opened form of a similar file can copy. This is a file format.
pub(super) type WriteView = fn(&[u8], &mut Viewing<'_>) -> Outcome<()>;

fn viewer(tag: u8) -> Option<(&'static Transform, WriteView)> {
    VIEWS.iter().copied().find(|(transform, _)| transform.tag == tag)
}

/// A view that is being written, and the limits on it.
pub(super) struct Viewing<'v> {
    pub space: &'v dyn Space,
    pub allowance: Allowance,
    out: &'v mut dyn Write,
}

impl Viewing<'_> {
    pub(super) fn put(&mut self, bytes: &[u8]) -> Outcome<()> {
        Ok(self.out.write_all(bytes)?)
    }

    /// As [`Allowance::decode`].
    pub(super) fn decode(
        &mut self,
        kind: &StreamKind,
        input: &[u8],
    ) -> Outcome<Option<(usize, Shared)>> {
        self.allowance.decode(kind, input, self.space)
    }
}

/// The feature bits that a reader needs for a view of these `parts` and this length.
pub(crate) fn view_features(parts: &[ViewPart], len: u64) -> u32 {
    let of_length = if len > MAX_OPENED as u64 { WINDOWS } else { 0 };
    parts.iter().fold(of_length, |all, part| all | part.kind.features())
}

/// The streams, and the files with a view of their own, that lie in one piece in `file` or in the
/// plain text of a stream. Only those are listed that need no other `features`.
pub(crate) fn view_parts(file: &[u8], features: u32, space: &dyn Space) -> Outcome<Vec<ViewPart>> {
    let is_allowed = |kind: &ViewKind| kind.features() & !features == 0;
    let own_view = |bytes: &[u8]| {
        let (transform, _) = VIEWS.iter().find(|(it, _)| (it.recognise)(bytes, Role::File))?;
        Some(ViewKind::File(transform.tag, bytes.len() as u64)).filter(is_allowed)
    };
    if let Some(kind) = own_view(file) {
        return Ok(vec![ViewPart { within: 0, offset: 0, kind }]);
    }
    let addresses = |bytes: &[u8]| bytes.as_ptr().addr()..bytes.as_ptr().addr() + bytes.len();
    // The texts that enclose the current member, each with its depth, its place in `parts`, and
    // its addresses in memory. A part's offset is found by comparing addresses.
    let mut around: Vec<(usize, Option<usize>, Range<usize>)> = vec![(0, None, addresses(file))];
    let (mut parts, allowance) = (Vec::new(), Allowance::for_opening(file, features));
    members_within(file, (space, allowance), &mut |Member { names, content, stream, .. }| {
        around.retain(|(depth, ..)| *depth < names.len());
        let stream = stream.map(|(kind, bytes)| (bytes, ViewKind::Stream(kind.tag)));
        let viewed = own_view(content).map(|kind| (*content, kind));
        for (bytes, kind) in stream.into_iter().chain(viewed).filter(|(_, kind)| is_allowed(kind)) {
            let start = addresses(bytes).start;
            if let Some((_, place, text)) = around.iter().find(|(.., text)| text.contains(&start)) {
                let within = place.map_or(0, |place| parts.len() - place) as u64;
                parts.push(ViewPart { within, offset: (start - text.start) as u64, kind });
                if let ViewKind::Stream(_) = kind {
                    around.push((names.len(), Some(parts.len() - 1), addresses(content)));
                }
            }
        }
        Ok(viewed.is_none())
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
    let mut viewing = Viewing { space, allowance: Allowance::for_view(file), out };
    let mut texts = Vec::<Option<Shared>>::new();
    for &ViewPart { within, offset, kind } in parts {
        viewing.allowance.count_part()?;
        let text = match within {
            0 => file,
            back => {
                let place = (texts.len() as u64).checked_sub(back).ok_or(ABSENT)?;
                texts[place as usize].as_ref().ok_or(ABSENT)?
            }
        };
        let input = usize::try_from(offset).ok().and_then(|at| text.get(at..)).ok_or(ABSENT)?;
        let plain = match kind {
            ViewKind::Stream(tag) => {
                let kind = StreamKind::with_tag(tag).ok_or(UNKNOWN)?;
                Some(viewing.decode(kind, input)?.ok_or(ABSENT)?.1)
            }
            ViewKind::File(tag, len) => {
                let (_, write) = viewer(tag).ok_or(UNKNOWN)?;
                let inner = usize::try_from(len).ok().and_then(|len| input.get(..len));
                viewing.allowance.count_joined(inner.ok_or(ABSENT)?)?;
                write(inner.ok_or(ABSENT)?, &mut viewing).map(|()| None)?
            }
        };
        plain.iter().try_for_each(|plain| viewing.put(plain))?;
        texts.push(plain);
    }
    viewing.put(file)
}
