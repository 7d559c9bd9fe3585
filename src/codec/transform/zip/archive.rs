//! What each record of a zip is expected to hold, given the records and members before it.
//!
//! Splitting and joining both make their predictions with an [`Archive`], so they cannot disagree.

use std::ops::Range;

use super::extra;
use crate::codec::transform::parts::Part;
use crate::codec::transform::recipe::little_endian;
use crate::codec::{Error, Parsed, require};

/// What a field of four bytes holds when its value is in the zip64 extra field.
pub(super) const IN_ZIP64: u64 = 0xffff_ffff;

/// The kinds of record, by their numbers in a recipe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Record {
    Local = 1,
    Central = 2,
    Descriptor = 3,
    Descriptor64 = 4,
    /// A data descriptor with no signature.
    BareDescriptor = 5,
    End = 6,
    End64 = 7,
    Locator = 8,
}

/// Bytes that follow a record's fixed fields.
#[derive(Default)]
pub(super) struct Lengths {
    pub name: usize,
    pub extra: usize,
    pub comment: usize,
}

impl Record {
    pub(super) const ALL: [Record; 8] = {
        use Record::*;
        [Local, Central, Descriptor, Descriptor64, BareDescriptor, End, End64, Locator]
    };

    pub(super) fn signature(self) -> &'static [u8] {
        match self {
            Record::Local => b"PK\x03\x04",
            Record::Central => b"PK\x01\x02",
            Record::Descriptor | Record::Descriptor64 => b"PK\x07\x08",
            Record::BareDescriptor => b"",
            Record::End => b"PK\x05\x06",
            Record::End64 => b"PK\x06\x06",
            Record::Locator => b"PK\x06\x07",
        }
    }

    /// The widths of the fixed fields after the signature. A time and its date are one field.
    pub(super) fn widths(self) -> &'static [u8] {
        match self {
            Record::Local => &[2, 2, 2, 4, 4, 4, 4, 2, 2],
            Record::Central => &[2, 2, 2, 2, 4, 4, 4, 4, 2, 2, 2, 2, 2, 4, 4],
            Record::Descriptor | Record::BareDescriptor => &[4, 4, 4],
            Record::Descriptor64 => &[4, 8, 8],
            Record::End => &[2, 2, 2, 2, 4, 4, 2],
            Record::End64 => &[8, 2, 2, 4, 4, 8, 8, 8, 8],
            Record::Locator => &[4, 8, 4],
        }
    }

    /// Bytes in the fixed fields.
    pub(super) fn len(self) -> usize {
        self.widths().iter().map(|&width| usize::from(width)).sum()
    }

    /// The value of each of the first `N` fields.
    pub(super) fn values<const N: usize>(self, mut fields: &[u8]) -> [u64; N] {
        std::array::from_fn(|at| {
            fields.split_off(..self.widths()[at].into()).map_or(0, little_endian)
        })
    }

    pub(super) fn lengths(self, fields: &[u8]) -> Lengths {
        let [name, extra, comment] = match self {
            Record::Local => {
                let [.., name, extra] = self.values::<9>(fields);
                [name, extra, 0]
            }
            Record::Central => {
                let [.., name, extra, comment] = self.values::<11>(fields);
                [name, extra, comment]
            }
            _ => return Lengths::default(),
        };
        Lengths { name: name as usize, extra: extra as usize, comment: comment as usize }
    }

    /// Fields with these values, each capped at the largest that fits.
    fn fields(self, values: &[u64]) -> Vec<u8> {
        let capped = self.widths().iter().zip(values).flat_map(|(&width, &value)| {
            value.min(u64::MAX >> (64 - 8 * width)).to_le_bytes().into_iter().take(width.into())
        });
        capped.collect()
    }
}

/// What is known of one member.
#[derive(Default)]
struct Entry<'a> {
    offset: u64,
    /// The version needed, flags, method and time of its local header.
    common: [u64; 4],
    crc: u64,
    stored: u64,
    size: u64,
    name: &'a [u8],
    extra: Vec<u8>,
}

/// The records of a zip so far.
#[derive(Default)]
pub(super) struct Archive<'a> {
    entries: Vec<Entry<'a>>,
    /// The last local header and the last central one, as values and with their extra fields.
    local: ([u64; 9], Vec<u8>),
    central: ([u64; 15], Vec<u8>),
    /// The entry that the central header at hand describes.
    selected: Option<usize>,
    /// The run of central headers so far, and their number.
    directory: (Range<u64>, u64),
    /// What to add to an offset in the file to get the offset that the archive states. It is not 0
    /// if something was put in front of the archive.
    shift: u64,
    /// The offset of the zip64 end record.
    end64: u64,
}

impl<'a> Archive<'a> {
    /// Starts a member whose local header is at `offset`. Call it before predicting that header.
    pub(super) fn add_entry(&mut self, offset: u64, part: &Part<'_>) {
        let (sums, stored) = (part.sums(), part.bytes.len() as u64);
        let entry =
            Entry { offset, crc: sums.crc.into(), stored, size: sums.len, ..Entry::default() };
        self.entries.push(entry);
    }

    /// The entry that the next central header most likely describes.
    pub(super) fn next_listed(&self) -> u64 {
        self.selected.map_or(0, |last| last as u64 + 1)
    }

