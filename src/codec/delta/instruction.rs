//! Reads and writes the instructions of Git's delta format.
//!
//! ```text
//! delta  = size of base, size of target, (copy | insert)*
//! size   = 7 bits a byte, lowest first; a set top bit means more follow
//! copy   = 1sssoooo, then the offset and size bytes whose bits are set,
//!          lowest first; the others are 0, and a size of 0 means 65,536
//! insert = 0nnnnnnn with n from 1 to 127, then n bytes
//! ```

use crate::codec::bits::low_bits;
use crate::codec::{Error, varint};

/// The longest copy that one instruction can hold.
const MAX_COPY: usize = 0xff_ffff;
/// The longest insert that one instruction can hold.
pub(super) const MAX_INSERT: usize = 127;
/// The size that a copy has when it gives none.
const DEFAULT_COPY: usize = 0x1_0000;
/// Copies can start only below this offset of the base.
pub(crate) const REACH: u64 = 1 << 32;

/// One step in building a target.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Instruction<'a> {
    Copy { offset: usize, len: usize },
    Insert(&'a [u8]),
}

impl<'a> Instruction<'a> {
    /// What it adds to the target. It must have been checked against the size of `base`.
    #[inline(always)]
    pub(crate) fn bytes(self, base: &'a [u8]) -> &'a [u8] {
        match self {
            Instruction::Copy { offset, len } => &base[offset..offset + len],
            Instruction::Insert(bytes) => bytes,
        }
    }

    /// Bytes that it adds to the target.
    #[inline]
    pub(crate) fn len(&self) -> usize {
        match *self {
            Instruction::Copy { len, .. } => len,
            Instruction::Insert(bytes) => bytes.len(),
        }
    }
}

/// The instructions of a delta. Each is checked against both sizes before it is
/// yielded, and the last must complete the target. It ends after an error.
#[derive(Clone)]
pub(crate) struct Instructions<'a> {
    pub base_size: u64,
    pub target_size: u64,
    rest: &'a [u8],
    missing: u64,
}

impl<'a> Instructions<'a> {
    /// Reads the two sizes, which take at most 20 bytes.
    pub(crate) fn new(mut delta: &'a [u8]) -> Result<Self, Error> {
        let base_size = varint::read(&mut delta)?;
        let target_size = varint::read(&mut delta)?;
        Ok(Instructions { base_size, target_size, rest: delta, missing: target_size })
    }

    #[inline(always)]
    fn read(&mut self) -> Result<Instruction<'a>, Error> {
        let (&opcode, mut rest) = self.rest.split_first().ok_or(Error::Truncated)?;
        let instruction = if opcode >= 0x80 {
            let (fields, used) = copy_fields(opcode, rest);
            rest = rest.get(used..).ok_or(Error::Truncated)?;
            let offset = fields & 0xffff_ffff;
            let len = if fields >> 32 == 0 { DEFAULT_COPY as u64 } else { fields >> 32 };
            if offset + len > self.base_size {
                return Err(Error::Invalid("a delta copies from outside its base"));
            }
            Instruction::Copy { offset: offset as usize, len: len as usize }
        } else if opcode > 0 {
            Instruction::Insert(rest.split_off(..usize::from(opcode)).ok_or(Error::Truncated)?)
        } else {
            return Err(Error::Invalid("a delta has the reserved opcode 0"));
        };
        let missing = self.missing.checked_sub(instruction.len() as u64);
        self.missing = missing.ok_or(Error::Invalid("a delta yields more than it declares"))?;
        self.rest = rest;
        Ok(instruction)
    }
}

impl<'a> Iterator for Instructions<'a> {
    type Item = Result<Instruction<'a>, Error>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        if self.rest.is_empty() && self.missing == 0 {
            return None;
        }
        Some(self.read().inspect_err(|_| (self.rest, self.missing) = (&[], 0)))
    }
}

/// Spreads the bytes that follow a copy's opcode into one word, the offset in
/// its low half. Also gives the bytes used.
#[inline(always)]
fn copy_fields(opcode: u8, rest: &[u8]) -> (u64, usize) {
    let mut packed = match rest.first_chunk() {
        Some(word) => u64::from_le_bytes(*word),
        None => rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
    };
    // Nearly always, the bytes that are present are the lowest of the offset and of the size.
    let (offset_bits, size_bits) = (opcode & 15, opcode >> 4 & 7);
    if (offset_bits & (offset_bits + 1)) | (size_bits & (size_bits + 1)) == 0 {
        let (offset_len, size_len) = (offset_bits.trailing_ones(), size_bits.trailing_ones());
        let size = low_bits(packed >> (8 * offset_len), 8 * size_len);
        return (low_bits(packed, 8 * offset_len) | size << 32, (offset_len + size_len) as usize);
    }
    let (mut fields, mut used) = (0, 0);
    for field in 0..7 {
        let present = u64::from(opcode >> field & 1);
        fields |= ((packed & 0xff) * present) << (8 * field);
        packed >>= 8 * present;
        used += present as usize;
    }
    (fields, used)
}

pub(crate) fn write_sizes(base: u64, target: u64, out: &mut Vec<u8>) {
    varint::put(out, base);
    varint::put(out, target);
}

pub(crate) fn write_insert(bytes: &[u8], out: &mut Vec<u8>) {
    for part in bytes.chunks(MAX_INSERT) {
        out.push(part.len() as u8);
        out.extend_from_slice(part);
    }
}

/// Writes a copy that ends within [`REACH`].
pub(crate) fn write_copy(mut offset: usize, mut len: usize, out: &mut Vec<u8>) {
    while len > 0 {
        let part = len.min(MAX_COPY);
        copy_bytes(offset, part).for_each(|byte| out.push(byte));
        offset += part;
        len -= part;
    }
}

/// The bytes of one copy instruction.
#[inline]
pub(super) fn copy_bytes(offset: usize, len: usize) -> impl Iterator<Item = u8> {
    let size = if len == DEFAULT_COPY { 0 } else { len };
    let fields = (offset as u64 | (size as u64) << 32).to_le_bytes();
    let opcode = (0..7).fold(0x80, |opcode, field| opcode | u8::from(fields[field] != 0) << field);
    std::iter::once(opcode).chain(fields.into_iter().filter(|&byte| byte != 0))
}
