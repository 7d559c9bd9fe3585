//! Weighs the ways in which a dense pack could store one version, given the one before it.

use super::check_decoded;
use crate::Result;
use crate::codec::numbers;
use crate::codec::transform::{self, Joiner, Method, Opener};
use crate::disk::{Content, HEAP_LIMIT, Scratch};
use crate::packer::{Scale, numeric_delta};

/// The zstd level at which each way is weighed.
const LEVEL: i32 = 12;
/// Bytes of corrections and streams that are remembered between the two versions.
const MEMORY: usize = 32 << 20;

/// One way of storing the new version in a dense pack.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TransformTrial {
    /// The format as which both versions were opened, such as `zip` or `sqlite`, if they were.
    pub opened_as: Option<&'static str>,
    /// Whether numbers are stored as differences, rather than spelt out between copies.
    pub numeric: bool,
    /// The delta, compressed alone. In a pack it shares a block, and takes less.
    pub compressed_bytes: u64,
}

/// Tries copies and numeric deltas, on the versions as they are and on their opened forms.
pub(super) fn transforms(old: &[u8], new: &[u8]) -> Result<Vec<TransformTrial>> {
    let dir = std::env::temp_dir();
    let scratch = Scratch { dir: &dir, heap_limit: HEAP_LIMIT };
    let mut trials = deltas(scratch, None, old, new)?;
    let opener = Opener::new(MEMORY);
    if let Some(new_form) = opened(&opener, scratch, new)? {
        let old_form = opened(&opener, scratch, old)?;
        let old = old_form.as_deref().unwrap_or(old);
        trials.extend(deltas(scratch, transform::format_of(new), old, &new_form)?);
    }
    Ok(trials)
}

fn deltas(
    scratch: Scratch<'_>,
    opened_as: Option<&'static str>,
    old: &[u8],
    new: &[u8],
) -> Result<Vec<TransformTrial>> {
    let scale = Scale(scratch);
    let trial = |numeric, compressed_bytes| TransformTrial { opened_as, numeric, compressed_bytes };
    let streams = numeric_delta(&mut numbers::Encoder::default(), (old, new), scratch.dir)?;
    let numeric =
        streams.iter().map(|stream| scale.compressed(stream, LEVEL)).sum::<Result<_>>()?;
    Ok(vec![trial(false, scale.cost(Some(old), new, LEVEL)?), trial(true, numeric)])
}

/// The opened form of a file, once the file has been rebuilt from it.
fn opened(opener: &Opener, scratch: Scratch<'_>, file: &[u8]) -> Result<Option<Content>> {
    let mut spool = scratch.spool();
    let found = opener.open(file, Method::Everything, &scratch, &mut spool);
    if found.map_err(scratch.failure())?.is_none() {
        return Ok(None);
    }
    let (form, mut rebuilt) = (spool.finish()?, Vec::new());
    let joined = match Joiner::new(MEMORY).join(&form, &scratch, &mut rebuilt) {
        Err(transform::Failure::Io(error)) => return Err(scratch.failure()(error)),
        Err(transform::Failure::Data(cause)) => Err(cause),
        Ok(()) => Ok(rebuilt),
    };
    check_decoded("the opened form", joined, file).map(|()| Some(form))
}
