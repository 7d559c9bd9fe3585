//! The two things that most recipes are made of. A *gap* is bytes that the transform does not
//! understand, and keeps as they are. A *patch* lists the fields of a record that differ from what
//! was predicted.
//!
//! ```text
//! gap   = 0, for the next part | 1 + length, the bytes
//! patch = a bit for each field that is not as expected, as a number; then those fields
//! ```

use super::parts::{Joining, Parts, Role};
use super::space::Outcome;
use crate::codec::varint::{self, Cursor};
use crate::codec::{Parsed, require};

/// A longer gap becomes a part, so that a recipe stays small enough for the heap.
const LONGEST_INLINE: usize = 1 << 10;

/// The longest recipe. A container that needs more is left closed.
pub(super) const MAX_RECIPE: usize = 64 << 20;

/// Adds a gap to the recipe.
pub(super) fn put_gap<'a>(
    recipe: &mut Vec<u8>,
    bytes: &'a [u8],
    parts: &mut dyn Parts<'a>,
) -> Outcome<()> {
    if bytes.len() > LONGEST_INLINE {
        recipe.push(0);
        return parts.add(b"", Role::Filler, bytes.into());
    }
    varint::put(recipe, bytes.len() as u64 + 1);
    recipe.extend_from_slice(bytes);
    Ok(())
}

pub(super) fn join_gap(recipe: &mut Cursor<'_>, joining: &mut Joining<'_, '_>) -> Outcome<()> {
    match recipe.up_to(MAX_RECIPE)?.checked_sub(1) {
        Some(len) => joining.put(recipe.take(len)?),
        None => joining.put_part().map(drop),
    }
}

/// Appends a length, and that many bytes.
pub(super) fn put_string(recipe: &mut Vec<u8>, bytes: &[u8]) {
    varint::put(recipe, bytes.len() as u64);
    recipe.extend_from_slice(bytes);
}

pub(super) fn take_string<'r>(recipe: &mut Cursor<'r>) -> Parsed<&'r [u8]> {
    let len = recipe.up_to(MAX_RECIPE)?;
    recipe.take(len)
}

/// Notes how a record of fields with the given `widths` differs from what was `expected`.
pub(super) fn put_patch(recipe: &mut Vec<u8>, widths: &[u8], expected: &[u8], actual: &[u8]) {
    let differing =
        fields(widths).filter(|(_, field)| expected[field.clone()] != actual[field.clone()]);
    varint::put(recipe, differing.clone().map(|(bit, _)| bit).sum());
    differing.for_each(|(_, field)| recipe.extend_from_slice(&actual[field]));
}

/// Turns an expected `record` into the actual one.
pub(super) fn take_patch(recipe: &mut Cursor<'_>, widths: &[u8], record: &mut [u8]) -> Parsed<()> {
    let bits = recipe.number()?;
    require(bits >> widths.len() == 0, "a patch names a field that does not exist")?;
    for (_, field) in fields(widths).filter(|(bit, _)| bits & bit != 0) {
        record[field.clone()].copy_from_slice(recipe.take(field.len())?);
    }
    Ok(())
}

/// The bit and the place of each field.
fn fields(widths: &[u8]) -> impl Iterator<Item = (u64, std::ops::Range<usize>)> + Clone {
    widths.iter().enumerate().scan(0, |end, (number, &width)| {
        *end += usize::from(width);
        Some((1 << number, *end - usize::from(width)..*end))
    })
}

/// The little-endian number in up to eight bytes.
pub(super) fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// The big-endian number in up to eight bytes.
pub(super) fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}
