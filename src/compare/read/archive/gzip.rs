//! Accounts for the bytes of a gzip (RFC 1952) around its compressed text.

use std::rc::Rc;

use bstr::ByteSlice;

use super::{Content, Listing, Member, keep_bytes, keep_stray};
use crate::codec::transform::Unpacked;
use crate::compare::read::{Budget, Read};

const FIXED_HEADER: usize = 10;
const TRAILER: usize = 8;

/// The flags that say which optional fields follow the fixed header.
const HAS_EXTRA: u8 = 4;
const HAS_NAME: u8 = 8;
const HAS_COMMENT: u8 = 16;

/// The extra field of `bgzip`, which only gives the size of a block.
const BLOCK_SIZE_FIELD: &[u8] = b"BC\x02\x00";

pub(super) fn list<'a>(
    file: &'a [u8],
    unpacked: Vec<Unpacked<'a>>,
    budget: &mut Budget,
) -> Read<Listing<'a>> {
    let mut listing = Listing::default();
    for text in unpacked {
        let [extra, comment] = optional_fields(&file[..text.stored.start]).unwrap_or_default();
        let is_block_size = extra.len() == 6 && extra.starts_with(BLOCK_SIZE_FIELD);
        if !extra.is_empty() && !is_block_size {
            keep_bytes("extra field", extra, &mut listing.unread, budget)?;
        }
        if !comment.is_empty() {
            keep_bytes("comment", comment, &mut listing.unread, budget)?;
        }
        let after = file.get(text.stored.end + TRAILER..).unwrap_or_default();
        keep_stray(after, &mut listing.unread, budget)?;
        let content = Content::Unpacked(Rc::new(text));
        listing.members.push(Member { content, ..Member::default() });
    }
    Ok(listing)
}

/// The extra field and the comment. The original name, which lies between them, is layout.
fn optional_fields(header: &[u8]) -> Option<[&[u8]; 2]> {
    let (flags, mut rest) = (*header.get(3)?, header.get(FIXED_HEADER..)?);
    let mut extra = &[][..];
    if flags & HAS_EXTRA != 0 {
        let (len, after) = rest.split_first_chunk()?;
        (extra, rest) = after.split_at_checked(u16::from_le_bytes(*len).into())?;
    }
    if flags & HAS_NAME != 0 {
        rest = rest.split_once_str("\0")?.1;
    }
    Some([extra, if flags & HAS_COMMENT != 0 { rest.split_once_str("\0")?.0 } else { &[] }])
}
