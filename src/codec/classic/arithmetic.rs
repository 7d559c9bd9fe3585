//! Arithmetic coding with an adaptive model of order N.
//!
//! A byte is coded as eight bits. Each has a learned probability, chosen by the N bytes
//! before it and the bits of this byte so far. The header is N, in three bits.

use std::ops::Range;

use super::entropy::byte_counts;
use super::{Coder, Shown, Sink, read_rest};
use crate::codec::Error;
use crate::codec::arithmetic::{BitCoder, Decoder, Encoder};
use crate::codec::bits::BitReader;

/// Most slots, as a power of two: 8 MiB. Contexts that share a slot blur each other.
const MAX_SLOT_BITS: u32 = 17;

/// A probability is the mean of about this many bits. More is steadier, and slower to adapt.
const MEMORY: usize = 255;

/// How far a probability moves towards the bit that came, in 65,536ths of the way, by the number of
/// bits that it has seen. A new probability moves far, and an experienced one little.
static STEPS: [u16; MEMORY + 1] = {
    let mut steps = [0; MEMORY + 1];
    let mut seen = 0;
    while seen <= MEMORY {
        steps[seen] = (2 * 65536 / (2 * seen + 3)) as u16;
        seen += 1;
    }
    steps
};

pub(crate) struct Arithmetic {
    /// At most [`super::MAX_ORDER`].
    pub(crate) order: u32,
}

#[derive(Clone, Copy)]
struct Estimate {
    chance: u16,
    seen: u8,
}

/// The estimates for half a byte, in one cache line.
#[derive(Clone)]
#[repr(align(64))]
struct Slot([Estimate; 16]);

struct Model {
    slots: Vec<Slot>,
    context: u64,
    mask: u64,
}

impl Model {
    fn new(order: u32, len: usize) -> Self {
        let bits = (super::width(len) + 3).clamp(10, MAX_SLOT_BITS);
        let slots = vec![Slot([Estimate { chance: 1 << 15, seen: 0 }; 16]); 1 << bits];
        Self { slots, context: 0, mask: (1 << (8 * order)) - 1 }
    }

    /// Codes a byte, and returns it. `observe` gets the chance of each bit, in 65,536ths.
    #[inline(always)]
    fn code(&mut self, coder: &mut impl BitCoder, byte: u8, mut observe: impl FnMut(u16)) -> u8 {
        let hash = (self.context.wrapping_mul(0x9e37_79b9_7f4a_7c15)
            >> (64 - self.slots.len().ilog2())) as usize;
        let mut prefix = 1;
        for lowest in [4, 0] {
            // A context's slots lie together, so the second look-up is usually in the same page.
            let index = (hash + prefix) & (self.slots.len() - 1);
            let (slot, mut node) = (&mut self.slots[index].0, 1);
            for place in (lowest..lowest + 4).rev() {
                let Estimate { chance, seen } = &mut slot[node % 16];
                let bit = coder.code(byte >> place & 1 == 1, *chance);
                observe(if bit { *chance } else { chance.wrapping_neg() });
                // Rounding towards zero keeps the chance from reaching either end.
                let error = if bit { 65535 } else { 1 } - i64::from(*chance);
                let change = error * i64::from(STEPS[usize::from(*seen)]) / 65536;
                (*chance, *seen) = (chance.wrapping_add(change as u16), seen.saturating_add(1));
                node = node * 2 + usize::from(bit);
                prefix = prefix * 2 + usize::from(bit);
            }
        }
        self.context = (self.context << 8 | prefix as u64 & 255) & self.mask;
        prefix as u8
    }
}

impl Coder for Arithmetic {
    fn write(&self, input: &[u8], sink: &mut Sink) {
        sink.field(self.order, 3);
        sink.end_header();
        let (mut model, mut encoder) = (Model::new(self.order, input.len()), Encoder::new());
        for &byte in input {
            if sink.trace.is_none() {
                model.code(&mut encoder, byte, |_| ());
                continue;
            }
            let mut cost = 0.0;
            model.code(&mut encoder, byte, |chance| cost += 16.0 - f64::from(chance).log2());
            sink.token(|| format!("{} costs {cost:.2} bits", Shown(&[byte])));
        }
        sink.bytes(&encoder.finish());
        sink.token(|| "all of them, as one fraction".into());
    }

    fn read(&self, source: &mut BitReader, len: usize) -> Result<Vec<u8>, Error> {
        let mut model = Model::new(source.read(3), len);
        let mut decoder = Decoder::new(read_rest(source)?);
        let mut output = Vec::new();
        for _ in 0..len {
            decoder.check()?;
            output.push(model.code(&mut decoder, 0, |_| ()));
        }
        decoder.finish().map(|()| output)
    }
}

/// The narrowest interval whose ends an `f64` still gives to a few digits of its width.
const NARROWEST: f64 = 1e-12;

/// The interval after each byte, by the textbook's model: the input's own counts, with the
/// bytes in order. It stops where the interval gets too narrow to compute.
pub(crate) fn intervals(input: &[u8]) -> impl Iterator<Item = Range<f64>> {
    let counts = byte_counts(input);
    let share = move |count: u32| f64::from(count) / input.len() as f64;
    input.iter().scan((0.0, 1.0), move |(low, width), &byte| {
        *low += *width * share(counts[..byte.into()].iter().sum());
        *width *= share(counts[usize::from(byte)]);
        (*width >= NARROWEST).then_some(*low..*low + *width)
    })
}
