//! Finds the records and members of a zip.

use foldhash::HashMap;
use memchr::memmem;

use super::archive::{Archive, IN_ZIP64, Record};
use super::{GAP, extra};
use crate::codec::transform::deflate::DEFLATE;
use crate::codec::transform::parts::{Part, Parts, Role};
use crate::codec::transform::recipe::{MAX_RECIPE, little_endian, put_gap, put_patch};
use crate::codec::transform::space::Outcome;
use crate::codec::varint;

const DEFLATED: u64 = 8;
/// The flags of a member that is encrypted, and of one whose sizes follow its data.
const ENCRYPTED: u64 = 1;
const HAS_DESCRIPTOR: u64 = 8;

/// How often the end of a member of unknown length may be searched for in vain. Each such search
/// can go through the whole file.
const MAX_MISSES: usize = 8;

/// Whether `bytes` start as a zip does, or end as one does.
pub(super) fn is_zip(bytes: &[u8]) -> bool {
    let tail = &bytes[bytes.len().saturating_sub(22 + 0xffff)..];
    let ends_here = |at: usize| {
        tail.get(at + 20..at + 22)
            .is_some_and(|len| at + 22 + little_endian(len) as usize == tail.len())
    };
    bytes.starts_with(Record::Local.signature())
        || memmem::find_iter(tail, Record::End.signature()).any(ends_here)
}

pub(super) fn split<'a>(
    bytes: &'a [u8],
    _: Role,
    parts: &mut dyn Parts<'a>,
) -> Outcome<Option<Vec<u8>>> {
    let (archive, recipe, named) = Default::default();
    let mut scan = Scan { bytes, parts, archive, recipe, named, entries: 0, done: 0, misses: 0 };
    let (finder, mut from) = (memmem::Finder::new("PK"), 0);
    while let Some(at) = finder.find(&bytes[from..]).map(|found| from + found) {
        if scan.recipe.len() > MAX_RECIPE {
            return Ok(None);
        }
        scan.record(at)?;
        from = scan.done.max(at + 2);
    }
    scan.gap(bytes.len())?;
    Ok((scan.entries > 0).then_some(scan.recipe))
}

/// A record as it lies in the file.
struct RawRecord<'a> {
    record: Record,
    start: usize,
    fields: &'a [u8],
    name: &'a [u8],
    extra: &'a [u8],
    comment: &'a [u8],
    end: usize,
}

impl<'a> RawRecord<'a> {
    fn at(bytes: &'a [u8], start: usize, record: Record) -> Option<Self> {
        let mut rest = bytes[start..].strip_prefix(record.signature())?;
        let fields = rest.split_off(..record.len())?;
        let lengths = record.lengths(fields);
        let (name, extra) = (rest.split_off(..lengths.name)?, rest.split_off(..lengths.extra)?);
        let comment = rest.split_off(..lengths.comment)?;
        Some(RawRecord {
            record,
            start,
            fields,
            name,
            extra,
            comment,
            end: bytes.len() - rest.len(),
        })
    }
}

struct Scan<'s, 'a> {
    bytes: &'a [u8],
    parts: &'s mut dyn Parts<'a>,
    archive: Archive<'a>,
    recipe: Vec<u8>,
    /// The last entry of each name.
    named: HashMap<&'a [u8], u64>,
    entries: u64,
    /// Bytes that the recipe accounts for.
    done: usize,
    misses: usize,
}

