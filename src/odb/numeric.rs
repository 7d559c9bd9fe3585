//! Applies a numeric delta of any size, for packs of every format.

use std::path::Path;

use crate::codec::numbers::{self, STREAMS, Windows};
use crate::disk::{self, Content, Spool};
use crate::error::{Error, Result};

/// What a `delta` of the pack at `path` makes of `base`, which must be `size` bytes. If the delta
/// has windows, a result over `heap_limit` goes to a temporary file. Otherwise it reuses `spare`.
pub(super) fn apply(
    base: &[u8],
    (delta, size): ([&[u8]; STREAMS], u64),
    mut spare: Vec<u8>,
    (path, heap_limit): (&Path, usize),
) -> Result<Content> {
    let damaged = |cause| Error::damaged(path, cause);
    if !numbers::has_windows(delta[0]) {
        let size = usize::try_from(size).unwrap_or(usize::MAX);
        numbers::apply(base, delta, size, &mut spare).map_err(damaged)?;
        return Ok(Content::Heap(spare));
    }
    let heap = if size <= heap_limit as u64 { heap_limit } else { 0 };
    let mut spool = Spool::new(disk::parent(path), heap);
    let mut windows = Windows::new(base, delta, size).map_err(damaged)?;
    while let Some(bytes) = windows.next().map_err(damaged)? {
        spool.append(bytes)?;
    }
    spool.finish()
}
