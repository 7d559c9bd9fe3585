//! Pushes to a remote, pulls from one, and reads one in place.

use super::Store;
use super::verify::{VerifyOptions, VerifyReport};
use crate::error::Result;
use crate::packer::PackOptions;
use crate::progress::Progress;
use crate::remote::{Remote, TransferReport};

impl Store {
    /// Opens a remote for reading, as it is at this moment. Objects are fetched by range
    /// as they are read. Names are relative to the current folder.
    ///
    /// # Errors
    ///
    /// If there is no store there, a request fails, or the manifest or an index is damaged.
    pub fn open_remote(remote: &Remote) -> Result<Store> {
        Store::in_place(remote, &Progress::default())
    }

    fn in_place(remote: &Remote, progress: &Progress) -> Result<Store> {
        let (location, odb) = remote.in_place(progress)?;
        Ok(Store { location, odb, root: ".".into(), memory: Default::default() })
    }

    /// Sends the branches and tags, and those of their objects that `remote` lacks.
    ///
    /// If others have pushed, the histories are merged there. This store is never changed.
    /// What it has forgotten or purged is removed there too.
    /// New packs are made by `options`, in this store's format unless they name another.
    ///
    /// # Errors
    ///
    /// If a request fails, the remote has another hash, its server ignores conditional
    /// writes, or an object is damaged. The remote stays valid, and another push completes it.
    pub fn push(&self, remote: &Remote, options: &PackOptions) -> Result<TransferReport> {
        self.extend_to(remote)?;
        let _objects = self.hold_objects_for_reading();
        self.noting_damage(remote.push(self.history(), options))
    }

    /// Fetches and verifies the objects that this store lacks, and moves its refs forward.
    ///
    /// That includes objects that it has lost or cannot read. Once those are fetched, the
    /// damaged files are set aside as by [`Store::repair`].
    ///
    /// If both sides have added, a merge joins them: for a name that both changed the later
    /// version is current, and both stay in [`Store::log`]. An empty store takes the remote's
    /// format unless `options` name one; any other keeps its own.
    ///
    /// What others have forgotten or purged is removed here too, as by [`Store::forget`].
    ///
    /// # Errors
    ///
    /// If a request fails, or the remote is damaged, rolled back or has another hash. The store stays
    /// valid, and another pull completes it.
    pub fn pull(&self, remote: &Remote, options: &PackOptions) -> Result<TransferReport> {
        self.admit_bucket(remote.folder(), remote.url().as_ref())?;
        let mut report = remote.pull(self.history(), options)?;
        if report.left_damaged_files {
            let options = VerifyOptions { progress: options.progress.clone() };
            report.repairs = Store::repair(self.path(), &options)?.repairs;
            self.odb.reopen()?;
        }
        Ok(report)
    }
}

impl Remote {
    /// As [`Store::verify`], and also compares the manifest with the files that the bucket holds.
    ///
    /// # Errors
    ///
    /// As [`Store::open_remote`]. Other damage, and a manifest that was rolled back, is in the report.
    pub fn verify(&self, options: &VerifyOptions) -> Result<VerifyReport> {
        let rollback = self.audit(&options.progress)?;
        let notices = self.take_notices();
        let mut report = Store::in_place(self, &options.progress)?.verify(options)?;
        // Opening can only have repeated what the audit found.
        self.take_notices();
        report.problems.splice(..0, rollback);
        report.notices.extend(notices);
        Ok(report)
    }

    /// Rebuilds a manifest that is lost, damaged or rolled back, and bad indexes and tables, from
    /// what the bucket holds. Then verifies it. No pack is deleted, and others may work meanwhile.
    ///
    /// # Errors
    ///
    /// If there is no store there, a request fails, or it still cannot be opened.
    pub fn repair(&self, options: &VerifyOptions) -> Result<VerifyReport> {
        match self.verify(options) {
            Ok(found) if found.problems.is_empty() && found.notices.is_empty() => return Ok(found),
            Err(error) if !error.is_damage() => return Err(error),
            _ => drop(self.take_notices()),
        }
        let repairs = self.rebuild(&options.progress)?;
        Ok(VerifyReport { repairs, ..self.verify(options)? })
    }
}
