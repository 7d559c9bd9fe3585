//! Replaces the indexes that are lost or damaged, from their packs.

use std::path::Path;

use super::{Odb, PackSet, dense, gitpack, large};
use crate::disk;
use crate::error::{Error, Result};

/// The ending of the index that goes with the pack at `path`.
pub(crate) fn index_extension(path: &Path) -> &'static str {
    if is_dense(path) { dense::INDEX_EXTENSION } else { "idx" }
}

fn is_dense(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == dense::PACK_EXTENSION)
}

impl Odb {
    /// The paths of our own packs that do not open because they are damaged or have no index.
    pub(crate) fn mendable<'a>(&self, packs: &'a PackSet) -> Vec<&'a Path> {
        let own =
            packs.unreadable.iter().filter(|pack| disk::parent(&pack.path) == self.pack_dir());
        own.filter(|pack| {
            pack.error().is_some_and(|error| error.is_damage() || error.is_absent_file())
        })
        .map(|pack| &*pack.path)
        .filter(|path| path.exists())
        .collect()
    }

    /// Writes a new index for the pack at `path`. Call [`Odb::reopen`] afterwards.
    ///
    /// Fails if the pack itself is damaged. The old index is then kept, since it may be the only
    /// record of where the remaining objects start.
    pub(crate) fn rebuild_index(&self, path: &Path) -> Result<()> {
        if large::is_large(path) {
            // It has no index, so there is nothing to do for a sound one.
            large::LargeFile::load(path, self.hash)?.check()
        } else if !is_dense(path) {
            gitpack::rebuild_index(self.disk, path, self.hash)
        } else if self.hash.trailer_matches(&disk::load(path)?) {
            dense::rebuild_index(self.disk, path, self.hash)
        } else {
            Err(Error::damaged(path, "its checksum does not match"))
        }
    }
}
