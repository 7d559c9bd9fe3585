//! Cuts a large part into *windows*, so that the next transform works in bounded memory.
//!
//! A window ends after a *unit*, such as a row. The content of the unit decides whether it ends
//! one, so an edit moves no cut but the nearest, and the other windows open as they did before.
//!
//! ```text
//! parts  = window*
//! recipe = the number of windows
//! ```
//!
//! To give another transform windows, list the [`Role`] of its input in [`units`].

use super::parts::{Joining, Parts, Role};
use super::space::Outcome;
use super::{MAX_PARTS, Transform, sqlite};
use crate::codec::features;
use crate::codec::varint::{self, Cursor};

pub(super) const WINDOWS: Transform = Transform {
    name: "windows",
    tag: 12,
    feature: features::WINDOWS,
    recognise: |_, role| units(role).is_some(),
    split,
    join,
};

/// What has more bytes than this many windows is cut. Anything smaller is opened in one piece,
/// which needs no feature bit.
pub(super) const CUT_FROM: usize = 4;

/// Takes the first unit off some bytes, and gives those of its bytes that say which unit it is.
type TakeUnit = for<'a> fn(&mut &'a [u8]) -> Option<&'a [u8]>;

/// How to find the units of a part that can be cut.
fn units(role: Role) -> Option<TakeUnit> {
    match role {
        Role::Rows => Some(sqlite::take_row),
        _ => None,
    }
}

fn split<'a>(bytes: &'a [u8], role: Role, parts: &mut dyn Parts<'a>) -> Outcome<Option<Vec<u8>>> {
    let Some(take_unit) = units(role) else { return Ok(None) };
    let (mut rest, mut count) = (bytes, 0);
    while !rest.is_empty() {
        let window;
        (window, rest) = rest.split_at(first_window(rest, take_unit, parts.space().window()));
        // One huge unit cannot be cut, and would be offered to this transform again.
        if window.len() == bytes.len() {
            return Ok(None);
        }
        parts.add(b"", role, window.into())?;
        count += 1;
    }
    let mut recipe = Vec::new();
    varint::put(&mut recipe, count);
    Ok(Some(recipe))
}

/// The length of the first window of `bytes`: from half to twice the `usual` length, and then to
/// the end of a unit.
fn first_window(bytes: &[u8], take_unit: TakeUnit, usual: usize) -> usize {
    let mut rest = bytes;
    while let Some(unit) = take_unit(&mut rest) {
        let len = bytes.len() - rest.len();
        // A unit's chance goes by its length, so that windows are as long whatever the units are.
        let is_chosen = || crc32fast::hash(unit) as usize % (usual / 2) < unit.len();
        if len >= 2 * usual || len >= usual / 2 && is_chosen() {
            return len;
        }
    }
    bytes.len()
}

fn join(recipe: &mut Cursor<'_>, joining: &mut Joining<'_, '_>) -> Outcome<()> {
    (0..recipe.up_to(MAX_PARTS)?).try_for_each(|_| joining.put_part().map(drop))
}
