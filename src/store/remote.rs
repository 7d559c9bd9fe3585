//! Pushes to a remote, pulls from one, and reads one in place.

use std::collections::BTreeSet;

use super::Store;
use super::verify::{VerifyOptions, VerifyReport};
use crate::error::Result;
use crate::history::{Grafts, Location, name};
use crate::odb::parity::Findings;
use crate::packer::PackOptions;
use crate::progress::Progress;
use crate::remote::{Losses, Remote, TransferReport};

impl Store {
    /// Opens a remote for reading, as it is at this moment. Objects are fetched by range
    /// as they are read. Names are relative to the current folder.
    ///
    /// # Errors
    ///
    /// If there is no store there, a request fails, or the manifest or an index is damaged.
    pub fn open_remote(remote: &Remote) -> Result<Store> {
        Store::in_place(remote, &Progress::default(), None)
    }

    fn in_place(
        remote: &Remote,
        progress: &Progress,
        findings: Option<&mut Findings>,
    ) -> Result<Store> {
        let (location, odb) = remote.in_place(progress, findings)?;
        let (memory, bucket_notices) = Default::default();
        Ok(Store {
            location,
            odb,
            root: ".".into(),
            takes_recorded_names: false,
            memory,
            bucket_notices,
        })
    }

    /// Sends the branches and tags, and those of their objects that `remote` lacks.
    ///
    /// If others have pushed, the histories are merged there. This store's history never changes.
    /// What it has forgotten or purged is removed there too.
    /// New packs are made by `options`: the first in this store's format unless they name another,
    /// and later ones as deltas against what is there. Every few pushes also merge those packs.
    ///
    /// # Errors
    ///
    /// If a request fails, the remote has another hash, its server ignores conditional
    /// writes, an object is damaged, or the remote has lost a file. The remote stays valid, and
    /// another push completes it.
    ///
    /// Also if this store has used the remote before, and it is now empty or absent. Nothing is
    /// then written, and [`Store::repair_remote`] fills it anew.
    pub fn push(&self, remote: &Remote, options: &PackOptions) -> Result<TransferReport> {
        if crate::workers::is_on_callers_pool() {
            return crate::workers::on_own_pool(|| self.push(remote, options));
        }
        remote.keep_note_in(self.repository()?);
        // The next step creates the folder, which must not happen on a disk's bare mount point.
        if remote.folder().is_some() {
            remote.check_not_vanished(&options.progress)?;
        }
        self.extend_to(remote)?;
        let _objects = self.hold_objects_for_reading();
        let report = self.noting_damage(remote.push(self.history(), options))?;
        self.remember(remote, &report, true);
        Ok(report)
    }

