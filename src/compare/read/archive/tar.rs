//! Reads a tar as `tar -x` would: with long names, links and sparse files.
//!
//! A tar is a run of entries, each a header of 512 bytes and then its data. Some entries are no
//! files, and only extend the header of the next: GNU's `L` and `K`, and the `x` of POSIX (pax).

use std::collections::BTreeMap;
use std::io::{self, Read as _, Write};
use std::ops::Range;

use bstr::ByteSlice;
use foldhash::HashMap;

use super::{Content, Listing, MEMBER_OVERHEAD, Member, keep_bytes, keep_stray};
use crate::codec::transform::Space;
use crate::compare::read::{Flaw, Opening, Read};
use crate::text;

const BLOCK: usize = 512;
type Header = [u8; BLOCK];

const NAME: Range<usize> = 0..100;
const MODE: Range<usize> = 100..108;
const USER_ID: Range<usize> = 108..116;
const GROUP_ID: Range<usize> = 116..124;
const SIZE: Range<usize> = 124..136;
const CHECKSUM: Range<usize> = 148..156;
const TYPE: usize = 156;
const LINK: Range<usize> = 157..257;
const MAGIC: Range<usize> = 257..263;
const USER: Range<usize> = 265..297;
const GROUP: Range<usize> = 297..329;
const DEVICE: [Range<usize>; 2] = [329..337, 337..345];
const PREFIX: Range<usize> = 345..500;

/// In GNU's old header of a sparse file: the start of the map, a flag that more of the map
/// follows in blocks of its own, and the size of the file with its holes.
const SPARSE_MAP: Range<usize> = 386..482;
const MAP_GOES_ON: usize = 482;
const REAL_SIZE: Range<usize> = 483..495;

/// The most bytes of holes in one tar that are filled in with zeros. Any further sparse file is
/// read without its holes, and the places of those are kept as unread.
const MAX_FILLED: usize = 64 << 20;

/// The keys of pax that hold only times, or where the file was on its disk.
const LAYOUT_KEYS: [&str; 8] = [
    "atime",
    "ctime",
    "mtime",
    "hdrcharset",
    "LIBARCHIVE.creationtime",
    "SCHILY.dev",
    "SCHILY.ino",
    "SCHILY.nlink",
];

pub(super) fn is_tar(bytes: &[u8]) -> bool {
    bytes.first_chunk().is_some_and(has_right_checksum)
}

fn has_right_checksum(header: &Header) -> bool {
    let sum = |bytes: &[u8]| bytes.iter().map(|&byte| usize::from(byte)).sum::<usize>();
    // The checksum counts its own field as spaces.
    number(&header[CHECKSUM])
        .is_some_and(|stored| stored == sum(header) - sum(&header[CHECKSUM]) + sum(&[b' '; 8]))
}

/// A numeric field: octal digits, or with its top bit set, a big-endian number.
fn number(field: &[u8]) -> Option<usize> {
    if let [0x80, bytes @ ..] = field {
        let append = |sum: usize, &byte: &u8| Some(sum.checked_mul(256)? + usize::from(byte));
        return bytes.iter().try_fold(0, append);
    }
    match field.trim_with(|c| c == ' ' || c == '\0') {
        [] => Some(0),
        digits => usize::from_str_radix(digits.to_str().ok()?, 8).ok(),
    }
}

fn decimal(digits: &[u8]) -> Option<usize> {
    digits.to_str().ok()?.parse().ok()
}

fn up_to_nul(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.find_byte(0).unwrap_or(bytes.len())]
}

fn malformed() -> Flaw {
    Flaw::not_valid("tar", "it is cut short or malformed")
}

/// What earlier entries say about the next one.
#[derive(Default)]
struct Extensions<'a> {
    /// Each is removed when it is used, so those that are left over are the unread ones.
    values: BTreeMap<&'a [u8], &'a [u8]>,
    /// For a sparse file, the offset and the length of each stretch of data, in turn.
    sparse_map: Vec<usize>,
}

impl<'a> Extensions<'a> {
    /// Reads records such as `16 path=a/b.txt\n`, each of which starts with its own length.
    fn read_pax(&mut self, mut records: &'a [u8]) -> Option<()> {
        while records.first().is_some_and(|&byte| byte != 0) {
            let len = decimal(records.split_once_str(" ")?.0)?;
            let record = records.split_off(..len)?.strip_suffix(b"\n")?;
            match record.split_once_str(" ")?.1.split_once_str("=")? {
                (b"GNU.sparse.offset" | b"GNU.sparse.numbytes" | b"GNU.sparse.map", list) => {
                    for digits in list.split_str(",") {
                        self.sparse_map.push(decimal(digits)?);
                    }
                }
                (key, value) => drop(self.values.insert(key, value)),
            }
        }
        records.iter().all(|&byte| byte == 0).then_some(())
    }

