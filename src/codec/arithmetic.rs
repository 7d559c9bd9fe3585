//! A binary arithmetic coder: a bit of probability `p` costs `-log2 p` bits of output.
//!
//! The output is one long fraction. Each bit splits the interval that the fraction may
//! lie in, a 1 taking the lower part. Only 32 bits of the interval are held; bytes above
//! them are already written, and a carry is added to them in place.

use std::hint::select_unpredictable;

use super::Error;

/// The range is kept at or above this, so that a 16-bit probability always splits it.
const MIN_RANGE: u32 = 1 << 24;

/// Zero bytes that the decoder reads past the end, which the encoder leaves out.
const IMPLIED_BYTES: usize = 3;

/// Either direction of the coder, so that a model is written once for both.
pub(crate) trait BitCoder {
    /// Codes one bit whose chance of being 1 is `chance / 65536`, and returns it.
    ///
    /// `chance` must not be 0. A decoder ignores `bit`.
    fn code(&mut self, bit: bool, chance: u16) -> bool;
}

/// The part of `range` that stands for a 1.
#[inline(always)]
fn split(range: u32, chance: u16) -> u32 {
    debug_assert_ne!(chance, 0);
    ((u64::from(range) * u64::from(chance)) >> 16) as u32
}

/// Turns bits and their probabilities into bytes.
pub(crate) struct Encoder {
    low: u32,
    range: u32,
    output: Vec<u8>,
}

impl Encoder {
    pub(crate) fn new() -> Self {
        Self { low: 0, range: u32::MAX, output: Vec::new() }
    }

    /// Ends the fraction with the one byte that puts it inside the interval.
    pub(crate) fn finish(mut self) -> Vec<u8> {
        self.raise_low(MIN_RANGE - 1);
        self.output.push((self.low >> 24) as u8);
        self.output
    }

    #[inline(always)]
    fn raise_low(&mut self, amount: u32) {
        let mut carry;
        (self.low, carry) = self.low.overflowing_add(amount);
        let mut written = self.output.iter_mut();
        while carry && let Some(byte) = written.next_back() {
            (*byte, carry) = byte.overflowing_add(1);
        }
    }
}

impl BitCoder for Encoder {
    #[inline(always)]
    fn code(&mut self, bit: bool, chance: u16) -> bool {
        let ones = split(self.range, chance);
        self.raise_low(select_unpredictable(bit, 0, ones));
        self.range = select_unpredictable(bit, ones, self.range - ones);
        while self.range < MIN_RANGE {
            self.output.push((self.low >> 24) as u8);
            self.low <<= 8;
            self.range <<= 8;
        }
        bit
    }
}

/// Recovers the bits, given the same probabilities as the encoder had.
pub(crate) struct Decoder<'a> {
    /// How far the fraction lies above the bottom of the interval.
    offset: u32,
    range: u32,
    input: &'a [u8],
    position: usize,
}

impl<'a> Decoder<'a> {
    pub(crate) fn new(input: &'a [u8]) -> Self {
        let mut decoder = Self { offset: 0, range: u32::MAX, input, position: 0 };
        (0..4).for_each(|_| decoder.read_byte());
        decoder
    }

    /// Fails once the input has run out. Call it often enough to bound wasted work.
    #[inline(always)]
    pub(crate) fn check(&self) -> Result<(), Error> {
        if self.position > self.input.len() + IMPLIED_BYTES {
            Err(Error::Truncated)
        } else {
            Ok(())
        }
    }

    /// Fails unless the input ends exactly as the encoder would have ended it.
    pub(crate) fn finish(self) -> Result<(), Error> {
        self.check()?;
        if self.position < self.input.len() + IMPLIED_BYTES || self.offset >= MIN_RANGE {
            return Err(Error::Invalid("the arithmetic code does not end where the data does"));
        }
        Ok(())
    }

    #[inline(always)]
    fn read_byte(&mut self) {
        let byte = self.input.get(self.position).copied().unwrap_or(0);
        self.offset = self.offset << 8 | u32::from(byte);
        self.position += 1;
    }
}

impl BitCoder for Decoder<'_> {
    #[inline(always)]
    fn code(&mut self, _: bool, chance: u16) -> bool {
        let ones = split(self.range, chance);
        let bit = self.offset < ones;
        self.offset -= select_unpredictable(bit, 0, ones);
        self.range = select_unpredictable(bit, ones, self.range - ones);
        while self.range < MIN_RANGE {
            self.read_byte();
            self.range <<= 8;
        }
        bit
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn encode(bits: &[(bool, u16)]) -> Vec<u8> {
        let mut encoder = Encoder::new();
        for &(bit, chance) in bits {
            encoder.code(bit, chance);
        }
        encoder.finish()
    }

    fn decode(input: &[u8], bits: &[(bool, u16)]) -> Result<Vec<(bool, u16)>, Error> {
        let mut decoder = Decoder::new(input);
        let bits = bits.iter().map(|&(_, chance)| (decoder.code(false, chance), chance)).collect();
        decoder.finish().map(|()| bits)
    }

    #[test]
    fn extra_and_missing_bytes_are_refused() {
        let bits = [(true, 1), (false, 40_000), (true, 9)];
        let coded = encode(&bits);
        assert!(decode(&[&coded[..], &[0]].concat(), &bits).is_err());
        assert_eq!(decode(&[], &bits), Err(Error::Truncated));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), ..Default::default() })]

        #[test]
        fn bits_come_back_and_cost_their_information(bits in prop::collection::vec(
            (any::<bool>(), prop_oneof![Just(1), Just(u16::MAX), 1..=u16::MAX]), 0..400,
        )) {
            let coded = encode(&bits);
            let information: f64 = bits.iter().map(|&(bit, chance)| {
                let one = f64::from(chance) / 65536.0;
                -(if bit { one } else { 1.0 - one }).log2()
            }).sum();
            prop_assert!(coded.len() as f64 <= information / 8.0 + 1.1);
            prop_assert_eq!(decode(&coded, &bits), Ok(bits));
        }
    }
}