    /// Sets the entry that the next central header describes. Call it before predicting that
    /// header.
    pub(super) fn select(&mut self, entry: u64) -> Parsed<()> {
        require(entry < self.entries.len() as u64, "a zip lists a member that it lacks")?;
        self.selected = Some(entry as usize);
        Ok(())
    }

    pub(super) fn name(&self, entry: u64) -> Option<&'a [u8]> {
        self.entries.get(entry as usize).map(|entry| entry.name)
    }

    pub(super) fn selected_name(&self) -> &'a [u8] {
        self.selected.map_or(&[], |entry| self.entries[entry].name)
    }

    fn entry(&self, record: Record) -> Parsed<&Entry<'a>> {
        let entry = match record {
            Record::Central => self.selected.map(|entry| &self.entries[entry]),
            _ => self.entries.last(),
        };
        entry.ok_or(Error::Invalid("a zip does not start with a member"))
    }

    /// The predicted fixed fields of the next record.
    pub(super) fn expect(&self, record: Record) -> Parsed<Vec<u8>> {
        let &Entry { offset, common, crc, stored, size, name, .. } = self.entry(record)?;
        let (directory, count) = self.directory.clone();
        let (start, len) =
            (directory.start.wrapping_add(self.shift), directory.end - directory.start);
        Ok(match record {
            Record::Local => {
                let [version, flags, method, time, .., extra] = self.local.0;
                // A writer that leaves the checksum and sizes out, for a data descriptor or for
                // zip64, does so for every member.
                let like = |last: u64, derived| match last {
                    0 if flags & 8 != 0 => 0,
                    IN_ZIP64 => IN_ZIP64,
                    _ => derived,
                };
                let [crc, stored, size] = [(4, crc), (5, stored), (6, size)]
                    .map(|(field, derived)| like(self.local.0[field], derived));
                record.fields(&[version, flags, method, time, crc, stored, size, 0, extra])
            }
            Record::Central => {
                let ([version, flags, method, time], last) = (common, self.central.0);
                let [made_by, .., extra, comment, disk, internal, external, _] = last;
                let like = |field: usize, derived| {
                    if last[field] == IN_ZIP64 { IN_ZIP64 } else { derived }
                };
                let offset = like(14, offset.wrapping_add(self.shift));
                let (stored, size, name) = (like(6, stored), like(7, size), name.len() as u64);
                record.fields(&[
                    made_by, version, flags, method, time, crc, stored, size, name, extra, comment,
                    disk, internal, external, offset,
                ])
            }
            Record::Descriptor | Record::Descriptor64 | Record::BareDescriptor => {
                record.fields(&[crc, stored, size])
            }
            Record::End => record.fields(&[0, 0, count, count, len, start, 0]),
            Record::End64 => record.fields(&[44, 45, 45, 0, 0, count, count, len, start]),
            Record::Locator => record.fields(&[0, self.end64.wrapping_add(self.shift), 1]),
        })
    }

    /// Turns the predictable bytes of a record's extra field into constants, or turns them back. It
    /// is its own inverse.
    pub(super) fn mask(&self, record: Record, fields: &[u8], extra: &mut [u8]) {
        let Ok(entry) = self.entry(record) else { return };
        if record == Record::Central {
            let values = record.values::<15>(fields);
            let derived =
                [(7, entry.size), (6, entry.stored), (14, entry.offset.wrapping_add(self.shift))];
            let moved = derived.into_iter().filter(|&(field, _)| values[field] == IN_ZIP64);
            let zip64: Vec<u64> = moved.map(|(_, value)| value).collect();
            extra::mask(extra, &zip64, &[&entry.extra, &self.central.1]);
        } else {
            extra::mask(extra, &[entry.size, entry.stored], &[&self.local.1]);
        }
    }

    /// Records what a record really held and where it lay, for the predictions that follow.
    pub(super) fn note(
        &mut self,
        record: Record,
        place: Range<u64>,
        fields: &[u8],
        name: &'a [u8],
        extra: Vec<u8>,
    ) {
        let Some(last) = self.entries.last_mut() else { return };
        match record {
            Record::Local => {
                let values @ [version, flags, method, time, crc, _, size, ..] =
                    record.values::<9>(fields);
                // For a member that stays closed, the checksum and size cannot be worked out from
                // its content, so the stated ones are kept.
                if flags & 8 == 0 {
                    (last.crc, last.size) = (crc, if size == IN_ZIP64 { last.size } else { size });
                }
                (last.common, last.name) = ([version, flags, method, time], name);
                last.extra.clone_from(&extra);
                self.local = (values, extra);
            }
            Record::Descriptor | Record::Descriptor64 | Record::BareDescriptor => {
                [last.crc, _, last.size] = record.values(fields);
            }
            Record::Central => {
                let values @ [.., offset] = record.values::<15>(fields);
                let before = values[6..=7].iter().filter(|&&size| size == IN_ZIP64).count();
                let offset =
                    if offset == IN_ZIP64 { extra::zip64(&extra, before) } else { Some(offset) };
                if let (Some(entry), Some(offset)) = (self.selected, offset) {
                    self.shift = offset.wrapping_sub(self.entries[entry].offset);
                }
                let (run, count) = &self.directory;
                let goes_on = run.end == place.start;
                self.directory =
                    if goes_on { (run.start..place.end, count + 1) } else { (place, 1) };
                self.central = (values, extra);
            }
            Record::End64 => self.end64 = place.start,
            Record::End | Record::Locator => {}
        }
    }
}