    fn take(&mut self, key: &str) -> Option<&'a [u8]> {
        self.values.remove(key.as_bytes())
    }

    fn take_name(&mut self, header: &Header) -> Vec<u8> {
        let path = self.take("path");
        if let Some(long) = self.take("GNU.sparse.name").or(path) {
            return long.to_vec();
        }
        match (&header[MAGIC], up_to_nul(&header[PREFIX])) {
            (b"ustar\0", prefix @ [_, ..]) => [prefix, b"/", up_to_nul(&header[NAME])].concat(),
            _ => up_to_nul(&header[NAME]).to_vec(),
        }
    }

    /// Such as `ann:staff (1000:50)`.
    fn take_owner(&mut self, header: &Header) -> String {
        let [user, group] = [("uname", USER), ("gname", GROUP)]
            .map(|(key, field)| text::mend(self.take(key).unwrap_or(up_to_nul(&header[field]))));
        let [user_id, group_id] = [("uid", USER_ID), ("gid", GROUP_ID)].map(|(key, field)| {
            self.take(key).map_or(number(&header[field]), decimal).unwrap_or(0)
        });
        format!("{user}:{group} ({user_id}:{group_id})")
    }
}

struct Entries<'a, 'o, 'r> {
    rest: &'a [u8],
    listing: Listing<'a>,
    extensions: Extensions<'a>,
    /// The latest member of each name, for hard links to find.
    places: HashMap<Vec<u8>, usize>,
    filled: usize,
    opening: &'o mut Opening<'r>,
}

pub(super) fn list<'a>(file: &'a [u8], opening: &mut Opening<'_>) -> Read<Listing<'a>> {
    let (listing, extensions, places) = Default::default();
    let mut entries = Entries { rest: file, listing, extensions, places, filled: 0, opening };
    while let Some((header, after)) = entries.rest.split_first_chunk::<BLOCK>() {
        // Blocks of zeros end a tar, but another may have been appended to it.
        let is_end = header.iter().all(|&byte| byte == 0);
        if !is_end && !has_right_checksum(header) {
            break;
        }
        entries.rest = after;
        if !is_end {
            entries.read(header)?;
        }
    }
    if entries.rest.iter().any(|&byte| byte != 0) {
        return Err(malformed());
    }
    entries.keep_unused_extensions("the archive")?;
    Ok(entries.listing)
}

impl<'a> Entries<'a, '_, '_> {
    fn read(&mut self, header: &'a Header) -> Read<()> {
        if !matches!(header[TYPE], b'L' | b'K' | b'x' | b'X' | b'g') {
            return self.member(header);
        }
        let data = self.take_data(number(&header[SIZE]))?;
        match header[TYPE] {
            b'L' => drop(self.extensions.values.insert(b"path", up_to_nul(data))),
            b'K' => drop(self.extensions.values.insert(b"linkpath", up_to_nul(data))),
            b'g' => keep_bytes(
                "global header",
                data,
                &mut self.listing.unread,
                &mut self.opening.budget,
            )?,
            _ => {
                // A record of a few bytes becomes an entry of a map.
                self.opening.budget.borrow(8 * data.len())?;
                self.extensions.read_pax(data).ok_or_else(malformed)?
            }
        }
        Ok(())
    }

