//! The folder `damaged/` of a bucket, where a file is kept before it is overwritten.
//!
//! A file that looks damaged may be the only copy of something, such as the key of another
//! bucket. So it is copied exactly as it is stored, whether or not it can be decrypted.

use std::path::Path;

use super::{Bucket, PART_OF_UPLOAD};
use crate::disk::{Content, Spool};
use crate::error::Result;
use crate::object::HashKind;
use crate::progress::Progress;
use crate::remote::cache::file_name;

pub(in crate::remote) const DAMAGED: &str = "damaged";

/// Copies the file `key` to `damaged/NAME-SHA256`, and returns that key, or `None` if there is no
/// such file. A large file passes through a temporary one in `scratch`.
pub(super) fn keep(
    bucket: &dyn Bucket,
    key: &str,
    scratch: &Path,
    progress: &Progress,
) -> Result<Option<String>> {
    let Some(bytes) = download(bucket, key, scratch)? else { return Ok(None) };
    let copy = format!("{DAMAGED}/{}-{}", file_name(key), HashKind::Sha256.checksum(&bytes));
    bucket.write(&copy, &bytes, &progress.stage("Keeping a damaged file", bytes.len()))?;
    Ok(Some(copy))
}

fn download(bucket: &dyn Bucket, key: &str, scratch: &Path) -> Result<Option<Content>> {
    let Some(size) = bucket.size(key)? else { return Ok(None) };
    // The manifest may change size at any moment, so a small file is read without a range.
    // A pack never does, and in a folder only a range can be read past a bad sector.
    if size <= PART_OF_UPLOAD as u64 && (size == 0 || !file_name(key).starts_with("pack-")) {
        let file = bucket.read(key, 2 * PART_OF_UPLOAD as u64)?;
        return Ok(file.map(|(bytes, _)| Content::Heap(bytes)));
    }
    let mut spool = Spool::new(scratch, 0);
    bucket.read_range(key, 0..size, &mut |bytes| spool.append(bytes))?;
    spool.finish().map(Some)
}
