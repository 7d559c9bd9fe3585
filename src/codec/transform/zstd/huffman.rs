//! The Huffman code of a block's literals: its description, and the streams that it codes.

use super::backward::Backward;
use super::fse::{DecodingTable, Shares};
use crate::codec::bits::BitWriter;
use crate::codec::cpu::with_best_instructions;
use crate::codec::transform::recipe::little_endian;
use crate::codec::varint::Cursor;
use crate::codec::{Parsed, require};

/// The longest code, and how many of them fit in a word of 56 bits.
pub(super) const MAX_LENGTH: u32 = 11;
const PER_WORD: usize = 5;
/// The most bits in a state of the FSE table that codes weights.
pub(super) const WEIGHTS_LOG: u32 = 6;
/// A description that starts with this byte or a higher one lists its weights without FSE.
pub(super) const LISTED: usize = 128;

const INVALID: &str = "a zstd block has invalid Huffman codes";

/// The length of the code of each byte, or 0 if it has none. The code is complete.
#[derive(Clone)]
pub(super) struct Code(pub [u8; 256]);

impl Code {
    /// Reads the description at the start of `bytes`, and gives its length too.
    ///
    /// It has a *weight* for each byte but the last that is used: 0 for no code, 1 for the longest
    /// codes, 2 for those that are one bit shorter, and so on.
    pub(super) fn read(bytes: &[u8]) -> Parsed<(Code, usize)> {
        let mut input = Cursor::new(bytes);
        let mut weights = match usize::from(input.byte()?) {
            len @ ..LISTED => read_weights(input.take(len)?)?,
            first => {
                let count = first + 1 - LISTED;
                let pairs = input.take(count.div_ceil(2))?.iter();
                pairs.flat_map(|pair| [pair >> 4, pair & 15]).take(count).collect()
            }
        };
        let used: u32 = weights.iter().map(|weight| 1 << weight >> 1).sum();
        let longest = (2 * used).max(1).ilog2();
        let rest = (1 << longest) - used;
        require((1..=MAX_LENGTH).contains(&longest) && rest.is_power_of_two(), INVALID)?;
        weights.push(rest.ilog2() as u8 + 1);
        require(weights.len() <= 256, INVALID)?;
        let mut lengths = [0; 256];
        for (length, weight) in lengths.iter_mut().zip(weights).filter(|it| it.1 > 0) {
            *length = longest as u8 + 1 - weight;
        }
        Ok((Code(lengths), input.at))
    }

    /// The bits that bytes with these counts take, if they all have codes.
    pub(super) fn cost(&self, counts: &[u32; 256]) -> Option<usize> {
        let (mut bits, mut is_missing) = (0, false);
        for (&count, &length) in counts.iter().zip(&self.0) {
            bits += count * u32::from(length);
            is_missing |= (count > 0) & (length == 0);
        }
        (!is_missing).then_some(bits as usize)
    }

    /// The code of each byte, with zeros after it up to [`MAX_LENGTH`] bits. The longest are lowest.
    fn padded(&self) -> [u16; 256] {
        let mut next = [0; MAX_LENGTH as usize + 1];
        let span = |length: u8| if length == 0 { 0 } else { 1 << MAX_LENGTH >> length };
        self.0.iter().for_each(|&length| next[usize::from(length)] += span(length));
        next.iter_mut().rev().fold(0, |start, it| start + std::mem::replace(it, start));
        self.0.map(|length| {
            next[usize::from(length)] += span(length);
            next[usize::from(length)] - span(length)
        })
    }

    /// Appends `literals`, which must all have codes, as one stream or four.
    pub(super) fn encode(&self, literals: &[u8], four_streams: bool, out: &mut Vec<u8>) {
        let mut codes = self.padded();
        (0..256).for_each(|byte| codes[byte] >>= MAX_LENGTH - u32::from(self.0[byte]));
        if !four_streams {
            return self.encode_stream(&codes, literals, out);
        }
        let (sizes, mut rest) = (out.len(), literals);
        out.extend([0; 6]);
        for stream in 0..4 {
            let (start, part) = (out.len(), &rest[..literals.len().div_ceil(4).min(rest.len())]);
            rest = &rest[part.len()..];
            self.encode_stream(&codes, part, out);
            if stream < 3 {
                let size = (out.len() - start) as u16;
                out[sizes + 2 * stream..][..2].copy_from_slice(&size.to_le_bytes());
            }
        }
    }

