//! A page's header, and where the page's bytes lie.

use super::thrift::Value;
use super::{MAX_PAGE, MAX_PAGE_ENTRIES};
use crate::codec::varint::Cursor;
use crate::codec::{Error, Parsed, require};

const INCOMPLETE: Error = Error::Invalid("a page's header lacks a field that is required");

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum PageKind {
    Dictionary,
    /// Its levels are compressed with its values.
    Data,
    /// Its levels come first, and are not compressed.
    DataV2,
}

/// How the values of a page are written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Encoding {
    Plain,
    /// Indexes into the chunk's dictionary, in [runs](super::hybrid).
    Indexes,
    /// Booleans in runs.
    Runs,
    /// Integers as [deltas](super::deltas).
    Deltas,
    /// The lengths of strings as deltas, and then their bytes.
    DeltaLengths,
    /// How much each string shares with the one before, as deltas, and the rest as above.
    DeltaPrefixes,
    /// The first byte of every value, then the second byte of every value, and so on.
    SplitBytes,
    Unknown,
}

/// What a header says of how a page is written. None of it depends on the page's values.
#[derive(Clone, Copy)]
pub(crate) struct Header<'a> {
    /// Parquet's `PageHeader`.
    pub whole: Value<'a>,
    /// The structure in it that is only for this kind of page.
    pub details: Value<'a>,
    pub kind: PageKind,
    pub encoding: Encoding,
}

impl<'a> Header<'a> {
    /// The header with which `bytes` start.
    pub(crate) fn parse(bytes: &'a [u8]) -> Parsed<Self> {
        let whole = Value::structure(bytes)?;
        let (kind, details, encoding) = match whole.count(1) {
            Some(0) => (PageKind::Data, 5, 2),
            Some(2) => (PageKind::Dictionary, 7, 2),
            Some(3) => (PageKind::DataV2, 8, 4),
            _ => return Err(Error::Invalid("a page is of an unknown kind")),
        };
        let details = whole.field(details).ok_or(INCOMPLETE)?;
        let encoding = match details.count(encoding).ok_or(INCOMPLETE)? {
            0 => Encoding::Plain,
            2 if kind == PageKind::Dictionary => Encoding::Plain,
            2 | 8 => Encoding::Indexes,
            3 => Encoding::Runs,
            5 => Encoding::Deltas,
            6 => Encoding::DeltaLengths,
            7 => Encoding::DeltaPrefixes,
            9 => Encoding::SplitBytes,
            _ => Encoding::Unknown,
        };
        Ok(Header { whole, details, kind, encoding })
    }
}

/// A page as it lies in the file.
#[derive(Clone, Copy)]
pub(crate) struct Page<'a> {
    pub header: Header<'a>,
    pub entries: usize,
    /// All that follows the header.
    pub body: &'a [u8],
    /// The repetition and the definition levels, if they are not part of `stored`.
    pub levels: [&'a [u8]; 2],
    pub stored: &'a [u8],
    /// Whether the chunk's codec applies to `stored`.
    pub is_compressed: bool,
    /// The length of the *text*: what `stored` decompresses to.
    pub text_len: usize,
}

impl<'a> Page<'a> {
    pub(crate) fn take(input: &mut Cursor<'a>) -> Parsed<Self> {
        let header = Header::parse(input.rest())?;
        input.take(header.whole.bytes.len())?;
        let body = input.take(header.whole.count(3).ok_or(INCOMPLETE)?)?;
        let mut rest = Cursor::new(body);
        let (mut levels, mut is_compressed) = ([&[][..]; 2], true);
        if header.kind == PageKind::DataV2 {
            let mut take = |id| rest.take(header.details.count(id).ok_or(INCOMPLETE)?);
            levels = [take(6)?, take(5)?];
            is_compressed = header.details.field(7).and_then(Value::flag).unwrap_or(true);
        }
        let text_len = header.whole.count(2).and_then(|len| len.checked_sub(rest.at));
        let (text_len, stored) = (text_len.ok_or(INCOMPLETE)?, rest.rest());
        let entries = header.details.count(1).ok_or(INCOMPLETE)?;
        require(text_len + rest.at <= MAX_PAGE, "a page is over the limit of 128 MiB")?;
        require(entries <= MAX_PAGE_ENTRIES, "a page is over the limit of 8 million values")?;
        is_compressed &= !stored.is_empty();
        Ok(Page { header, entries, body, levels, stored, is_compressed, text_len })
    }
}