impl<'a> Scan<'_, 'a> {
    /// Adds the record at offset `at` to the recipe, if there is one.
    fn record(&mut self, at: usize) -> Outcome<()> {
        let kinds = [Record::Local, Record::Central, Record::End, Record::End64, Record::Locator];
        let Some(found) =
            kinds.into_iter().find_map(|record| RawRecord::at(self.bytes, at, record))
        else {
            return Ok(());
        };
        match found.record {
            Record::Local => self.member(&found),
            Record::Central => self.listing(&found),
            _ if self.entries == 0 => Ok(()),
            record => {
                self.gap(at)?;
                self.recipe.push(record as u8);
                self.put(&found)
            }
        }
    }

    fn gap(&mut self, end: usize) -> Outcome<()> {
        if self.done < end {
            self.recipe.push(GAP);
            put_gap(&mut self.recipe, &self.bytes[self.done..end], self.parts)?;
            self.done = end;
        }
        Ok(())
    }

    /// Adds a record to the recipe. The byte for its kind must have been added already.
    fn put(&mut self, found: &RawRecord<'a>) -> Outcome<()> {
        let &RawRecord { record, fields, name, .. } = found;
        put_patch(&mut self.recipe, record.widths(), &self.archive.expect(record)?, fields);
        let mut extra = found.extra.to_vec();
        self.archive.mask(record, fields, &mut extra);
        let own_name = if record == Record::Local { name } else { &[] };
        self.recipe.extend([own_name, &extra, found.comment].concat());
        let place = found.start as u64..found.end as u64;
        self.archive.note(record, place, fields, name, found.extra.to_vec());
        self.done = found.end;
        Ok(())
    }

    /// Adds a central header, if it names a member that has been seen. Otherwise it becomes part of
    /// a gap.
    fn listing(&mut self, found: &RawRecord<'a>) -> Outcome<()> {
        let next = self.archive.next_listed();
        let in_order = (self.archive.name(next) == Some(found.name)).then_some(next);
        let Some(entry) = in_order.or_else(|| self.named.get(found.name).copied()) else {
            return Ok(());
        };
        self.gap(found.start)?;
        self.recipe.push(Record::Central as u8);
        varint::put(&mut self.recipe, varint::step(next, entry));
        self.archive.select(entry)?;
        self.put(found)
    }

    /// Adds a local header, with its data as a part and any descriptor after that. If the end of
    /// the data cannot be found, it all becomes part of a gap.
    fn member(&mut self, found: &RawRecord<'a>) -> Outcome<()> {
        let [version, flags, method, _, _, stored] = Record::Local.values(found.fields);
        // The program in a self-extracting archive contains the signature too, with nonsense after.
        if version & 0xff > 100 || method > 100 {
            return Ok(());
        }
        let stated = match stored {
            IN_ZIP64 => extra::zip64(found.extra, 1),
            _ => Some(stored),
        };
        let stated = stated.filter(|&len| len > 0 || flags & HAS_DESCRIPTOR == 0);
        let data = stated.and_then(|len| self.bytes[found.end..].get(..usize::try_from(len).ok()?));
        if data.is_none() && self.misses >= MAX_MISSES {
            return Ok(());
        }
        self.gap(found.start)?;
        let Some(part) = self.add_data(found, data)? else { return Ok(()) };
        self.recipe.push(Record::Local as u8);
        self.archive.add_entry(found.start as u64, &part);
        self.put(found)?;
        self.named.insert(found.name, self.entries);
        self.entries += 1;
        self.done += part.bytes.len();
        if flags & HAS_DESCRIPTOR == 0 { Ok(()) } else { self.descriptor(part.bytes.len() as u64) }
    }

    /// Hands over the data after a local `header` as a part: inflated if it can be, or else as it
    /// is. `data` is given if the header states its length. Returns `None` if it has no known end.
    fn add_data(
        &mut self,
        header: &RawRecord<'a>,
        data: Option<&'a [u8]>,
    ) -> Outcome<Option<Part<'a>>> {
        let [_, flags, method] = Record::Local.values(header.fields);
        let rest = &self.bytes[header.end..];
        let role = if header.name.ends_with(b"/") { Role::Filler } else { Role::File };
        if method == DEFLATED && flags & ENCRYPTED == 0 {
            if let Some(part) =
                self.parts.add_stream(&DEFLATE, header.name, role, data.unwrap_or(rest))?
            {
                return Ok(Some(part));
            }
            self.misses += usize::from(data.is_none());
        }
        let Some(data) = data.or_else(|| before_descriptor(rest)) else {
            self.misses += 1;
            return Ok(None);
        };
        let is_plain = method == 0 && flags & ENCRYPTED == 0;
        self.parts.add(header.name, if is_plain { role } else { Role::Filler }, data.into())?;
        Ok(Some(Part::plain(data)))
    }

    /// Adds the data descriptor that follows a member of `stored` bytes, if there is one.
    fn descriptor(&mut self, stored: u64) -> Outcome<()> {
        let kinds = [Record::Descriptor, Record::Descriptor64, Record::BareDescriptor];
        let found =
            kinds.into_iter().filter_map(|record| RawRecord::at(self.bytes, self.done, record));
        let mut fitting = found.filter(|found| found.record.values::<2>(found.fields)[1] == stored);
        // A descriptor does not say whether its sizes are 4 or 8 bytes wide. The right width is the
        // one after which another record starts.
        let Some(found) = fitting.find(|found| self.bytes[found.end..].starts_with(b"PK")) else {
            return Ok(());
        };
        self.recipe.push(found.record as u8);
        self.put(&found)
    }
}

/// The bytes before the first data descriptor that gives their length.
fn before_descriptor(rest: &[u8]) -> Option<&[u8]> {
    let states = |&at: &usize| rest.get(at + 8..at + 12).map(little_endian) == Some(at as u64);
    memmem::find_iter(rest, Record::Descriptor.signature()).find(states).map(|len| &rest[..len])
}
