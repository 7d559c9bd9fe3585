//! Parquet's delta encoding of integers, in both directions.
//!
//! ```text
//! deltas = the size of a block, its miniblocks, count, the first integer, block*
//! block  = its least delta, the width of each miniblock, the packed excess of each delta
//! ```

use super::hybrid::{pack, unpack, width_of};
use crate::codec::varint::{self, Cursor};
use crate::codec::{Parsed, require};

/// The most deltas in a block. Writers use up to 2,048.
const MAX_BLOCK: usize = 1 << 16;

/// The sizes that a writer chose.
#[derive(Clone, Copy, Default)]
pub(crate) struct Blocks {
    miniblocks: usize,
    /// The deltas in each miniblock.
    each: usize,
}

impl Blocks {
    pub(crate) fn take(input: &mut Cursor<'_>) -> Parsed<Blocks> {
        let (size, miniblocks) = (input.up_to(MAX_BLOCK)?, input.up_to(MAX_BLOCK)?);
        let is_sound = size > 0 && miniblocks > 0 && size % (8 * miniblocks) == 0;
        require(is_sound, "a page has blocks of an impossible size")?;
        Ok(Blocks { miniblocks, each: size / miniblocks })
    }

    pub(crate) fn put(self, out: &mut Vec<u8>) {
        varint::put(out, (self.miniblocks * self.each) as u64);
        varint::put(out, self.miniblocks as u64);
    }

    /// Appends `integers`, whose deltas wrap at `bits` bits. What is unused is filled with zeros.
    pub(crate) fn encode(self, integers: &[u64], bits: u32, out: &mut Vec<u8>) {
        self.put(out);
        varint::put(out, integers.len() as u64);
        varint::put(out, varint::step(0, integers.first().copied().unwrap_or(0)));
        let wrapped = |delta: u64| (delta << (64 - bits)) as i64 >> (64 - bits);
        let deltas = integers.windows(2).map(|pair| wrapped(pair[1].wrapping_sub(pair[0])));
        for block in Vec::from_iter(deltas).chunks(self.miniblocks * self.each) {
            let least = block.iter().copied().min().unwrap_or(0);
            varint::put(out, varint::step(0, least as u64));
            let widths = out.len();
            out.resize(widths + self.miniblocks, 0);
            for (place, miniblock) in block.chunks(self.each).enumerate() {
                let excess = miniblock.iter().map(|delta| delta.wrapping_sub(least) as u64);
                let width = width_of(excess.clone().fold(0, |all, one| all | one));
                out[widths + place] = width as u8;
                let end = out.len() + self.each / 8 * width as usize;
                pack(excess, width, out);
                out.resize(end, 0);
            }
        }
    }
}

/// Appends the integers, of which there must be `count`.
pub(crate) fn decode(input: &mut Cursor<'_>, count: usize, out: &mut Vec<u64>) -> Parsed<()> {
    let Blocks { miniblocks, each } = Blocks::take(input)?;
    require(input.number()? == count as u64, "a page has the wrong number of values")?;
    let (mut last, end) = (varint::take_step(0, input.wide()?), out.len() + count);
    out.extend((count > 0).then_some(last));
    while out.len() < end {
        let (least, start) = (varint::take_step(0, input.wide()?), out.len());
        for &width in input.take(miniblocks)?.iter().take((end - start).div_ceil(each)) {
            require(width <= 64, "the numbers in a page are too wide")?;
            let bytes = input.take(each / 8 * usize::from(width))?;
            unpack(bytes, width.into(), each.min(end - out.len()), out, |excess| excess);
        }
        for integer in &mut out[start..] {
            last = last.wrapping_add(least).wrapping_add(*integer);
            *integer = last;
        }
    }
    Ok(())
}