    /// As [`Remote::repair`], and sends again from this store whatever is lost or damaged there.
    /// What was forgotten or purged there stays so. Then it pushes. A remote that has vanished is
    /// made anew, and encrypted if it was.
    ///
    /// # Errors
    ///
    /// As [`Store::push`]. Also if some of what is lost is not in this store either: the rest has
    /// then been sent.
    pub fn repair_remote(&self, remote: &Remote, options: &PackOptions) -> Result<TransferReport> {
        if crate::workers::is_on_callers_pool() {
            return crate::workers::on_own_pool(|| self.repair_remote(remote, options));
        }
        self.extend_to(remote)?;
        remote.keep_note_in(self.repository()?);
        let (repairs, bytes) = {
            let _objects = self.hold_objects_for_reading();
            remote.refill(&self.odb, options)?
        };
        let report = self.push(remote, options)?;
        Ok(TransferReport { repairs, bytes: report.bytes + bytes, ..report })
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
    /// If a request fails, or the remote is rolled back or has another hash. The store stays
    /// valid, and another pull completes it.
    ///
    /// Also if the remote is damaged. All that can be read has then been saved, and
    /// [`Remote::take_notices`] lists the rest. Only a store that was empty takes snapshots that
    /// lack something.
    pub fn pull(&self, remote: &Remote, options: &PackOptions) -> Result<TransferReport> {
        if crate::workers::is_on_callers_pool() {
            return crate::workers::on_own_pool(|| self.pull(remote, options));
        }
        self.admit_bucket(remote.folder(), remote.url().as_ref())?;
        remote.keep_note_in(self.repository()?);
        let (mut report, losses) = remote.pull(self.history(), options)?;
        if let Some(losses) = losses {
            return self.report_losses(losses, report.objects, remote);
        }
        self.remember(remote, &report, false);
        if report.left_damaged_files {
            let options = VerifyOptions { progress: options.progress.clone() };
            report.repairs = Store::repair(self.path(), &options)?.repairs;
            self.odb.reopen()?;
        }
        Ok(report)
    }

    /// Leaves a notice for each version that a pull could not get, and fails with the cause.
    fn report_losses<T>(&self, losses: Losses, saved: u64, remote: &Remote) -> Result<T> {
        let Losses { cause, mut ids, refs } = losses;
        let (tips, lost) = (Vec::from_iter(refs.values().copied()), ids.len());
        // The objects are ours, and the history is the bucket's.
        let location = Location::InMemory { name: remote.url().to_owned(), refs, head: None };
        let odb = self.odb.with_packs(Vec::new())?;
        let (memory, bucket_notices) = Default::default();
        let theirs = Store {
            location,
            odb,
            root: ".".into(),
            takes_recorded_names: false,
            memory,
            bucket_notices,
        };
        for version in theirs.affected(&tips, &Grafts::default(), &ids).unwrap_or_default() {
            let number = version.number.map(|number| format!("@{number}")).unwrap_or_default();
            remote.notify(format!("lost: {}{number} ({})", name::show(&version.name), version.id));
            ids.remove(&version.id);
        }
        BTreeSet::from_iter(ids).iter().for_each(|id| remote.notify(format!("lost: object {id}")));
        remote.notify(format!(
            "saved {saved} objects from the damaged bucket; {lost} could not be read"
        ));
        Err(cause)
    }
}

impl Remote {
    /// As [`Store::verify`], and also compares the manifest with the files that the bucket holds.
    ///
    /// # Errors
    ///
    /// As [`Store::open_remote`]. Other damage, and a manifest that was rolled back, is in the report.
    pub fn verify(&self, options: &VerifyOptions) -> Result<VerifyReport> {
        let mut report = self.find_damage(options)?;
        report.notices.extend(self.take_notices());
        Ok(report)
    }

    fn find_damage(&self, options: &VerifyOptions) -> Result<VerifyReport> {
        // This comes first, so that the audit finds the indexes in the cache.
        let mut findings = Findings::default();
        let opened = Store::in_place(self, &options.progress, Some(&mut findings))?;
        let problems = self.audit(&options.progress)?;
        let mut report = opened.verify(options)?;
        report.problems.splice(..0, problems);
        report.add_findings(findings);
        report.notices.extend(self.take_notices_of_damage());
        Ok(report)
    }

    /// Restores packs from their parity.
    /// Rebuilds a manifest that is lost, damaged or rolled back, and bad indexes, tables and parity, from
    /// what the bucket holds. Then verifies it. No pack is deleted, a file that is replaced is
    /// kept in the bucket's `damaged/`, and others may work meanwhile.
    ///
    /// # Errors
    ///
    /// If there is no store there, a request fails, or it still cannot be opened.
    pub fn repair(&self, options: &VerifyOptions) -> Result<VerifyReport> {
        match self.find_damage(options) {
            Ok(report) if report.problems.is_empty() && report.notices.is_empty() => {
                return Ok(VerifyReport { notices: self.take_notices(), ..report });
            }
            Err(error) if !error.is_damage() => return Err(error),
            _ => drop(self.take_notices_of_damage()),
        }
        let repairs = self.rebuild(&options.progress)?;
        Ok(VerifyReport { repairs, ..self.verify(options)? })
    }
}
