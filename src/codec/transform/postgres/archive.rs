//! Reads the custom format of `pg_dump`: a head with the table of contents, and blocks of data.
//!
//! ```text
//! dump   = "PGDMP", version: 3 bytes, bytes in an int, bytes in an offset, 1, compression,
//!          date: 7 ints, 3 strings, count: int, entry*, block*
//! block  = 1, entry's id: int, chunks | 3, entry's id: int, (object's id: int, chunks)*, 0: int
//! chunks = (length: int, bytes)*, 0: int
//! int    = 1 if it is negative or else 0, its size with the lowest byte first
//! string = length: int, bytes                           a negative length stands for none
//! ```
//!
//! A view depends on what is read here, so a dump that is read today must always be read the same.

use std::ops::{Range, RangeInclusive};

use super::super::MAX_PARTS;
use super::super::recipe::little_endian;
use crate::codec::varint::Cursor;
use crate::codec::{Error, Parsed, require};

const MAGIC: &[u8] = b"PGDMP";
const CUSTOM_FORMAT: u8 = 1;

/// The minor versions of the format that PostgreSQL 9.0 to 18 write.
const VERSIONS: RangeInclusive<u8> = 12..=16;
const WITH_ACCESS_METHOD: u8 = 14;
const WITH_ALGORITHM: u8 = 15;
const WITH_RELATION_KIND: u8 = 16;

const TABLE_BLOCK: u8 = 1;
const OBJECTS_BLOCK: u8 = 3;

/// The state of an entry's offset, if that was filled in. A dump to a pipe has none that are.
const OFFSET_IS_SET: u8 = 2;
const NO_BLOCK: u8 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Compression {
    None,
    Zlib,
    Lz4,
    Zstd,
}

/// One thing in the database, such as a table's definition, or its rows.
#[cfg_attr(not(feature = "data"), expect(dead_code, reason = "only searching needs it all"))]
pub(crate) struct Entry<'a> {
    pub id: u64,
    /// Such as `TABLE` or `TABLE DATA`.
    pub kind: &'a [u8],
    pub schema: &'a [u8],
    pub name: &'a [u8],
    /// The SQL that creates it.
    pub definition: &'a [u8],
    /// The `COPY` command that its rows follow, if they do.
    pub copy: &'a [u8],
    pub owner: &'a [u8],
    pub tablespace: &'a [u8],
    pub access_method: &'a [u8],
    /// Whether a block should follow that has its rows or large objects.
    pub has_block: bool,
    /// Where the head has the offset of its block, if it has that.
    pub(super) offset_field: Option<Range<usize>>,
}

impl Entry<'_> {
    /// Its name, after that of its schema if it is in one.
    pub(crate) fn full_name(&self) -> Vec<u8> {
        bstr::join(".", [self.schema, self.name].into_iter().filter(|part| !part.is_empty()))
    }
}

/// The rows of a table, or one large object, as they lie in the dump.
pub(crate) struct Data<'a> {
    /// The id of its entry.
    pub entry: u64,
    /// The id of the large object, if it is one.
    pub object: Option<u64>,
    /// Where its block starts, if it is the first in that.
    pub(super) block: Option<usize>,
    /// Its chunks, with their lengths and the zero after them.
    pub(super) place: Range<usize>,
    chunks: Reader<'a>,
}

impl<'a> Data<'a> {
    pub(crate) fn chunks(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let mut reader = self.chunks;
        std::iter::from_fn(move || reader.chunk().ok()?)
    }
}

pub(crate) struct Dump<'a> {
    pub compression: Compression,
    pub entries: Vec<Entry<'a>>,
    /// That of all the blocks that are whole, in order.
    pub data: Vec<Data<'a>>,
    /// Where those blocks end. In a sound dump that is its end.
    #[cfg_attr(not(feature = "data"), expect(dead_code, reason = "only searching needs it"))]
    pub end: usize,
    pub(super) head_len: usize,
    pub(super) int_size: usize,
    pub(super) offset_size: usize,
}

/// Whether `bytes` start like a dump in the custom format, of any version.
pub(crate) fn is_dump(bytes: &[u8]) -> bool {
    bytes.starts_with(MAGIC) && bytes.get(10) == Some(&CUSTOM_FORMAT)
}

