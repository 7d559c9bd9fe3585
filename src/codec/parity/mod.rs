//! Parity: a few percent of extra bytes from which damage to a file can be undone.
//!
//! The file is cut into *shards*, and a CRC of each tells which ones are damaged. The shards are
//! dealt out to *groups* like cards, so that a long stretch of damage falls evenly on many groups.
//! Each group gets some *recovery shards* of a Reed-Solomon code, and each of those can stand in
//! for any one shard of its group. `docs/formats/parity.md` has the specification.
//!
//! ```text
//! parity = header, group*, CRC of all before, header
//! group  = CRC of each shard, CRC of each recovery shard, the recovery shards
//! ```
//!
//! A CRC is no proof. The caller must check whatever [`Parity::mend`] yields against a real hash.

#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
mod header;
mod mend;
#[cfg(test)]
mod tests;

use std::io::{self, Write};

use reed_solomon_simd::engine::{DefaultEngine, Engine, Naive};
use reed_solomon_simd::rate::{HighRateEncoder, RateEncoder};

use self::header::CRC_LEN;
pub(crate) use self::header::{END_LEN, HEADER_LEN, Header};

/// The vector code first spends several milliseconds on its tables. A file smaller than this is
/// done sooner without them. Both engines give the same bytes.
const WORTH_TABLES: u64 = 2 << 20;

const COUNTS_FIT: &str = "a header's counts are within the limits of the code";

/// The size of a file's parity, in percent of that file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Share(u8);

impl Share {
    pub(crate) const NONE: Share = Share(0);
    pub(crate) const DEFAULT: Share = Share(2);

    pub(crate) fn new(percent: u8) -> Option<Share> {
        (percent <= 100).then_some(Share(percent))
    }

    pub(crate) fn parse(text: &[u8]) -> Option<Share> {
        Share::new(str::from_utf8(text).ok()?.parse().ok()?)
    }

    pub(crate) fn percent(self) -> u8 {
        self.0
    }
}

/// Writes the parity of `file`, which must not be empty. It holds one group in memory.
pub(crate) fn write(file: &[u8], share: Share, output: &mut dyn Write) -> io::Result<()> {
    let header = Header::new(file.len() as u64, file, share);
    match header.len < WORTH_TABLES {
        true => write_with(Naive::new(), &header, file, output),
        false => write_with(DefaultEngine::new(), &header, file, output),
    }
}

fn write_with(
    engine: impl Engine,
    header: &Header,
    file: &[u8],
    output: &mut dyn Write,
) -> io::Result<()> {
    let (shard_len, recovery) = (header.shard_len(), header.recovery());
    let mut encoder = HighRateEncoder::new(1, recovery, shard_len, engine, None).expect(COUNTS_FIT);
    let mut whole = crc32fast::Hasher::new();
    let mut put = |bytes: &[u8]| {
        whole.update(bytes);
        output.write_all(bytes)
    };
    put(&header.to_bytes())?;
    for group in header.groups() {
        encoder.reset(group.shards, recovery, shard_len).expect(COUNTS_FIT);
        let mut record = Vec::with_capacity(header.group_len(group.shards) as usize);
        for place in 0..group.shards {
            let range = header.range(&group, place);
            let (mut shard, mut padded) = (&file[range.start as usize..range.end as usize], vec![]);
            if shard.len() < shard_len {
                padded.extend_from_slice(shard);
                padded.resize(shard_len, 0);
                shard = &padded;
            }
            record.extend(crc32fast::hash(shard).to_le_bytes());
            encoder.add_original_shard(shard).expect(COUNTS_FIT);
        }
        let encoded = encoder.encode().expect(COUNTS_FIT);
        record.extend(encoded.recovery_iter().flat_map(|it| crc32fast::hash(it).to_le_bytes()));
        encoded.recovery_iter().for_each(|shard| record.extend_from_slice(shard));
        put(&record)?;
    }
    output.write_all(&whole.finalize().to_le_bytes())?;
    output.write_all(&header.to_bytes())
}

/// The parity of some file. It may be damaged itself, and then mends less.
pub(crate) struct Parity<'a> {
    pub header: Header,
    bytes: &'a [u8],
}

impl<'a> Parity<'a> {
    /// Returns `None` unless one of the two headers is sound, and at least half of the bytes that
    /// it tells of are there. So a header cannot ask for work that is out of proportion.
    pub(crate) fn parse(bytes: &'a [u8]) -> Option<Parity<'a>> {
        let header =
            Header::parse(bytes).or_else(|| Header::parse(bytes.last_chunk::<HEADER_LEN>()?))?;
        let is_mostly_there = header.least_parity_len() / 2 <= bytes.len() as u64;
        is_mostly_there.then_some(Parity { header, bytes })
    }

    /// Whether every byte is as it was written.
    pub(crate) fn is_intact(&self) -> bool {
        let header = self.header.to_bytes();
        let body = self.bytes.strip_suffix(&header).and_then(|it| it.split_last_chunk::<CRC_LEN>());
        self.bytes.len() as u64 == self.header.parity_len()
            && body.is_some_and(|(body, crc)| crc32fast::hash(body).to_le_bytes() == *crc)
    }

    /// Whether a file of `len` bytes is near enough to the right size for [`Parity::mend`] to have
    /// a chance.
    pub(crate) fn may_mend(&self, len: u64) -> bool {
        self.header.len.saturating_sub(len) <= self.bytes.len() as u64
    }
}