    /// Takes an entry's data, and the padding after it.
    fn take_data(&mut self, size: Option<usize>) -> Read<&'a [u8]> {
        let data = size.and_then(|size| self.rest.split_off(..size)).ok_or_else(malformed)?;
        let padding = data.len().next_multiple_of(BLOCK) - data.len();
        let padding = self.rest.split_off(..padding).ok_or_else(malformed)?;
        keep_stray(padding, &mut self.listing.unread, &mut self.opening.budget)?;
        Ok(data)
    }

    fn member(&mut self, header: &'a Header) -> Read<()> {
        let name = self.extensions.take_name(header);
        let link = self.extensions.take("linkpath").unwrap_or(up_to_nul(&header[LINK]));
        self.opening.budget.add_value(2 * name.len() + link.len(), MEMBER_OVERHEAD)?;
        let content = self.content(header, &text::mend(&name))?;
        let mut member = Member {
            kind: kind(header, &text::mend(link)),
            mode: number(&header[MODE]).map(|mode| mode as u32 & 0o7777),
            owner: Some(self.extensions.take_owner(header)),
            name,
            content,
            ..Member::default()
        };
        member.is_folder =
            member.is_empty() && (header[TYPE] == b'5' || member.name.ends_with(b"/"));
        if header[TYPE] == b'1'
            && member.is_empty()
            && let Some(&target) = self.places.get(link)
        {
            let target = &self.listing.members[target];
            // Each link is compared and searched as a file, so many links to one take long.
            self.opening.budget.count(0, target.len())?;
            member.content = target.content.clone();
        }
        self.keep_unused_extensions(&text::mend(&member.name))?;
        self.places.insert(member.name.clone(), self.listing.members.len());
        self.listing.members.push(member);
        Ok(())
    }

    fn keep_unused_extensions(&mut self, name: &str) -> Read<()> {
        for (key, value) in std::mem::take(&mut self.extensions).values {
            let key = text::mend(key);
            if !LAYOUT_KEYS.contains(&&*key) {
                let item = format!("{key} of {name}");
                keep_bytes(&item, value, &mut self.listing.unread, &mut self.opening.budget)?;
            }
        }
        Ok(())
    }

    fn content(&mut self, header: &Header, name: &str) -> Read<Content<'a>> {
        let mut real_size = None;
        if header[TYPE] == b'S' {
            self.read_old_sparse_map(header).ok_or_else(malformed)?;
            real_size = number(&header[REAL_SIZE]);
        }
        let size = self.extensions.take("size").map_or(number(&header[SIZE]), decimal);
        let mut data = self.take_data(size)?;
        let [size_v0, size_v1, major, ..] = ["size", "realsize", "major", "minor", "numblocks"]
            .map(|key| self.extensions.take(&format!("GNU.sparse.{key}")));
        if major == Some(b"1") {
            self.opening.budget.borrow(8 * data.len().min(64 << 20))?;
            data = self.read_leading_sparse_map(data).ok_or_else(malformed)?;
        }
        match real_size.or(size_v1.or(size_v0).and_then(decimal)) {
            Some(real_size) => self.fill_holes(data, real_size, name),
            None => Ok(Content::Borrowed(data)),
        }
    }

    fn read_old_sparse_map(&mut self, header: &Header) -> Option<()> {
        let (mut fields, mut goes_on) = (&header[SPARSE_MAP], header[MAP_GOES_ON] != 0);
        loop {
            for field in fields.chunks_exact(12).take_while(|field| field[0] != 0) {
                self.extensions.sparse_map.push(number(field)?);
            }
            if !goes_on {
                return Some(());
            }
            let block = self.rest.split_off(..BLOCK)?;
            (fields, goes_on) = (&block[..504], block[504] != 0);
        }
    }

    /// In version 1 of GNU's pax format, the data starts with the map: the number of stretches,
    /// and then two numbers for each, one to a line. It gives the data that follows.
    fn read_leading_sparse_map(&mut self, data: &'a [u8]) -> Option<&'a [u8]> {
        let mut rest = data;
        let mut next = || {
            let digits;
            (digits, rest) = rest.split_once_str("\n")?;
            decimal(digits)
        };
        for _ in 0..next().filter(|&stretches| stretches < 1 << 24)? {
            self.extensions.sparse_map.extend([next()?, next()?]);
        }
        data.get((data.len() - rest.len()).next_multiple_of(BLOCK)..)
    }

    fn fill_holes(&mut self, data: &'a [u8], real_size: usize, name: &str) -> Read<Content<'a>> {
        let map = std::mem::take(&mut self.extensions.sparse_map);
        let holes = real_size.checked_sub(data.len()).ok_or_else(malformed)?;
        if holes > MAX_FILLED - self.filled {
            let item =
                self.listing.unread.item(&format!("holes of {name}"), &mut self.opening.budget)?;
            map.iter().chain([&real_size]).for_each(|&it| _ = item.add((it as u64).to_le_bytes()));
            return Ok(Content::Borrowed(data));
        }
        self.filled += holes;
        let stretches = stretches(&map, data, real_size).ok_or_else(malformed)?;
        let mut whole = self.opening.room.buffer();
        let written = stretches.into_iter().try_for_each(|(hole, data)| {
            io::copy(&mut io::repeat(0).take(hole as u64), &mut whole)?;
            whole.write_all(data)
        });
        let whole = written.and_then(|()| whole.finish());
        whole.map(Content::Made).map_err(|error| self.opening.buffer_failure(error))
    }
}

/// A sparse file as the length of each hole and the data after it, if the map fits the data.
fn stretches<'a>(map: &[usize], mut data: &'a [u8], size: usize) -> Option<Vec<(usize, &'a [u8])>> {
    let (mut stretches, mut end) = (Vec::new(), 0);
    for &[offset, len] in map.as_chunks().0.iter().chain([&[size, 0]]) {
        stretches.push((offset.checked_sub(end)?, data.split_off(..len)?));
        end = offset.checked_add(len)?;
    }
    data.is_empty().then_some(stretches)
}

/// As [`Member::kind`].
fn kind(header: &Header, link: &str) -> String {
    let [major, minor] = DEVICE.map(|field| number(&header[field]).unwrap_or(0));
    match header[TYPE] {
        0 | b'0' | b'5' | b'7' | b'S' => String::new(),
        b'1' => format!("hard link to {link}"),
        b'2' => format!("symbolic link to {link}"),
        b'3' => format!("character device {major},{minor}"),
        b'4' => format!("block device {major},{minor}"),
        b'6' => "named pipe".to_owned(),
        other => format!("entry of type {}", other.escape_ascii()),
    }
}
