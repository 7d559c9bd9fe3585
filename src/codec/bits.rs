//! Reads and writes bit fields, least significant bit first, a word at a time.

/// The eight bytes at `position`, little-endian, with zeros past the end of `bytes`.
#[inline(always)]
pub(crate) fn word_at(bytes: &[u8], position: usize) -> u64 {
    match bytes.get(position..position.wrapping_add(8)).and_then(|word| word.first_chunk()) {
        Some(word) => u64::from_le_bytes(*word),
        None => partial_word_at(bytes, position),
    }
}

#[cold]
#[inline(always)]
fn partial_word_at(bytes: &[u8], position: usize) -> u64 {
    let rest = bytes.get(position..).unwrap_or_default();
    match bytes.last_chunk() {
        Some(last) => u64::from_le_bytes(*last).unbounded_shr(64 - 8 * rest.len() as u32),
        None => rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
    }
}

/// The lowest `count` bits of `word`; `count` is under 64.
#[inline(always)]
pub(crate) fn low_bits(word: u64, count: u32) -> u64 {
    word & ((1 << count) - 1)
}

/// Reads bit fields from a slice.
///
/// Reading past the end yields zeros, so a decoder checks [`Self::overran`] once
/// for a whole symbol or header instead of once for each field.
#[derive(Clone, Copy)]
pub(crate) struct BitReader<'a> {
    input: &'a [u8],
    /// The first byte that `count` does not cover.
    next: usize,
    bits: u64,
    count: u32,
}

impl<'a> BitReader<'a> {
    /// A reader at the first bit of `input`.
    pub(crate) fn new(input: &'a [u8]) -> Self {
        Self { input, next: 0, bits: 0, count: 0 }
    }

    /// All the input, read or not.
    #[inline]
    pub(crate) fn input(&self) -> &'a [u8] {
        self.input
    }

    /// How many bits have been consumed.
    #[inline(always)]
    pub(crate) fn position(&self) -> u64 {
        self.next as u64 * 8 - u64::from(self.count)
    }

    /// Moves to a position counted in bits.
    #[inline(always)]
    pub(crate) fn seek(&mut self, position: u64) {
        (self.next, self.bits, self.count) = ((position / 8) as usize, 0, 0);
        self.refill();
        self.consume((position % 8) as u32);
    }

    /// Whether more bits were consumed than the input holds.
    #[inline(always)]
    pub(crate) fn overran(&self) -> bool {
        self.position() > self.input.len() as u64 * 8
    }

    /// Makes at least 56 bits available to [`Self::peek`] and [`Self::take`].
    #[inline(always)]
    pub(crate) fn refill(&mut self) {
        self.bits |= word_at(self.input, self.next) << self.count;
        self.next += (63 - self.count as usize) / 8;
        self.count |= 56;
    }

    /// The available bits, the next one lowest.
    #[inline(always)]
    pub(crate) fn peek(&self) -> u64 {
        self.bits
    }

    /// Drops `count` of the available bits.
    #[inline(always)]
    pub(crate) fn consume(&mut self, count: u32) {
        self.bits >>= count;
        self.count -= count;
    }

    /// Consumes and returns `count` of the available bits, at most 32.
    #[inline(always)]
    pub(crate) fn take(&mut self, count: u32) -> u32 {
        let field = low_bits(self.bits, count) as u32;
        self.consume(count);
        field
    }

    /// Refills, then takes `count` bits, at most 32.
    #[inline(always)]
    pub(crate) fn read(&mut self, count: u32) -> u32 {
        self.refill();
        self.take(count)
    }
}

/// Appends bit fields to a vector. [`Self::align`] writes the last partial byte.
pub(crate) struct BitWriter<'a> {
    out: &'a mut Vec<u8>,
    bits: u64,
    /// Under 8 between calls.
    count: u32,
}

impl<'a> BitWriter<'a> {
    /// A writer that appends to `out`.
    pub(crate) fn new(out: &'a mut Vec<u8>) -> Self {
        Self { out, bits: 0, count: 0 }
    }

    /// How many bits of the current byte are used.
    pub(crate) fn partial_bits(&self) -> u32 {
        self.count
    }

    /// Writes `value`, which fits in `count` bits, at most 32.
    #[inline]
    pub(crate) fn write(&mut self, value: u32, count: u32) {
        self.bits |= u64::from(value) << self.count;
        self.count += count;
        let length = self.out.len() + self.count as usize / 8;
        self.out.extend_from_slice(&self.bits.to_le_bytes());
        self.out.truncate(length);
        self.bits >>= self.count & !7;
        self.count &= 7;
    }

    /// Pads with zero bits to the end of the byte.
    pub(crate) fn align(&mut self) {
        if self.count > 0 {
            self.out.push(self.bits as u8);
            (self.bits, self.count) = (0, 0);
        }
    }

    /// Aligns, then writes whole bytes.
    pub(crate) fn write_bytes(&mut self, bytes: &[u8]) {
        self.align();
        self.out.extend_from_slice(bytes);
    }

    /// Lets `write` put up to `bits` bits into room made once, which suits a hot loop.
    #[inline(always)]
    pub(crate) fn burst(&mut self, bits: usize, write: impl FnOnce(&mut Burst)) {
        let start = self.out.len();
        self.out.resize(start + bits / 8 + 16, 0);
        let mut burst = Burst { room: &mut self.out[start..], bits: self.bits, count: self.count };
        write(&mut burst);
        burst.flush();
        (self.bits, self.count) = (burst.bits, burst.count);
        let unused = burst.room.len();
        self.out.truncate(self.out.len() - unused);
    }
}

/// A [`BitWriter`] whose room is already made and whose user says when to flush.
pub(crate) struct Burst<'a> {
    room: &'a mut [u8],
    bits: u64,
    count: u32,
}

impl Burst<'_> {
    /// Adds `value`, which fits in `count` bits. At most 56 bits go between flushes.
    #[inline(always)]
    pub(crate) fn put(&mut self, value: u64, count: u32) {
        self.bits |= value << self.count;
        self.count += count;
    }

    /// Writes out the whole bytes added so far.
    #[inline(always)]
    pub(crate) fn flush(&mut self) {
        self.room[..8].copy_from_slice(&self.bits.to_le_bytes());
        self.room = &mut std::mem::take(&mut self.room)[(self.count as usize / 8) & 7..];
        self.bits >>= self.count & 56;
        self.count &= 7;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_of_every_width_read_back() {
        let field = |width: u32| low_bits(0x9e37_79b9_7f4a_7c15 >> width, width) as u32;
        let mut bytes = Vec::new();
        let mut writer = BitWriter::new(&mut bytes);
        for width in 0..=32 {
            writer.write(field(width), width);
            writer.burst(32, |burst| burst.put(field(width).into(), width));
        }
        writer.align();
        let mut reader = BitReader::new(&bytes);
        for width in 0..=32 {
            assert_eq!([reader.read(width), reader.read(width)], [field(width); 2]);
        }
        assert!(!reader.overran());
        assert_eq!(reader.read(8), 0);
        assert!(reader.overran());
    }
}
