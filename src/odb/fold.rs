//! Applies a run of deltas to a base by [folding](Folded) them, for packs of every format.
//!
//! Folding turns the deltas into one list of slices of the base and of their literals, so each
//! byte of the result is copied only once. But copies of copies can multiply, and the list may
//! grow past its limit. The run is then split: the version halfway is really built, on the heap or
//! in a temporary file, and the second half starts from that.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::pack::Sink;
use crate::codec::delta::Folded;
use crate::codec::{self, Parsed};
use crate::disk::{self, Content, Spool};
use crate::error::{Error, Result};

/// Deltas in some pack's encoding, numbered from 0 in the order in which they apply.
pub(super) trait DeltaRun {
    /// Folds some of the deltas into one.
    fn fold(&self, deltas: Range<usize>) -> Parsed<Folded<'_>>;

    /// Applies a single delta, which needs no folding, and hands the result to `sink`.
    fn write_one(&self, delta: usize, base: &[u8], sink: &mut Sink<'_>) -> Result<()>;

    /// Builds the version that some of the deltas yield, if the format's limits allow one so large.
    fn build(&self, deltas: Range<usize>, base: Arc<Content>) -> Result<Content>;

    /// The error that blames the pack for `cause`.
    fn damaged(&self, cause: codec::Error) -> Error;
}

/// Applies some `deltas` of a run to `base`, and hands the result to `sink` in pieces.
pub(super) fn write(
    run: &impl DeltaRun,
    mut deltas: Range<usize>,
    mut base: Arc<Content>,
    sink: &mut Sink<'_>,
) -> Result<()> {
    while deltas.len() > 1 {
        match run.fold(deltas.clone()) {
            Ok(folded) => {
                let mut slices = folded.slices(&base).map_err(|cause| run.damaged(cause))?;
                return slices.try_for_each(sink);
            }
            Err(codec::Error::TooLarge { .. }) => {
                let middle = deltas.start + deltas.len() / 2;
                base = Arc::new(run.build(deltas.start..middle, base)?);
                deltas.start = middle;
            }
            Err(cause) => return Err(run.damaged(cause)),
        }
    }
    if deltas.is_empty() { sink(&base) } else { run.write_one(deltas.start, &base, sink) }
}

/// As [`write()`], and keeps the result in a temporary file beside the pack at `pack`.
pub(super) fn to_file(
    run: &impl DeltaRun,
    deltas: Range<usize>,
    base: Arc<Content>,
    pack: &Path,
) -> Result<Content> {
    let mut spool = Spool::new(disk::parent(pack), 0);
    write(run, deltas, base, &mut |bytes| spool.append(bytes))?;
    spool.finish()
}
