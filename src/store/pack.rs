//! Packing a store.

use super::Store;
use crate::error::Result;
use crate::packer::{self, PackOptions, PackReport};

impl Store {
    /// Turns similar versions into deltas in a pack, and reports what that saved.
    ///
    /// No object is ever dropped. The new pack is read back, hashed and synced
    /// before anything is deleted, and other processes may add and read meanwhile.
    ///
    /// # Errors
    ///
    /// If an object has no sound copy, the disk fails, or a Git repository
    /// forbids replacing its packs. Nothing is lost in any of these cases.
    pub fn pack(&self, options: &PackOptions) -> Result<PackReport> {
        packer::pack(self.history(), options)
    }
}
