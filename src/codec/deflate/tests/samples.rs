//! Seeded inputs, and the peers behind plain functions.

use crate::codec::deflate::{Compressor, Level};

/// A seeded generator (SplitMix64).
pub(crate) struct Random(pub(crate) u64);

impl Random {
    pub(crate) fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ mixed >> 31) % bound as u64) as usize
    }

    pub(crate) fn noise(&mut self, length: usize) -> Vec<u8> {
        (0..length).map(|_| self.below(256) as u8).collect()
    }

    /// Changes, drops or repeats a few bytes, more often near the ends, where headers are.
    pub(crate) fn mutated(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut bytes = bytes.to_vec();
        for _ in 0..=self.below(3) {
            let (len, near) = (bytes.len(), bytes.len().min(150));
            let at = [self.below(len), self.below(near), len - 1 - self.below(near)][self.below(3)];
            match self.below(8) {
                0 => bytes.truncate(at + 1),
                1 => drop(bytes.splice(at..at, bytes[at..len.min(at + 60)].to_vec())),
                2 => bytes[at] = [0, 0xff, b'0'][self.below(3)],
                _ => bytes[at] ^= 1 << self.below(8),
            }
        }
        bytes
    }

    /// Stretches of noise, skewed bytes, text, runs and repeats from near and far.
    pub(crate) fn mixture(&mut self, length: usize) -> Vec<u8> {
        let text = include_bytes!("../decode/table.rs");
        let mut data = vec![self.below(256) as u8];
        let scale = 4 << self.below(11);
        while data.len() < length {
            let count = 1 + self.below(scale);
            match self.below(6) {
                0 => data.extend(self.noise(count)),
                1 => data
                    .extend((0..count).map(|_| (self.below(1 << 20).trailing_zeros() * 3) as u8)),
                2 => data.extend(text.iter().skip(self.below(text.len())).take(count)),
                kind => {
                    let distance = 1 + self.below(data.len().min([20, 1000, 40_000][kind - 3]));
                    (0..count).for_each(|_| data.push(data[data.len() - distance]));
                }
            }
        }
        data.truncate(length);
        data
    }
}

pub(crate) fn levels() -> impl Iterator<Item = Level> {
    (0..).map_while(Level::new)
}

pub(crate) fn our_zlib(data: &[u8], level: Level) -> Vec<u8> {
    let mut packed = Vec::new();
    Compressor::new(level).zlib(data, &mut packed);
    packed
}

pub(crate) fn libdeflate_zlib(data: &[u8], level: Level) -> Vec<u8> {
    let mut peer =
        libdeflater::Compressor::new(libdeflater::CompressionLvl::new(level.get().into()).unwrap());
    let mut packed = vec![0; peer.zlib_compress_bound(data.len())];
    let length = peer.zlib_compress(data, &mut packed).unwrap();
    packed[..length].to_vec()
}

pub(crate) fn zlib_rs_zlib(data: &[u8], level: Level) -> Vec<u8> {
    let mut packed = vec![0; data.len() * 2 + 100];
    let config = zlib_rs::DeflateConfig::new(level.get().min(9).into());
    zlib_rs::compress_slice(&mut packed, data, config).0.to_vec()
}

pub(crate) fn libdeflate_unpack(packed: &[u8], limit: usize) -> Option<Vec<u8>> {
    let mut data = vec![0; limit];
    let length = libdeflater::Decompressor::new().zlib_decompress(packed, &mut data).ok()?;
    Some(data[..length].to_vec())
}

/// Decodes a zlib stream, or with `wrapped` false a bare DEFLATE stream.
pub(crate) fn zlib_rs_unpack(packed: &[u8], limit: usize, wrapped: bool) -> Option<Vec<u8>> {
    let mut data = vec![0; limit];
    let config = zlib_rs::InflateConfig { window_bits: if wrapped { 15 } else { -15 } };
    let (data, code) = zlib_rs::decompress_slice(&mut data, packed, config);
    (code == zlib_rs::ReturnCode::Ok).then(|| data.to_vec())
}
