//! What an add tells its caller.

use std::path::{Path, PathBuf};

use super::read::Condition;
use super::tally::{Emptied, FileCounts};
use crate::error::{Error, Result};
use crate::object::ObjectId;

/// What [`Store::add`](crate::Store::add) did.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct AddReport {
    /// The outcome for each path, in order.
    pub added: Vec<Result<Added>>,
    /// The new snapshot, unless nothing had changed.
    pub snapshot: Option<ObjectId>,
    /// How many files it added, changed and removed.
    pub files: FileCounts,
    /// Why files inside folders could not be read. Each keeps its last version.
    pub failures: Vec<Error>,
    /// The sockets, pipes and devices inside folders.
    pub skipped: Vec<PathBuf>,
    /// Each `.git` inside a folder, and each `.store` there that is a symlink to another store.
    /// These are never stored.
    pub repositories: Vec<PathBuf>,
    /// The files inside folders that were left out for being named like the temporary files of
    /// a restore.
    pub litter: Vec<PathBuf>,
    /// The SQLite databases that were in use. A consistent copy of each was stored.
    pub copied_databases: Vec<PathBuf>,
    /// The files that grew while they were read. The part that was there at first was stored.
    pub growing: Vec<PathBuf>,
    /// The names of files that stay in a folder's snapshot although the folder lacks them, since
    /// they were never on this disk.
    pub kept: Vec<Vec<u8>>,
    /// The names that were never on this disk and left the snapshot all the same, since the disk
    /// has a file where they were a folder, or the reverse.
    pub displaced: Vec<Vec<u8>>,
    /// The folders that lost most of their files.
    pub emptied: Vec<Emptied>,
    /// The given patterns that matched nothing.
    pub unmatched_excludes: Vec<String>,
    /// Whether so much has piled up that it is time to pack.
    pub should_pack: bool,
}

/// One stored path.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Added {
    /// The name that it is recorded under.
    pub name: Vec<u8>,
    /// A blob's id for a file, and a tree's for a folder, as it is on disk.
    pub id: ObjectId,
}

impl AddReport {
    /// Lists a file that was in use while it was read.
    pub(super) fn note(&mut self, path: &Path, condition: Condition) {
        match condition {
            Condition::Growing => self.growing.push(path.to_owned()),
            Condition::Copied => self.copied_databases.push(path.to_owned()),
            Condition::Settled | Condition::Unsettled => {}
        }
    }

    /// Makes the lists independent of the order of the file system, and of paths that overlap.
    pub(super) fn sort(&mut self) {
        self.failures.sort_by_cached_key(Error::to_string);
        for paths in [
            &mut self.skipped,
            &mut self.repositories,
            &mut self.litter,
            &mut self.copied_databases,
            &mut self.growing,
        ] {
            paths.sort_unstable();
            paths.dedup();
        }
        self.kept.sort_unstable();
        self.kept.dedup();
    }
}
