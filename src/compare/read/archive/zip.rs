//! Accounts for the bytes of a zip around its members' data.
//!
//! The members come already inflated, each with the place of its data in the file. What lies
//! between two of those must be the usual records. Anything else is kept as unread.

use std::collections::BTreeMap;
use std::rc::Rc;

use bstr::ByteSlice;

use super::{Content, Listing, MEMBER_OVERHEAD, Member, keep_bytes, keep_stray};
use crate::codec::transform::Unpacked;
use crate::compare::read::{Budget, Read};
use crate::text;

/// The extra fields that hold only sizes, times, numeric owners, padding or a cipher's settings.
const LAYOUT_FIELDS: [usize; 10] =
    [0, 0x0001, 0x000a, 0x5455, 0x5855, 0x7855, 0x7875, 0x9901, 0xa220, 0xcafe];

/// In "version made by", the system whose file modes are in the external attributes.
const UNIX: u8 = 3;
const FILE_TYPE: u32 = 0o170000;
const SYMBOLIC_LINK: u32 = 0o120000;

/// A link with a longer target is taken for a file.
const LONGEST_LINK: usize = 4096;

pub(super) fn list<'a>(
    file: &'a [u8],
    unpacked: Vec<Unpacked<'a>>,
    budget: &mut Budget,
) -> Read<Listing<'a>> {
    let mut walk = Records { listing: Listing::default(), directory: BTreeMap::new(), budget };
    let mut done = 0;
    for entry in unpacked {
        walk.budget.add_value(entry.name.len(), MEMBER_OVERHEAD)?;
        walk.read(file.get(done..entry.stored.start).unwrap_or_default())?;
        done = entry.stored.end;
        walk.listing.members.push(Member {
            name: entry.name.clone(),
            is_folder: entry.name.ends_with(b"/") && entry.is_empty(),
            is_closed: entry.is_closed,
            content: Content::Unpacked(Rc::new(entry)),
            ..Member::default()
        });
    }
    walk.read(&file[done..])?;
    walk.finish()
}

struct Records<'a, 'b> {
    listing: Listing<'a>,
    /// The names in the central directory, each with its Unix mode if it has one.
    directory: BTreeMap<&'a [u8], Option<u32>>,
    budget: &'b mut Budget,
}

/// The little-endian number of two bytes at an offset.
fn short(record: &[u8], at: usize) -> Option<usize> {
    Some(u16::from_le_bytes(*record.get(at..)?.first_chunk()?).into())
}

/// Cuts a record into the fields of variable length that follow its `fixed` bytes. Their lengths
/// are listed from `lengths_at` on. It also gives the length of the whole record.
fn variable_fields<const N: usize>(
    record: &[u8],
    fixed: usize,
    lengths_at: usize,
) -> Option<([&[u8]; N], usize)> {
    let (mut fields, mut end) = ([&[][..]; N], fixed);
    for (index, field) in fields.iter_mut().enumerate() {
        *field = record.get(end..end + short(record, lengths_at + 2 * index)?)?;
        end += field.len();
    }
    Some((fields, end))
}

impl<'a> Records<'a, '_> {
    /// Reads all that lies between the data of two members, or after the last.
    fn read(&mut self, mut rest: &'a [u8]) -> Read<()> {
        while !rest.is_empty() {
            let len = match self.record(rest)? {
                Some(len) => len,
                None => {
                    let len = rest[1..].find("PK").map_or(rest.len(), |at| at + 1);
                    keep_stray(&rest[..len], &mut self.listing.unread, self.budget)?;
                    len
                }
            };
            rest = rest.get(len..).unwrap_or_default();
        }
        Ok(())
    }

    /// Applies what the central directory says to the members.
    fn finish(self) -> Read<Listing<'a>> {
        let Records { mut listing, mut directory, budget } = self;
        for member in &mut listing.members {
            let Some(Some(mode)) = directory.remove(&member.name[..]) else { continue };
            member.mode = Some(mode & !FILE_TYPE);
            if mode & FILE_TYPE == SYMBOLIC_LINK
                && !member.is_closed
                && member.len() <= LONGEST_LINK
            {
                member.kind = format!("symbolic link to {}", text::mend(member));
                member.content = Content::Empty;
            }
        }
        // Other programs go by the directory, so a name that only it has must not pass unseen.
        for name in directory.into_keys() {
            keep_bytes("names in the central directory", name, &mut listing.unread, budget)?;
        }
        Ok(listing)
    }

    /// Reads the record with which `bytes` start, if they start with one, and gives its length.
    fn record(&mut self, bytes: &'a [u8]) -> Read<Option<usize>> {
        Ok(match bytes.get(..4).unwrap_or_default() {
            // A local header is always the last thing before a member's data.
            b"PK\x03\x04" => match variable_fields(bytes, 30, 26) {
                Some(([name, extra], len)) if len == bytes.len() => {
                    self.extra_fields(name, extra).map(|()| Some(len))?
                }
                _ => None,
            },
            b"PK\x01\x02" => self.directory_entry(bytes)?,
            b"PK\x05\x06" => match variable_fields(bytes, 22, 20) {
                Some(([comment], len)) => self.comment("comment", comment).map(|()| Some(len))?,
                None => None,
            },
            // A data descriptor has sizes of four bytes or of eight.
            b"PK\x07\x08" => [16, 24]
                .into_iter()
                .find(|&len| bytes.get(len..).is_some_and(|after| after.starts_with(b"PK"))),
            // The two records that end a zip64 hold only sizes and offsets.
            b"PK\x06\x06" => Some(56),
            b"PK\x06\x07" => Some(20),
            _ => None,
        })
    }

    fn directory_entry(&mut self, bytes: &'a [u8]) -> Read<Option<usize>> {
        let Some(([name, extra, comment], len)) = variable_fields(bytes, 46, 28) else {
            return Ok(None);
        };
        let mode = short(bytes, 40).filter(|&mode| bytes[5] == UNIX && mode != 0);
        self.budget.grow(64)?;
        self.directory.insert(name, mode.map(|mode| mode as u32));
        self.extra_fields(name, extra)?;
        self.comment(&format!("comment on {}", text::mend(name)), comment)?;
        Ok(Some(len))
    }

    fn comment(&mut self, item: &str, comment: &[u8]) -> Read<()> {
        if comment.is_empty() {
            return Ok(());
        }
        keep_bytes(item, comment, &mut self.listing.unread, self.budget)
    }

    fn extra_fields(&mut self, name: &[u8], mut extra: &[u8]) -> Read<()> {
        while !extra.is_empty() {
            let len = variable_fields::<1>(extra, 4, 2).map_or(extra.len(), |(_, len)| len);
            if !LAYOUT_FIELDS.contains(&short(extra, 0).unwrap_or(0)) {
                let item = format!("extra field of {}", text::mend(name));
                keep_bytes(&item, &extra[..len], &mut self.listing.unread, self.budget)?;
            }
            extra = &extra[len..];
        }
        Ok(())
    }
}
