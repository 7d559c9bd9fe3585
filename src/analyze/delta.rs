//! Weighs a delta between two versions against storing the new one whole.

use super::transforms::{TransformTrial, transforms};
use super::trial::{deflate, inflate};
use super::{check_decoded, check_len};
use crate::Result;
use crate::codec::deflate::Level;
use crate::codec::delta::{self, Instruction, Instructions};

/// The largest version that [`delta`] takes, since both are held in memory.
pub const MAX_DELTA_INPUT: usize = 256 << 20;

/// The largest version that gets the best DEFLATE level. Above it, that takes many seconds.
const MAX_THOROUGH: usize = 4 << 20;

/// A delta in Git's format, and what it saves.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DeltaReport {
    /// The size of the old version.
    pub old_bytes: u64,
    /// The size of the new version.
    pub new_bytes: u64,
    /// The bytes of the new version that are copied from the old.
    pub copied_bytes: u64,
    /// The bytes of the new version that the delta spells out.
    pub inserted_bytes: u64,
    /// The size of the delta.
    pub delta_bytes: u64,
    /// The size of the delta as a zlib stream.
    pub compressed_delta_bytes: u64,
    /// The size of the new version as a zlib stream.
    pub compressed_new_bytes: u64,
    /// The level of both streams.
    pub level: Level,
    /// The steps that build the new version.
    pub instructions: Vec<DeltaInstruction>,
    /// The ways in which a dense pack could store the new version, plain copies first.
    pub transforms: Vec<TransformTrial>,
}

/// One step of a delta.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeltaInstruction {
    /// The bytes of the new version that it makes.
    pub target: std::ops::Range<usize>,
    /// Where in the old version they are copied from, or `None` if they are inserted.
    pub source: Option<usize>,
}

/// Makes the delta from `old` to `new`, and checks that it rebuilds `new`.
///
/// # Errors
/// [`Error::Refused`](crate::Error::Refused) if either is over [`MAX_DELTA_INPUT`] bytes.
pub fn delta(old: &[u8], new: &[u8]) -> Result<DeltaReport> {
    for version in [old, new] {
        check_len(version, MAX_DELTA_INPUT, "compare the same part of each version")?;
    }
    let patch = delta::encode(old, new);
    check_decoded("the delta coder", delta::apply(old, &patch, new.len()), new)?;

    let (mut instructions, mut made) = (Vec::new(), 0);
    // The delta has just been applied, so none of it is malformed.
    for instruction in Instructions::new(&patch).into_iter().flatten().flatten() {
        let source = match instruction {
            Instruction::Copy { offset, .. } => Some(offset),
            Instruction::Insert(_) => None,
        };
        instructions.push(DeltaInstruction { target: made..made + instruction.len(), source });
        made += instruction.len();
    }
    let copies = instructions.iter().filter(|step| step.source.is_some());
    let copied_bytes = copies.map(|step| step.target.len() as u64).sum();
    let level = if new.len() <= MAX_THOROUGH { Level::BEST } else { Level::DEFAULT };
    Ok(DeltaReport {
        old_bytes: old.len() as u64,
        new_bytes: new.len() as u64,
        copied_bytes,
        inserted_bytes: new.len() as u64 - copied_bytes,
        delta_bytes: patch.len() as u64,
        compressed_delta_bytes: compressed_size(&patch, level)?,
        compressed_new_bytes: compressed_size(new, level)?,
        level,
        instructions,
        transforms: transforms(old, new)?,
    })
}

fn compressed_size(input: &[u8], level: Level) -> Result<u64> {
    let coded = deflate(input, level);
    check_decoded("DEFLATE", inflate(&coded, input.len()), input)?;
    Ok(coded.len() as u64)
}
