//! The header of a parity file, and the layout that follows from it.
//!
//! ```text
//! header = "PRTY", version 1, share, log2 of a shard's length, recovery shards in a group (u16),
//!          the file's length (u64), CRC of the file's end, CRC of all before
//! ```

use std::ops::{Range, RangeInclusive};

use super::Share;

pub(crate) const HEADER_LEN: usize = 25;
pub(super) const CRC_LEN: usize = 4;

/// So many bytes at the end of a file tell it from others, since a pack ends with its hash.
pub(crate) const END_LEN: usize = 64;

const MAGIC: [u8; 5] = *b"PRTY\x01";

/// The lengths of a shard, as powers of two: from the least that the code works on, to a sector.
const SHIFTS: RangeInclusive<u8> = 6..=12;

/// Most shards in a group. A larger group is less likely to get more than its part of random
/// damage, and takes more memory: this makes 16 MiB.
const GROUP_SHARDS: u64 = 4096;

/// Most shards that are dealt out together, which makes 1 GiB. A wider *band* survives a longer
/// stretch of damage, but is read in strides, which is slow unless the system can cache it all.
const BAND_SHARDS: u64 = 64 * GROUP_SHARDS;

/// The fewest recovery shards in a group. With two, damage may cross the border between shards.
const LEAST_RECOVERY: u64 = 2;

/// The bound on a file's length, so that no sum or product here overflows.
const MAX_LEN: u64 = 1 << 48;

/// What a parity file says of itself and of the file that it covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    /// The share that was asked for. Mending does not depend on it.
    pub share: Share,
    shift: u8,
    recovery: u16,
    /// Bytes in the file.
    pub len: u64,
    end_crc: u32,
}

/// Shards that share their recovery shards: `first`, and every `stride`th one after it.
pub(super) struct Group {
    first: u64,
    stride: u64,
    pub shards: usize,
}

impl Header {
    /// The header for a file of `len` bytes that ends with `end`.
    pub(crate) fn new(len: u64, end: &[u8], share: Share) -> Header {
        // Short shards spend the share on CRCs, and long ones waste it on small damage. The two
        // losses are about equal at the square root of the length.
        let shift = len.isqrt().next_power_of_two().ilog2() as u8;
        let shift = shift.clamp(*SHIFTS.start(), *SHIFTS.end());
        let bare = Header { share, shift, recovery: 0, len, end_crc: crc_of_end(end) };
        let room = (len * u64::from(share.percent()) / 100).saturating_sub(bare.parity_len());
        let each = (bare.groups().count() * (bare.shard_len() + CRC_LEN)) as u64;
        let recovery = (room / each.max(1)).clamp(LEAST_RECOVERY, GROUP_SHARDS) as u16;
        Header { recovery, ..bare }
    }

    /// The header at the start of `bytes`, if it is sound and of this version.
    pub(crate) fn parse(bytes: &[u8]) -> Option<Header> {
        let (&[share, shift], rest) = bytes.strip_prefix(&MAGIC)?.split_first_chunk()?;
        let (&recovery, rest) = rest.split_first_chunk()?;
        let (&len, rest) = rest.split_first_chunk()?;
        let header = Header {
            share: Share::new(share)?,
            shift,
            recovery: u16::from_le_bytes(recovery),
            len: u64::from_le_bytes(len),
            end_crc: u32::from_le_bytes(*rest.first_chunk()?),
        };
        let is_valid = bytes.starts_with(&header.to_bytes())
            && SHIFTS.contains(&shift)
            && (1..=GROUP_SHARDS).contains(&header.recovery.into())
            && (1..MAX_LEN).contains(&header.len);
        is_valid.then_some(header)
    }

    pub(super) fn to_bytes(self) -> [u8; HEADER_LEN] {
        let mut bytes = MAGIC.to_vec();
        bytes.extend([self.share.percent(), self.shift]);
        bytes.extend(self.recovery.to_le_bytes());
        bytes.extend(self.len.to_le_bytes());
        bytes.extend(self.end_crc.to_le_bytes());
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes.try_into().expect("the fields add up to the header's length")
    }

    /// Whether this was made for a file of `len` bytes that ends with `end`.
    pub(crate) fn is_of(&self, len: u64, end: &[u8]) -> bool {
        (self.len, self.end_crc) == (len, crc_of_end(end))
    }

    /// Bytes in the whole parity file.
    pub(crate) fn parity_len(&self) -> u64 {
        let groups: u64 = self.bands().map(|band| groups_in(&band)).sum();
        let frame = (2 * HEADER_LEN + CRC_LEN) as u64;
        frame + self.shards() * CRC_LEN as u64 + groups * self.group_len(0)
    }

    /// Nearly [`Header::parity_len`], and never more. It is quick even if the length is forged.
    pub(super) fn least_parity_len(&self) -> u64 {
        self.shards() * CRC_LEN as u64 + self.shards().div_ceil(GROUP_SHARDS) * self.group_len(0)
    }

    pub(super) fn shard_len(&self) -> usize {
        1 << self.shift
    }

    /// Recovery shards in each group.
    pub(super) fn recovery(&self) -> usize {
        self.recovery.into()
    }

    /// Bytes that a group of so many shards takes in the parity file.
    pub(super) fn group_len(&self, shards: usize) -> u64 {
        (shards * CRC_LEN + self.recovery() * (CRC_LEN + self.shard_len())) as u64
    }

    /// Every group, in the order of the parity file.
    pub(super) fn groups(&self) -> impl Iterator<Item = Group> {
        self.bands().flat_map(|band| {
            let stride = groups_in(&band);
            (band.start..band.start + stride).map(move |first| Group {
                first,
                stride,
                shards: (band.end - first).div_ceil(stride) as usize,
            })
        })
    }

    /// The bytes of the file in one shard of a group. Only the file's last shard may be short.
    pub(super) fn range(&self, group: &Group, place: usize) -> Range<u64> {
        let start = (group.first + place as u64 * group.stride) << self.shift;
        start..self.len.min(start + self.shard_len() as u64)
    }

    fn shards(&self) -> u64 {
        self.len.div_ceil(self.shard_len() as u64)
    }

    /// The shards of each band. The bands are as equal as they can be.
    fn bands(&self) -> impl Iterator<Item = Range<u64>> {
        let (shards, bands) = (self.shards(), self.shards().div_ceil(BAND_SHARDS));
        let border = move |band| (u128::from(shards) * u128::from(band) / u128::from(bands)) as u64;
        (0..bands).map(move |band| border(band)..border(band + 1))
    }
}

fn groups_in(band: &Range<u64>) -> u64 {
    (band.end - band.start).div_ceil(GROUP_SHARDS)
}

fn crc_of_end(end: &[u8]) -> u32 {
    crc32fast::hash(&end[end.len().saturating_sub(END_LEN)..])
}
