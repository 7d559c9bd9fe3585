//! The head of a thin pack, which says what each of its zlib streams is.
//!
//! ```text
//! thin  = head, the stream of each entry
//! head  = "THIN", 1, its length: u32, features: number, hash of the streams, entry*
//! entry = flags: u8, id, size: number, hash of its opened form?, base?, inflated, stored: number
//! flags = kind + 4 if it is opened + 8 * shape of its base + 32 if that is in this pack
//!         + 64 if it is a numeric delta + 128 if the parts of its view have kinds
//! base  = entries back: number | id, hash of its opened form if the shape is 2;
//!         then for shape 3: count, count * (within, offset, kind?): number
//! ```
//!
//! `docs/formats/bucket.md` has the rest.

use std::path::Path;

use crate::codec::features::OF_THIN_PACKS;
use crate::codec::transform::{ViewKind, ViewPart};
use crate::codec::varint::{self, Cursor};
use crate::codec::{self, Parsed, require};
use crate::error::{Error, Result};
use crate::object::{HashKind, Header, Kind, ObjectId};
use crate::odb::limits::MAX_OBJECT_SIZE;

const MAGIC: &[u8] = b"THIN\x01";
const OPENED: u8 = 4;
const NEAR: u8 = 32;
const NUMERIC: u8 = 64;
const KINDS: u8 = 128;

