//! Marks the folders in which we cache buckets, so that a backup of the home folder skips them.
//!
//! The mark is a `CACHEDIR.TAG`, which `tar` and `restic` also heed with `--exclude-caches`. We
//! heed only our own: another program's cache is the user's to exclude or not.

use std::path::Path;

use super::{Disk, read};
use crate::error::Result;

pub(crate) const FILE: &str = "CACHEDIR.TAG";

/// The first line is the one that the Cache Directory Tagging Specification demands.
const TEXT: &[u8] = b"Signature: 8a477f597d28d172789f06886806bc55\n\
    # This folder is where `store` caches a bucket. `store add` skips it.\n";

/// Whether `dir` has our mark.
pub(crate) fn is_tagged(dir: &Path) -> bool {
    let tag = dir.join(FILE);
    tag.symlink_metadata().is_ok_and(|found| found.len() == TEXT.len() as u64)
        && read(&tag).is_ok_and(|text| text.as_deref() == Some(TEXT))
}

/// Gives `dir` our mark, unless it has it.
pub(crate) fn tag(disk: Disk, dir: &Path) -> Result<()> {
    if is_tagged(dir) { Ok(()) } else { disk.write(&dir.join(FILE), TEXT) }
}
