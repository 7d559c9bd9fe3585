//! The extra field of a zip header: a list of blocks, each an id, a length and data.

use crate::codec::transform::recipe::little_endian;

const ZIP64: u64 = 1;

/// Stands for the expected value in a zip64 block.
const AS_EXPECTED: u64 = u64::MAX;

/// Blocks that are looked at in one field. Real fields have up to four.
const MAX_BLOCKS: usize = 8;

/// The id of each block, and where its data lies.
fn blocks(extra: &[u8]) -> impl Iterator<Item = (u64, std::ops::Range<usize>)> {
    let mut at = 0;
    let next = move || {
        let (id, len) = extra.get(at..at + 4)?.split_at(2);
        let data = at + 4..at + 4 + little_endian(len) as usize;
        at = data.end;
        (at <= extra.len()).then(|| (little_endian(id), data))
    };
    std::iter::from_fn(next).take(MAX_BLOCKS)
}

/// The number at `place` in the zip64 block.
pub(super) fn zip64(extra: &[u8], place: usize) -> Option<u64> {
    let (_, data) = blocks(extra).find(|block| block.0 == ZIP64)?;
    extra[data].chunks_exact(8).nth(place).map(little_endian)
}

/// Turns the predictable bytes of an extra field into constants, so that they stay the same from
/// version to version. Doing it twice gives the field back.
///
/// In a zip64 block, a number that equals the one in `zip64` is swapped with [`AS_EXPECTED`]. Any
/// other block mostly holds times, and is XORed with the block of the same id in the `earlier`
/// fields.
pub(super) fn mask(extra: &mut [u8], zip64: &[u64], earlier: &[&[u8]]) {
    for (id, data) in blocks(extra).collect::<Vec<_>>() {
        let data = &mut extra[data];
        if id == ZIP64 {
            for (number, &expected) in data.as_chunks_mut::<8>().0.iter_mut().zip(zip64) {
                let value = u64::from_le_bytes(*number);
                if value == expected || value == AS_EXPECTED {
                    *number = (value ^ expected ^ AS_EXPECTED).to_le_bytes();
                }
            }
        } else if let Some(like) = earlier.iter().find_map(|field| {
            blocks(field).find(|block| block.0 == id).map(|(_, data)| &field[data])
        }) {
            data.iter_mut().zip(like).for_each(|(byte, other)| *byte ^= other);
        }
    }
}
