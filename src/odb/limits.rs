//! The limits past which a reader refuses an object, so that a few hostile bytes cannot demand
//! unbounded work.

use std::path::Path;

use crate::error::{Error, Result};
use crate::printable::Printable;

/// Largest object: 256 GiB.
pub(crate) const MAX_OBJECT_SIZE: u64 = 1 << 38;

/// The longest chain of deltas that is read. Git writes at most 4,095.
pub(crate) const MAX_DEPTH: usize = 100_000;

/// The most that DEFLATE can expand: 258 bytes from 2 bits.
const DEFLATE_EXPANSION: u64 = 1032;

/// Fails unless `stored` bytes of zlib could yield an object of `size` bytes.
pub(crate) fn check_size(size: u64, stored: usize) -> Result<(), String> {
    if size > MAX_OBJECT_SIZE {
        Err(format!("it claims {size} bytes, and the limit is {MAX_OBJECT_SIZE}"))
    } else if size > (stored as u64).saturating_mul(DEFLATE_EXPANSION) {
        Err(format!("it claims {size} bytes, more than its {stored} stored bytes can hold"))
    } else {
        Ok(())
    }
}

/// The largest object that a chain may yield, if its whole base and its deltas inflate to `input`
/// bytes. It is 1 GiB plus 1,024 times the input.
pub(crate) fn expansion_limit(input: u64) -> u64 {
    input.saturating_mul(1024).saturating_add(1 << 30).min(MAX_OBJECT_SIZE)
}

/// Refuses to store `size` bytes from the file at `source` if they could not be read back.
pub(super) fn check_new_size(size: u64, source: &Path) -> Result<()> {
    if size <= MAX_OBJECT_SIZE {
        return Ok(());
    }
    Err(Error::past_limit(
        format!("{} is larger than the limit of 256 GiB", Printable::path(source)),
        "split it into parts",
    ))
}
