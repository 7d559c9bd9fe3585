//! A *fix* turns predicted bytes into the real ones. It is empty if the prediction is right.
//!
//! ```text
//! fix = bytes to drop from the end, a string to append, (bytes to pass, a string to write over)*
//! ```

use crate::codec::compare::common_prefix;
use crate::codec::transform::recipe::put_string;
use crate::codec::varint::{self, Cursor};
use crate::codec::{Error, Parsed};

/// One edit ends at this many bytes that are right.
const CALM: usize = 4;

pub(super) fn between(predicted: &[u8], real: &[u8]) -> Vec<u8> {
    let (mut fix, shared) = (Vec::new(), predicted.len().min(real.len()));
    if predicted == real {
        return fix;
    }
    varint::put(&mut fix, (predicted.len() - shared) as u64);
    put_string(&mut fix, &real[shared..]);
    let (mut predicted, mut real) = (&predicted[..shared], &real[..shared]);
    while let right = common_prefix(predicted, real)
        && right < real.len()
    {
        let is_calm =
            |&at: &usize| predicted[at..].starts_with(&real[at..real.len().min(at + CALM)]);
        let end = (right..real.len()).find(is_calm).unwrap_or(real.len());
        varint::put(&mut fix, right as u64);
        put_string(&mut fix, &real[right..end]);
        (predicted, real) = (&predicted[end..], &real[end..]);
    }
    fix
}

pub(super) fn apply(fix: &[u8], bytes: &mut Vec<u8>) -> Parsed<()> {
    if fix.is_empty() {
        return Ok(());
    }
    let (mut input, mut at) = (Cursor::new(fix), 0);
    bytes.truncate(bytes.len() - input.up_to(bytes.len())?);
    bytes.extend_from_slice(take_bytes(&mut input)?);
    while !input.rest().is_empty() {
        let (start, edit) = (at + input.up_to(bytes.len())?, take_bytes(&mut input)?);
        at = start + edit.len();
        bytes
            .get_mut(start..at)
            .ok_or(Error::Invalid("a fix is outside its page"))?
            .copy_from_slice(edit);
    }
    Ok(())
}

/// Reads a string, which unlike that of a recipe may have any length.
pub(super) fn take_bytes<'a>(input: &mut Cursor<'a>) -> Parsed<&'a [u8]> {
    input.up_to(input.rest().len()).and_then(|len| input.take(len))
}
