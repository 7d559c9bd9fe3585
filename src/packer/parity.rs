//! Gives the packs of a repository the parity that it wants, and restores damaged ones from it.
//!
//! A new pack gets its parity as it is installed. This is for the packs that were there before.
//! Every function here needs the lock for packing.

use std::path::{Path, PathBuf};

use super::options::PackOptions;
use crate::codec::parity::Share;
use crate::error::{Error, Result};
use crate::odb::config::Config;
use crate::odb::parity::{self, Condition, Examined, PendingParity};
use crate::odb::{Odb, Repository};
use crate::printable::Printable;

impl PackOptions {
    /// The share of parity that is asked for, if any.
    pub(crate) fn share(&self) -> Result<Option<Share>> {
        let share = |percent| {
            Share::new(percent).ok_or_else(|| {
                Error::invalid(format!("{percent}% is too much parity"), "choose from 0 to 100")
            })
        };
        self.parity.map(share).transpose()
    }
}

/// Durably makes `share` the store's choice. The config of a Git repository is not ours to write.
pub(super) fn remember(repository: &Repository, share: Share) -> Result<()> {
    let (path, percent) = (repository.dir.join("config"), share.percent().to_string());
    if parity::chosen(&repository.dir).is_ok_and(|chosen| chosen == Some(share)) {
        return Ok(());
    }
    if !repository.ours {
        repository.notices.send(format!(
            "a Git repository does not remember --parity; `git config store.parity {percent}` does"
        ));
        return Ok(());
    }
    let _lock = repository.lock_for_writing()?;
    let edited = Config::edit(&Config::read(&path)?.1, "store", "parity", Some(&percent));
    repository.disk.write(&path, &edited.ok_or_else(|| Config::not_editable(&path))?)
}

/// Writes the parity that is absent or has another share than the `chosen` one, and deletes what
/// is not wanted. Damaged parity is written anew, but is sure to be noticed only if the work is
/// done `thoroughly`. `keep` is told of such a file first. Returns the packs that got parity.
pub(crate) fn cover(
    repository: &Repository,
    odb: &Odb,
    (chosen, thoroughly): (Option<Share>, bool),
    keep: &dyn Fn(&Path) -> Result<()>,
) -> Result<Vec<PathBuf>> {
    parity::clear_strays(odb.disk, &odb.loose().dir)?;
    let cover_one = |pack: &Path| {
        let (wanted, path) = (parity::wanted(pack, chosen), parity::path_of(pack));
        if wanted == Some(Share::NONE) {
            return if path.exists() { odb.disk.remove(&path).map(|_| false) } else { Ok(false) };
        }
        let condition = parity::condition(pack, thoroughly)?;
        let share = match (wanted, condition) {
            (Some(share), _) if condition != Condition::Fits(share) => share,
            (None, Condition::Damaged) => Share::DEFAULT,
            _ => return Ok(false),
        };
        // This fails if the pack is damaged, so that parity which could mend it is never replaced.
        let pending = PendingParity::new(odb.disk, odb.hash, pack, share)?;
        if condition == Condition::Damaged {
            keep(&path)?;
        }
        pending.install().map(|()| true)
    };
    let mut covered = Vec::new();
    for pack in odb.rescan()?.own() {
        match cover_one(pack.path()) {
            Ok(is_new) => covered.extend(is_new.then(|| pack.path().to_owned())),
            // Git has just deleted the pack.
            Err(error) if error.is_absent_file() && !pack.path().exists() => {}
            Err(error) if error.is_damage() => repository.notices.send(format!(
                "no parity was made, since {error}; `store verify --repair` mends what it can"
            )),
            Err(error) => return Err(error),
        }
    }
    Ok(covered)
}

/// Restores those of the repository's packs that are `suspect`, damaged, and can be mended from
/// their parity. `keep` is told of each one first. Returns their paths.
pub(crate) fn restore(
    odb: &Odb,
    suspect: &dyn Fn(&Path) -> bool,
    keep: &dyn Fn(&Path) -> Result<()>,
) -> Result<Vec<PathBuf>> {
    let (packs, mut restored) = (odb.rescan()?, Vec::new());
    for path in packs.local_paths().filter(|it| it.starts_with(odb.pack_dir()) && suspect(it)) {
        if let Some(Examined::Mended(bytes)) = parity::examine(path, odb.hash)? {
            keep(path)?;
            parity::restore(odb.disk, path, &bytes)?;
            restored.push(path.to_owned());
        }
    }
    if !restored.is_empty() {
        odb.reopen()?;
    }
    Ok(restored)
}

/// As [`restore`], for a packer, which keeps no old copies. It tells the user, and says whether
/// there was such a pack.
pub(super) fn restore_and_warn(
    repository: &Repository,
    odb: &Odb,
    suspect: &dyn Fn(&Path) -> bool,
) -> Result<bool> {
    let restored = restore(odb, suspect, &|_| Ok(()))?;
    for path in restored.iter().map(|path| Printable::path(path)) {
        repository
            .notices
            .send(format!("warning: {path} was damaged, and is restored from parity"));
    }
    Ok(!restored.is_empty())
}
