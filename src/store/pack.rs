//! Packing a store.

use super::Store;
use crate::error::Result;
use crate::packer::{self, PackOptions, PackReport};

impl Store {
    /// Turns similar versions into deltas in a pack, and reports what that saved.
    ///
    /// No object is dropped but those that were [forgotten](Store::forget) at least
    /// [`PackOptions::grace`] ago. The new pack is read back, hashed and synced before anything is
    /// deleted. Other processes may read meanwhile, and add unless objects are being dropped.
    ///
    /// # Errors
    ///
    /// If an object has no sound copy, the disk fails, or a Git repository
    /// forbids replacing its packs. Nothing is lost in any of these cases.
    pub fn pack(&self, options: &PackOptions) -> Result<PackReport> {
        packer::pack(self.history(), options)
    }
}
