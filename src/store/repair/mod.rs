//! Mends what `verify` finds: the config, then packs, indexes, loose objects and parity, then refs.
//!
//! Nothing is deleted. A file that is replaced is first kept in `damaged/N/`. One that is taken
//! out of use is moved there, and only after all that can be read from it is durable elsewhere.
//! So a repair that is cut short may simply be run again.

mod objects;
mod parity;
mod quarantine;
mod refs;
mod removals;

use std::path::Path;

pub(super) use self::quarantine::Quarantine;
use super::Store;
use super::verify::{VerifyOptions, VerifyReport};
use crate::disk::{self, Disk};
use crate::error::Result;
use crate::history::RefWriter;
use crate::odb::Repository;
use crate::packer::{PackFormat, PackLock, format};
use crate::printable::Printable;
use crate::worktree::stat_cache;

/// One run of [`Store::repair`].
struct Repair<'a> {
    store: &'a Store,
    quarantine: Quarantine,
    /// Whether a power cut may have left the newest snapshots half written.
    was_unsynced: bool,
    done: Vec<String>,
}

impl Store {
    /// Verifies the store at `path`, mends what it can, and reports on the result.
    ///
    /// It restores packs from their parity, and rebuilds indexes and parity.
    /// It copies every readable object out of any other damaged file and moves that
    /// file to `damaged/`, and recovers a broken branch, `HEAD` or config. It takes a path, since
    /// such a store may not open. In a Git repository that is not a store it mends only objects.
    ///
    /// # Errors
    ///
    /// If there is no store or the disk fails. Damage that remains is in the report.
    pub fn repair(path: impl AsRef<Path>, options: &VerifyOptions) -> Result<VerifyReport> {
        if crate::workers::is_on_callers_pool() {
            let path = path.as_ref();
            return crate::workers::on_own_pool(|| Store::repair(path, options));
        }
        let mut done = Vec::new();
        mend_config(path.as_ref(), &mut done)?;
        let store = Store::open(path)?;
        store.repository()?.clear_stale();
        store.repository()?.guard();
        let notices = store.repository()?.notices.take();
        let found = store.verify(options)?;
        if found.problems.is_empty() && found.notices.is_empty() && done.is_empty() {
            return Ok(VerifyReport { notices, ..found });
        }
        done.extend(notices);
        // An add could build on a large blob just as its damaged pack is taken out of use.
        let objects = match store.has_large_packs() {
            true => Some(store.repository()?.lock_for_reclaiming()?),
            false => store.hold_objects_for_reading(),
        };
        let mut repair = Repair {
            store: &store,
            quarantine: Quarantine::new(store.odb.disk, store.path()),
            was_unsynced: RefWriter::is_unsynced(store.repository()?),
            done,
        };
        {
            let _lock = PackLock::take(store.repository()?)?;
            repair.remember_dense_packs()?;
            let problems = repair.restore_packs(found.problems)?;
            repair.mend_objects(&problems, &options.progress)?;
            repair.mend_parity()?;
        }
        if RefWriter::check(store.repository()?).is_ok() {
            repair.mend_refs()?;
        }
        stat_cache::clear(store.repository()?);
        drop(objects);
        Ok(VerifyReport { repairs: repair.done, ..store.verify(options)? })
    }

    fn has_large_packs(&self) -> bool {
        self.odb.packs().own().iter().any(|pack| pack.as_large().is_some())
    }
}

/// Writes the `HEAD` and the config of a new store, if the one is lost or the other damaged.
fn mend_config(path: &Path, done: &mut Vec<String>) -> Result<()> {
    if !Repository::was_store(path) {
        return Ok(());
    }
    let hash = Repository::hash_in_use(path)?;
    let quarantine = Quarantine::new(Disk::following(path), path);
    if path.join("HEAD").symlink_metadata().is_err() {
        // A store without `HEAD` is finished like a new one, which writes these files again.
        for name in ["STORE", ".gitignore"] {
            quarantine.copy(&path.join(name))?;
        }
    }
    let opened = Repository::open_or_create(path, hash.unwrap_or_default());
    match opened {
        Ok((repository, completed)) if hash.is_none_or(|hash| hash == repository.hash) => {
            done.extend(completed.then(|| "wrote a new HEAD, as there was none".to_owned()));
            return Ok(());
        }
        Err(error) if !error.is_damage() => return Err(error),
        _ => {}
    }
    let kept = quarantine.copy(&path.join("config"))?;
    Repository::reset_config(path, hash.unwrap_or_default())?;
    let old = kept.map(|kept| format!("; the old one is {}", Printable::path(&kept)));
    done.push(format!("wrote a new config{}", old.unwrap_or_default()));
    Ok(())
}

impl Repair<'_> {
    /// Notes in the config that there are dense packs. A config that was just replaced lacks the
    /// setting, and Git would then try to read the store.
    fn remember_dense_packs(&self) -> Result<()> {
        let (repository, odb) = (self.store.repository()?, &self.store.odb);
        let packs = odb.rescan()?;
        let mut formats = packs.own().iter().map(|pack| PackFormat::of(&**pack));
        if repository.ours && self.store.has_large_packs() {
            repository.allow_large_packs()?;
        }
        match formats.find(|&format| format != PackFormat::Git) {
            Some(dense)
                if repository.ours && format::remembered(repository)? == PackFormat::Git =>
            {
                self.quarantine.copy(&repository.dir.join("config"))?;
                format::remember(repository, dense)
            }
            _ => Ok(()),
        }
    }

    /// Moves `files` to `damaged/`, and reports that under the one path `named`.
    fn set_aside(&mut self, named: &Path, files: &[std::path::PathBuf]) -> Result<()> {
        let folder = self.quarantine.take(files)?;
        self.store.odb.disk.sync_dir(disk::parent(named))?;
        self.done.push(format!("moved {} to {}", Printable::path(named), Printable::path(&folder)));
        Ok(())
    }
}