impl<'a> Dump<'a> {
    pub(crate) fn read(bytes: &'a [u8]) -> Parsed<Dump<'a>> {
        require(is_dump(bytes), "it does not start like a dump")?;
        let (version, int_size, offset_size) = (bytes[6], bytes[8].into(), bytes[9].into());
        let is_known = bytes[5] == 1 && VERSIONS.contains(&version);
        require(is_known, "its version of the format is not one of PostgreSQL 9.0 to 18")?;
        let sizes_fit = [int_size, offset_size].iter().all(|size| (4..=8).contains(size));
        require(sizes_fit, "its numbers have an unknown size")?;
        let mut reader = Reader { input: Cursor::new(bytes), int_size };
        reader.input.take(11)?;
        let compression = match version {
            ..WITH_ALGORITHM if reader.int()?.1 == 0 => Compression::None,
            ..WITH_ALGORITHM => Compression::Zlib,
            _ => {
                use Compression::*;
                [None, Zlib, Lz4, Zstd][reader.input.up_to(3)?]
            }
        };
        reader.input.take(7 * (1 + int_size))?;
        let [_database, _server_version, _own_version] = reader.strings()?;
        let count = reader.natural()?;
        too_many(count as usize)?;
        let entries = (0..count).map(|_| reader.entry(version, offset_size));
        let entries = entries.collect::<Parsed<_>>()?;

        let (head_len, mut data) = (reader.input.at, Vec::new());
        let (mut end, mut whole) = (head_len, 0);
        while reader.block(&mut data).is_ok() {
            (end, whole) = (reader.input.at, data.len());
        }
        too_many(data.len())?;
        data.truncate(whole);
        Ok(Dump { compression, entries, data, end, head_len, int_size, offset_size })
    }
}

fn too_many(count: usize) -> Parsed<()> {
    if count > MAX_PARTS { Err(Error::TooLarge { limit: MAX_PARTS as u64 }) } else { Ok(()) }
}

#[derive(Clone, Copy)]
struct Reader<'a> {
    input: Cursor<'a>,
    int_size: usize,
}

impl<'a> Reader<'a> {
    /// Whether it is negative, and its size.
    fn int(&mut self) -> Parsed<(bool, u64)> {
        Ok((self.input.byte()? != 0, little_endian(self.input.take(self.int_size)?)))
    }

    fn natural(&mut self) -> Parsed<u64> {
        let (is_negative, number) = self.int()?;
        require(!is_negative, "a count is negative").map(|()| number)
    }

    fn bytes(&mut self, len: u64) -> Parsed<&'a [u8]> {
        self.input.take(len.try_into().or(Err(Error::Truncated))?)
    }

    fn string(&mut self) -> Parsed<Option<&'a [u8]>> {
        let (is_absent, len) = self.int()?;
        (!is_absent).then(|| self.bytes(len)).transpose()
    }

    /// Some strings, of which those that are absent are empty.
    fn strings<const N: usize>(&mut self) -> Parsed<[&'a [u8]; N]> {
        let mut strings = [&[][..]; N];
        for string in &mut strings {
            *string = self.string()?.unwrap_or_default();
        }
        Ok(strings)
    }

    fn entry(&mut self, version: u8, offset_size: usize) -> Parsed<Entry<'a>> {
        let (id, _has_data) = (self.natural()?, self.int()?);
        let [_catalog, _oid, name, kind] = self.strings()?;
        let _section = self.int()?;
        let [definition, _drop, copy, schema, tablespace] = self.strings()?;
        let [access_method] =
            if version >= WITH_ACCESS_METHOD { self.strings()? } else { [&[][..]] };
        (version >= WITH_RELATION_KIND).then(|| self.int()).transpose()?;
        let [owner, _has_oids] = self.strings()?;
        while let Some(_dependency) = self.string()? {}
        let (state, start) = (self.input.byte()?, self.input.at);
        self.input.take(offset_size)?;
        let offset_field = (state == OFFSET_IS_SET).then_some(start..self.input.at);
        Ok(Entry {
            id,
            kind,
            schema,
            name,
            definition,
            copy,
            owner,
            tablespace,
            access_method,
            has_block: state != NO_BLOCK,
            offset_field,
        })
    }

    /// The next chunk, or `None` for the zero after the last.
    fn chunk(&mut self) -> Parsed<Option<&'a [u8]>> {
        let len = self.natural()?;
        (len > 0).then(|| self.bytes(len)).transpose()
    }

    /// Adds what the next block holds to `data`.
    fn block(&mut self, data: &mut Vec<Data<'a>>) -> Parsed<()> {
        let mut block = Some(self.input.at);
        let (kind, entry) = (self.input.byte()?, self.natural()?);
        require(matches!(kind, TABLE_BLOCK | OBJECTS_BLOCK), "a block is of an unknown kind")?;
        loop {
            let object = match (kind == OBJECTS_BLOCK).then(|| self.int()).transpose()? {
                Some((_, 0)) => return Ok(()),
                // An id has no sign, but is written as if it had.
                Some((true, size)) => Some((size as u32).wrapping_neg().into()),
                id => id.map(|(_, id)| id),
            };
            let chunks = *self;
            while self.chunk()?.is_some() {}
            let place = chunks.input.at..self.input.at;
            data.push(Data { entry, object, block: block.take(), place, chunks });
            too_many(data.len())?;
            if kind == TABLE_BLOCK {
                return Ok(());
            }
        }
    }
}
