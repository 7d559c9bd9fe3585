//! The zlib wrapper around a DEFLATE stream.
//!
//! ```text
//! method:4 window:4 | check:5 dictionary:1 level:2 | DEFLATE | Adler-32, big-endian
//! ```

use super::Level;
use crate::codec::Error;

pub(super) const HEADER_BYTES: usize = 2;
pub(super) const TRAILER_BYTES: usize = 4;

const ADLER_MODULUS: u32 = 65521;

/// Below this, setting up the vector checksum takes longer than a plain loop.
const SHORT_CHECKSUM: usize = 32;

pub(super) fn header(level: Level) -> [u8; HEADER_BYTES] {
    match level.get() {
        0..=1 => [0x78, 0x01],
        2..=5 => [0x78, 0x5e],
        6 => [0x78, 0x9c],
        _ => [0x78, 0xda],
    }
}

pub(super) fn check_header(header: [u8; HEADER_BYTES]) -> Result<(), Error> {
    if !u16::from_be_bytes(header).is_multiple_of(31) || header[0] & 0x0f != 8 || header[0] >> 4 > 7
    {
        Err(Error::Invalid("the zlib header is wrong"))
    } else if header[1] & 0x20 != 0 {
        Err(Error::Invalid("the zlib stream needs a preset dictionary"))
    } else {
        Ok(())
    }
}

/// A running Adler-32 checksum.
#[derive(Clone, Copy)]
pub(super) struct Adler(u32);

impl Adler {
    pub(super) const EMPTY: Self = Self(1);

    pub(super) fn of(bytes: &[u8]) -> Self {
        Self::EMPTY.then(bytes)
    }

    /// The checksum once `bytes` are appended.
    pub(super) fn then(self, bytes: &[u8]) -> Self {
        if bytes.len() >= SHORT_CHECKSUM {
            let mut vector = simd_adler32::Adler32::from_checksum(self.0);
            vector.write(bytes);
            return Self(vector.finish());
        }
        let (mut sum, mut sums) = (self.0 & 0xffff, self.0 >> 16);
        for &byte in bytes {
            sum += u32::from(byte);
            sums += sum;
        }
        Self(((sums % ADLER_MODULUS) << 16) | (sum % ADLER_MODULUS))
    }

    pub(super) fn trailer(self) -> [u8; TRAILER_BYTES] {
        self.0.to_be_bytes()
    }

    pub(super) fn check(self, trailer: [u8; TRAILER_BYTES]) -> Result<(), Error> {
        let stored = u32::from_be_bytes(trailer);
        if stored == self.0 || cfg!(fuzzing) {
            Ok(())
        } else {
            Err(Error::Checksum { stored, computed: self.0 })
        }
    }
}
