//! Puts bytes in a file for a library that reads only files.

use std::io::Write;
use std::path::Path;

use super::{Disk, TempFile};
use crate::error::{Error, Result};

/// A file in `dir` that only its owner can read, and that is deleted when it is dropped.
pub(crate) fn private_copy(dir: &Path, bytes: &[u8]) -> Result<TempFile> {
    let disk = Disk::default();
    disk.clear_litter(dir);
    let mut file = disk.private_file(dir)?;
    file.write_all(bytes).map_err(Error::io("write a temporary file in", dir))?;
    Ok(file)
}
