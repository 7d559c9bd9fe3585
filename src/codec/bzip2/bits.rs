//! Reads and writes bit fields with the highest bit first, as bzip2 has them.

use crate::codec::bits::word_at;

/// Reading past the end yields zeros, so a decoder checks [`Reader::overran`] once for each block.
#[derive(Clone, Copy)]
pub(super) struct Reader<'a> {
    input: &'a [u8],
    /// How many bits have been consumed.
    pub at: u64,
}

impl<'a> Reader<'a> {
    pub(super) fn new(input: &'a [u8], at: u64) -> Self {
        Reader { input, at }
    }

    /// The next `count` bits, from 1 to 32.
    #[inline(always)]
    pub(super) fn peek(&self, count: u32) -> u32 {
        let word = word_at(self.input, (self.at / 8) as usize).swap_bytes();
        (word << (self.at % 8) >> (64 - count)) as u32
    }

    #[inline(always)]
    pub(super) fn take(&mut self, count: u32) -> u32 {
        let field = self.peek(count);
        self.at += u64::from(count);
        field
    }

    pub(super) fn bit(&mut self) -> bool {
        self.take(1) == 1
    }

    pub(super) fn overran(&self) -> bool {
        self.at > self.input.len() as u64 * 8
    }
}

/// Where an encoder puts its bits.
pub(crate) trait Output {
    /// Writes `value`, which fits in `count` bits, at most 32.
    fn put(&mut self, value: u32, count: u32);

    /// Says what the bits since the last note stand for, to an output that explains them.
    fn note(&mut self, _describe: impl FnOnce() -> String) {}
}

/// A string of bits.
#[derive(Default)]
pub(crate) struct Bits {
    bytes: Vec<u8>,
    /// Its lowest `count` bits follow the bytes. They are fewer than 32.
    last: u64,
    count: u32,
}

impl Output for Bits {
    #[inline(always)]
    fn put(&mut self, value: u32, count: u32) {
        self.last = self.last << count | u64::from(value);
        self.count += count;
        if self.count >= 32 {
            self.count -= 32;
            self.bytes.extend_from_slice(&((self.last >> self.count) as u32).to_be_bytes());
        }
    }
}

impl Bits {
    /// The bits as fields, each with its width. Only the last is narrower than 32, and none is empty.
    fn fields(&self) -> impl Iterator<Item = (u32, u32)> {
        let words = self.bytes.as_chunks().0.iter().map(|&word| (u32::from_be_bytes(word), 32));
        let last = (self.last & ((1 << self.count) - 1)) as u32;
        words.chain((self.count > 0).then_some((last, self.count)))
    }

    pub(crate) fn append(&mut self, other: &Bits) {
        other.fields().for_each(|(value, count)| self.put(value, count));
    }

    /// Whether these are exactly the bits of `input` in the range `place`.
    pub(crate) fn are_at(&self, input: &[u8], place: std::ops::Range<u64>) -> bool {
        let mut reader = Reader::new(input, place.start);
        self.fields().all(|(value, count)| reader.take(count) == value) && reader.at == place.end
    }

    /// How many bits would complete the last byte.
    pub(crate) fn missing(&self) -> u32 {
        self.count.wrapping_neg() % 8
    }

    /// Takes out the whole bytes.
    pub(crate) fn take_bytes(&mut self) -> Vec<u8> {
        while self.count >= 8 {
            self.count -= 8;
            self.bytes.push((self.last >> self.count) as u8);
        }
        std::mem::take(&mut self.bytes)
    }
}
