//! The header of one entry in a pack.
//!
//! ```text
//! entry    = mtttssss, (msssssss)*, base?, zlib stream
//!            m: more size bytes follow; t: type; s: inflated size, lowest bits first
//! type     = 1 commit, 2 tree, 3 blob, 4 tag, 6 delta by distance, 7 delta by id
//! distance = 7 bits a byte, highest first, with 1 added before each shift
//! ```

use crate::codec::varint;
use crate::object::{HashKind, Kind, ObjectId};

/// What an entry's zlib stream holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    Whole(Kind),
    /// A delta against the entry at this offset.
    DeltaAt(u64),
    /// A delta against this object of the same pack.
    DeltaOf(ObjectId),
}

/// A parsed entry header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    pub form: Form,
    /// Bytes that the stream inflates to.
    pub size: u64,
    /// Bytes in the header.
    pub header_len: usize,
}

impl Entry {
    /// Parses the entry that starts `bytes` and lies at `offset` of its pack.
    #[inline(always)]
    pub(crate) fn parse(bytes: &[u8], offset: u64, hash: HashKind) -> Option<Entry> {
        let mut rest = bytes;
        let first = *rest.split_off_first()?;
        let (mut byte, mut size, mut shift) = (first, u64::from(first & 15), 4);
        while byte >= 0x80 {
            byte = *rest.split_off_first().filter(|_| shift <= 57)?;
            size |= u64::from(byte & 0x7f) << shift;
            shift += 7;
        }
        let form = match first >> 4 & 7 {
            number @ 1..=4 => Form::Whole(Kind::ALL[usize::from(number - 1)]),
            6 => {
                let distance = varint::read_offset(&mut rest).filter(|&distance| distance > 0)?;
                Form::DeltaAt(offset.checked_sub(distance)?)
            }
            7 => Form::DeltaOf(ObjectId::new(rest.split_off(..hash.id_len())?)),
            _ => return None,
        };
        Some(Entry { form, size, header_len: bytes.len() - rest.len() })
    }
}

/// Appends the header of an entry that will lie at `offset`.
pub(super) fn write_header(form: Form, size: u64, offset: u64, out: &mut Vec<u8>) {
    let number = match form {
        Form::Whole(kind) => kind as u8 + 1,
        Form::DeltaAt(_) => 6,
        Form::DeltaOf(_) => 7,
    };
    out.push(u8::from(size > 15) << 7 | number << 4 | size as u8 & 15);
    if size > 15 {
        varint::put(out, size >> 4);
    }
    match form {
        Form::Whole(_) => {}
        Form::DeltaOf(id) => out.extend_from_slice(id.as_bytes()),
        Form::DeltaAt(base) => varint::put_offset(out, offset - base),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headers_parse_back_at_every_width() {
        let offset = 1 << 45;
        for value in (0..45).flat_map(|bit| [(1 << bit) + 127, (1 << bit) + 128, 1 << bit]) {
            for form in [Form::Whole(Kind::Tag), Form::DeltaAt(offset - value)] {
                let mut bytes = Vec::new();
                write_header(form, value - 1, offset, &mut bytes);
                let entry = Entry { form, size: value - 1, header_len: bytes.len() };
                assert_eq!(Entry::parse(&bytes, offset, HashKind::Sha1), Some(entry));
            }
        }
    }
}
