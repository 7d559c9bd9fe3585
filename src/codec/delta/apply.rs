//! Builds a target from its base and a delta.

use super::instruction::Instructions;
use crate::codec::Error;

/// Rebuilds the target that `delta` describes.
///
/// # Errors
///
/// If the delta is malformed, was made for a base of another size, or yields
/// more than `limit` bytes.
pub fn apply(base: &[u8], delta: &[u8], limit: usize) -> Result<Vec<u8>, Error> {
    let mut target = Vec::new();
    apply_into(base, delta, limit, &mut target)?;
    Ok(target)
}

/// As [`apply`], replacing the content of a buffer.
pub(crate) fn apply_into(
    base: &[u8],
    delta: &[u8],
    limit: usize,
    target: &mut Vec<u8>,
) -> Result<(), Error> {
    let parts = Instructions::new(delta)?;
    if parts.target_size > limit as u64 {
        return Err(Error::TooLarge { limit: limit as u64 });
    }
    target.clear();
    // The declared size is not yet checked, so reserve only what the input makes likely.
    target.reserve_exact((parts.target_size as usize).min(2 * (base.len() + delta.len())));
    if parts.base_size != base.len() as u64 {
        return Err(super::WRONG_BASE);
    }
    for part in parts {
        target.extend_from_slice(part?.bytes(base));
    }
    Ok(())
}

/// The target as a series of slices of the base and the delta.
#[inline]
pub(crate) fn slices<'a>(
    base: &'a [u8],
    delta: &'a [u8],
) -> Result<impl Iterator<Item = Result<&'a [u8], Error>>, Error> {
    let instructions = Instructions::new(delta)?;
    if instructions.base_size != base.len() as u64 {
        return Err(super::WRONG_BASE);
    }
    Ok(instructions.map(move |instruction| Ok(instruction?.bytes(base))))
}
