//! Undoes damage to a file from its parity, one group at a time.

use std::io::{self, Read, Seek, SeekFrom, Write};

use reed_solomon_simd::engine::{DefaultEngine, Engine, Naive};
use reed_solomon_simd::rate::{HighRateDecoder, RateDecoder};

use super::header::{CRC_LEN, HEADER_LEN};
use super::{COUNTS_FIT, Parity, WORTH_TABLES};

/// The polynomial of CRC-32, with its bits reversed as the register holds them.
const POLYNOMIAL: u32 = 0xedb8_8320;

impl Parity<'_> {
    /// Overwrites the damaged shards of `file` with what they held, as far as it can. The file
    /// must have the length that the header gives, with zeros for whatever is lost.
    ///
    /// This does not say whether it succeeded. A shard that fails its CRC may be sound, since the
    /// damage may be in the CRC, and only the file's own hash can tell.
    pub(crate) fn mend(&self, file: &mut (impl Read + Write + Seek)) -> io::Result<()> {
        let (header, mut rest) = (&self.header, self.bytes.get(HEADER_LEN..).unwrap_or_default());
        let (shard_len, mut shards) = (header.shard_len(), Vec::new());
        for group in header.groups() {
            let record;
            (record, rest) = rest.split_at(rest.len().min(header.group_len(group.shards) as usize));
            shards.clear();
            shards.resize(group.shards * shard_len, 0);
            for (place, shard) in shards.chunks_mut(shard_len).enumerate() {
                let range = header.range(&group, place);
                file.seek(SeekFrom::Start(range.start))?;
                file.read_exact(&mut shard[..(range.end - range.start) as usize])?;
            }
            for place in self.mend_group(record, &mut shards) {
                let range = header.range(&group, place);
                file.seek(SeekFrom::Start(range.start))?;
                file.write_all(&shards[place * shard_len..][..(range.end - range.start) as usize])?;
            }
        }
        Ok(())
    }

    /// Mends the `shards` of a group from its `record` in the parity file, which may be cut short.
    /// Returns the places of those that failed their CRCs.
    fn mend_group(&self, record: &[u8], shards: &mut [u8]) -> Vec<usize> {
        let shard_len = self.header.shard_len();
        let count = shards.len() / shard_len;
        let split = record.split_at_checked((count + self.header.recovery()) * CRC_LEN);
        let Some((crcs, recovery)) = split else { return Vec::new() };
        let crcs = crcs.as_chunks::<CRC_LEN>().0;
        let error = |at: usize, shard: &[u8]| crc32fast::hash(shard) ^ u32::from_le_bytes(crcs[at]);
        let recovery = recovery.chunks_exact(shard_len).enumerate();
        let recovery = Vec::from_iter(recovery.filter(|(at, shard)| error(count + at, shard) == 0));

        let places = shards.chunks(shard_len).enumerate();
        let damaged = Vec::from_iter(places.filter(|(at, it)| error(*at, it) != 0).map(|it| it.0));
        let mut lost = damaged.clone();
        // Other damage can look like one flipped bit, so this guess is made only if it is needed.
        if lost.len() > recovery.len() {
            lost.retain(|&place| {
                let shard = &mut shards[place * shard_len..][..shard_len];
                let bit = flipped_bit(error(place, shard), shard_len);
                bit.inspect(|bit| shard[bit / 8] ^= 1 << (bit % 8)).is_none()
            });
        }
        if (1..=recovery.len()).contains(&lost.len()) {
            match self.header.len < WORTH_TABLES {
                true => self.rebuild(Naive::new(), shards, &lost, &recovery),
                false => self.rebuild(DefaultEngine::new(), shards, &lost, &recovery),
            }
        }
        damaged
    }

    /// Works out the `lost` shards from the others, and from at least as many `recovery` shards.
    fn rebuild(
        &self,
        engine: impl Engine,
        shards: &mut [u8],
        lost: &[usize],
        recovery: &[(usize, &[u8])],
    ) {
        let shard_len = self.header.shard_len();
        let count = shards.len() / shard_len;
        let mut decoder =
            HighRateDecoder::new(count, self.header.recovery(), shard_len, engine, None)
                .expect(COUNTS_FIT);
        for (place, shard) in shards.chunks(shard_len).enumerate() {
            if lost.binary_search(&place).is_err() {
                decoder.add_original_shard(place, shard).expect(COUNTS_FIT);
            }
        }
        for &(place, shard) in recovery {
            decoder.add_recovery_shard(place, shard).expect(COUNTS_FIT);
        }
        for (place, shard) in decoder.decode().expect(COUNTS_FIT).restored_original_iter() {
            shards[place * shard_len..][..shard_len].copy_from_slice(shard);
        }
    }
}

/// The one bit of `len` bytes whose flip changes their CRC by `error`, if there is such a bit.
///
/// A flip changes the CRC by an amount that depends only on how far from the end it is. So this
/// feeds a single set bit to the CRC's register, and then zeros until the register holds `error`.
fn flipped_bit(error: u32, len: usize) -> Option<usize> {
    let mut register = 1u32;
    (0..len * 8).rev().find(|_| {
        register = (register >> 1) ^ (POLYNOMIAL * (register & 1));
        register == error
    })
}