    fn encode_stream(&self, codes: &[u16; 256], literals: &[u8], out: &mut Vec<u8>) {
        let mut writer = BitWriter::new(out);
        let (first, groups) = literals.as_rchunks::<PER_WORD>();
        // A group's codes are joined apart from the stream, so that the groups overlap in the CPU.
        let join = |(word, bits): (u64, u32), &byte: &u8| {
            let length = self.0[usize::from(byte)];
            (word << length | u64::from(codes[usize::from(byte)]), bits + u32::from(length))
        };
        with_best_instructions(
            #[inline(always)]
            || {
                writer.burst(MAX_LENGTH as usize * literals.len(), |burst| {
                    for group in groups.iter().rev() {
                        let (word, bits) = group.iter().fold((0, 0), join);
                        burst.put(word, bits);
                        burst.flush();
                    }
                    let (word, bits) = first.iter().fold((1, 1), join);
                    burst.put(word, bits);
                })
            },
        );
        writer.align();
    }
}

/// Decodes weights that two states of one FSE table code in turn.
fn read_weights(bytes: &[u8]) -> Parsed<Vec<u8>> {
    let (shares, used) = Shares::read(bytes, MAX_LENGTH as usize + 1, WEIGHTS_LOG)?;
    let (table, mut bits) = (DecodingTable::new(&shares), Backward::new(&bytes[used..])?);
    bits.refill();
    let (mut state, mut other) = (bits.take(table.log), bits.take(table.log));
    let mut weights = Vec::with_capacity(256);
    require(bits.left >= 0, INVALID)?;
    while bits.left >= 0 {
        require(weights.len() < 256, INVALID)?;
        let step = table.step(state);
        weights.push(step.symbol);
        bits.refill();
        (state, other) = (other, usize::from(step.base) + bits.take(step.bits.into()));
    }
    weights.push(table.step(state).symbol);
    Ok(weights)
}

/// The byte and the length of the code with which any [`MAX_LENGTH`] bits start.
pub(super) struct Lookup([(u8, u8); 1 << MAX_LENGTH]);

impl Lookup {
    pub(super) fn new(code: &Code) -> Lookup {
        let mut entries = [(0, 0); 1 << MAX_LENGTH];
        for ((byte, length), start) in (0..=255).zip(code.0).zip(code.padded()) {
            if length > 0 {
                entries[start.into()..][..1 << MAX_LENGTH >> length].fill((byte, length));
            }
        }
        Lookup(entries)
    }

    /// Fills `literals` from one stream or four.
    pub(super) fn decode(
        &self,
        bytes: &[u8],
        four_streams: bool,
        literals: &mut [u8],
    ) -> Parsed<()> {
        if !four_streams {
            return self.decode_rest(Backward::new(bytes)?, literals);
        }
        let (mut input, quarter) = (Cursor::new(bytes), literals.len().div_ceil(4));
        require(3 * quarter <= literals.len(), INVALID)?;
        let sizes = input.take(6)?;
        let mut sized = |at| Backward::new(input.take(little_endian(&sizes[at..at + 2]) as usize)?);
        let mut streams = [sized(0)?, sized(2)?, sized(4)?, Backward::new(input.rest())?];
        // The four streams are independent, so they are decoded side by side as far as all reach.
        let together = (literals.len() - 3 * quarter) / PER_WORD * PER_WORD;
        for at in (0..together).step_by(PER_WORD) {
            for (stream, bits) in streams.iter_mut().enumerate() {
                self.decode_group(bits, &mut literals[stream * quarter + at..][..PER_WORD]);
            }
        }
        streams.into_iter().enumerate().try_for_each(|(stream, bits)| {
            let end = literals.len().min((stream + 1) * quarter);
            self.decode_rest(bits, &mut literals[stream * quarter + together..end])
        })
    }

    fn decode_rest(&self, mut bits: Backward<'_>, literals: &mut [u8]) -> Parsed<()> {
        literals.chunks_mut(PER_WORD).for_each(|group| self.decode_group(&mut bits, group));
        require(bits.left == 0, INVALID)
    }

    #[inline(always)]
    fn decode_group(&self, bits: &mut Backward<'_>, group: &mut [u8]) {
        bits.refill();
        for literal in group {
            let (byte, length) = self.0[bits.peek(MAX_LENGTH)];
            bits.take(length.into());
            *literal = byte;
        }
    }
}