/// Which bytes of its base a delta copies from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    Plain,
    /// The opened form with this hash.
    Opened(ObjectId),
    /// The view of the base that lays these parts bare.
    View(Vec<ViewPart>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Base {
    pub id: ObjectId,
    pub shape: Shape,
    /// The number of the base's entry, if that is in the same pack. It is always an earlier entry.
    pub near: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    pub id: ObjectId,
    pub header: Header,
    /// The hash of its opened form, if that is what the entry yields.
    pub form: Option<ObjectId>,
    pub base: Option<Base>,
    /// Whether its stream holds a numeric delta, and is not a zlib stream.
    pub is_numeric: bool,
    /// Bytes that its stream inflates to, or that its numeric delta yields.
    pub inflated: u64,
    /// Bytes that its stream takes in the pack.
    pub stored: u64,
}

impl Entry {
    pub(crate) fn is_history(&self) -> bool {
        matches!(self.header.kind, Kind::Commit | Kind::Tree)
    }

    /// Whether it owes its size to something that a pack in Git's format cannot hold.
    pub(crate) fn is_transformed(&self) -> bool {
        self.form.is_some() || self.is_numeric
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Head {
    /// The feature bits of what its entries use.
    pub features: u32,
    /// The hash of all the streams.
    pub streams: ObjectId,
    pub entries: Vec<Entry>,
}

impl Head {
    /// The bytes at the start of a pack that tell [`Head::length`].
    pub(crate) const PREFIX: usize = MAGIC.len() + 4;

    /// The length of the head, given the `start` of the pack at `path`.
    pub(crate) fn length(path: &Path, start: &[u8]) -> Result<u64> {
        let length = start.strip_prefix(MAGIC).and_then(|rest| Cursor::new(rest).word().ok());
        let length = length.filter(|&length| length as usize > Head::PREFIX);
        length.map(u64::from).ok_or_else(|| Error::damaged(path, "it is not a thin pack"))
    }

    pub(crate) fn parse(path: &Path, bytes: &[u8], hash: HashKind) -> Result<Head> {
        let damaged = |cause: codec::Error| Error::damaged(path, cause);
        let mut input = Cursor::new(bytes.get(Head::PREFIX..).unwrap_or_default());
        let features = input.number().map_err(damaged)?;
        if features & !u64::from(OF_THIN_PACKS) != 0 {
            return Err(Error::unsupported(path, "it holds files opened in an unknown way"));
        }
        let (streams, mut entries) = (take_id(&mut input, hash).map_err(damaged)?, Vec::new());
        while !input.rest().is_empty() {
            entries.push(take_entry(&mut input, &entries, hash).map_err(damaged)?);
        }
        Ok(Head { features: features as u32, streams, entries })
    }

    /// Gives `None` if it would be longer than 4 GiB.
    pub(crate) fn to_bytes(&self) -> Option<Vec<u8>> {
        let mut out = [MAGIC, &[0; 4]].concat();
        varint::put(&mut out, self.features.into());
        out.extend_from_slice(self.streams.as_bytes());
        self.entries.iter().zip(0..).for_each(|(entry, number)| put_entry(&mut out, entry, number));
        let length = u32::try_from(out.len()).ok()?;
        out[MAGIC.len()..Head::PREFIX].copy_from_slice(&length.to_le_bytes());
        Some(out)
    }
}

fn take_id(input: &mut Cursor<'_>, hash: HashKind) -> Parsed<ObjectId> {
    input.take(hash.id_len()).map(ObjectId::new)
}

fn take_entry(input: &mut Cursor<'_>, earlier: &[Entry], hash: HashKind) -> Parsed<Entry> {
    let (flags, id, size) = (input.byte()?, take_id(input, hash)?, input.number()?);
    let (shape, is_numeric) = (flags >> 3 & 3, flags & NUMERIC != 0);
    let is_known = (shape > 0 || flags < NEAR) && (shape == 3 || flags < KINDS);
    require(is_known, "an entry has unknown flags")?;
    let header = Header { kind: Kind::ALL[usize::from(flags & 3)], size };
    let form = (flags & OPENED != 0).then(|| take_id(input, hash)).transpose()?;
    let base = (shape > 0).then(|| take_base(input, (shape, flags), earlier, hash)).transpose()?;
    let (inflated, stored) = (input.number()?, input.number()?);
    let is_possible = stored > 0 && size.max(inflated).max(stored) <= MAX_OBJECT_SIZE;
    require(is_possible, "an entry has an impossible size")?;
    Ok(Entry { id, header, form, base, is_numeric, inflated, stored })
}

fn take_base(
    input: &mut Cursor<'_>,
    (shape, flags): (u8, u8),
    earlier: &[Entry],
    hash: HashKind,
) -> Parsed<Base> {
    const ABSENT: codec::Error = codec::Error::Invalid("an entry's base is not before it");
    let (id, form, near) = if flags & NEAR != 0 {
        let number = earlier.len() - input.up_to(earlier.len())?;
        let base = earlier.get(number).ok_or(ABSENT)?;
        (base.id, base.form, Some(number as u32))
    } else {
        (take_id(input, hash)?, (shape == 2).then(|| take_id(input, hash)).transpose()?, None)
    };
    let shape = match shape {
        1 => Shape::Plain,
        2 => Shape::Opened(form.ok_or(ABSENT)?),
        _ => {
            let count = input.up_to(input.rest().len() / 2)?;
            let part = |_| {
                let (within, offset) = (input.number()?, input.number()?);
                let kind =
                    if flags & KINDS == 0 { ViewKind::USUAL } else { ViewKind::take(input)? };
                Ok(ViewPart { within, offset, kind })
            };
            Shape::View((0..count).map(part).collect::<Parsed<_>>()?)
        }
    };
    Ok(Base { id, shape, near })
}

fn put_entry(out: &mut Vec<u8>, entry: &Entry, number: u32) {
    let Entry { id, header, form, base, is_numeric, inflated, stored } = entry;
    let of_base = base.as_ref().map_or(0, |Base { shape, near, .. }| {
        let shape = match shape {
            Shape::Plain => 1 << 3,
            Shape::Opened(_) => 2 << 3,
            Shape::View(parts) if parts.iter().all(|part| part.kind == ViewKind::USUAL) => 3 << 3,
            Shape::View(_) => 3 << 3 | KINDS,
        };
        shape | near.map_or(0, |_| NEAR) | if *is_numeric { NUMERIC } else { 0 }
    });
    out.push(header.kind as u8 | form.map_or(0, |_| OPENED) | of_base);
    out.extend_from_slice(id.as_bytes());
    varint::put(out, header.size);
    out.extend(form.iter().flat_map(ObjectId::as_bytes));
    if let Some(Base { id, shape, near }) = base {
        match (near, shape) {
            (Some(near), _) => varint::put(out, (number - near).into()),
            (None, Shape::Opened(form)) => out.extend([id.as_bytes(), form.as_bytes()].concat()),
            (None, _) => out.extend_from_slice(id.as_bytes()),
        }
        if let Shape::View(parts) = shape {
            varint::put(out, parts.len() as u64);
            for part in parts {
                varint::put(out, part.within);
                varint::put(out, part.offset);
                if of_base & KINDS != 0 {
                    part.kind.put(out);
                }
            }
        }
    }
    varint::put(out, *inflated);
    varint::put(out, *stored);
}
