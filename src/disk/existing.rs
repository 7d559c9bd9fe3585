//! Opens a file that a restore has found in its way, to change it or to read its attributes.

use std::fs::{File, Metadata};
use std::io;
use std::path::Path;

use super::access::Rights;
use super::fault_hook::{self, Operation};
use super::{Disk, platform};

/// Whether a file has hard links: other names, perhaps in other folders.
pub(crate) fn has_other_names(metadata: &Metadata) -> bool {
    // Where links are not counted, the platform answers that every file has one name.
    metadata.is_file() && !platform::has_one_name(metadata)
}

impl Disk {
    /// Opens the file at `path` without following a symlink there. If we are root, it also gives
    /// the permissions of the very folder that the file was found in.
    pub(crate) fn open_existing(self, path: &Path) -> io::Result<(File, Option<Rights>)> {
        fault_hook::announce(Operation::Read(path))?;
        let entry = self.entry(path)?;
        let folder = entry.fenced_folder().map(File::metadata).transpose()?;
        Ok((entry.open(false)?, folder.as_ref().map(Rights::of)))
    }
}
