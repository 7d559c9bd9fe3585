//! Pushes to a remote, pulls from one, and reads one in place.

use super::Store;
use crate::error::Result;
use crate::packer::PackOptions;
use crate::remote::{Remote, TransferReport};

impl Store {
    /// Opens a remote for reading, as it is at this moment. Objects are fetched by range
    /// as they are read. Names are relative to the current folder.
    ///
    /// # Errors
    ///
    /// If there is no store there, a request fails, or the manifest or an index is damaged.
    pub fn open_remote(remote: &Remote) -> Result<Store> {
        let (location, odb) = remote.in_place()?;
        Ok(Store { location, odb, root: ".".into(), recent: Default::default() })
    }

    /// Sends the branches and tags, and those of their objects that `remote` lacks.
    ///
    /// If others have pushed, the histories are merged there. This store is never changed.
    /// New packs are made by `options`, in this store's format unless they name another.
    ///
    /// # Errors
    ///
    /// If a request fails, the remote has another hash, its server ignores conditional
    /// writes, or an object is damaged. The remote stays valid, and another push completes it.
    pub fn push(&self, remote: &Remote, options: &PackOptions) -> Result<TransferReport> {
        self.repository()?;
        self.noting_damage(remote.push(self.history(), options))
    }

    /// Fetches and verifies the objects that this store lacks, and moves its refs forward.
    ///
    /// If both sides have added, a merge joins them: for a name that both changed the later
    /// version is current, and both stay in [`Store::log`]. An empty store takes the remote's
    /// format unless `options` name one; any other keeps its own.
    ///
    /// # Errors
    ///
    /// If a request fails, or the remote is damaged or has another hash. The store stays
    /// valid, and another pull completes it.
    pub fn pull(&self, remote: &Remote, options: &PackOptions) -> Result<TransferReport> {
        remote.pull(self.history(), options)
    }
}
