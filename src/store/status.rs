//! Says what is not saved: on this disk, and in each bucket.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use super::Store;
use super::buckets::{Bucket, Unpushed};
use super::changes::ChangedFile;
use crate::error::{Error, Result};
use crate::history::name::{self, Root};
use crate::history::permissions::StoreOwner;
use crate::history::{History, Listings, Memory, Node, now};
use crate::printable::Printable;
use crate::progress::Progress;
use crate::worktree::options::AddOptions;
use crate::worktree::origins::Origins;
use crate::worktree::report::AddReport;
use crate::worktree::source::Stored;
use crate::worktree::tracked::{OnDisk, Tracked};
use crate::worktree::unsaved::Comparison;
use crate::worktree::{ids, untracked};

/// How [`Store::status`] works.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct StatusOptions {
    /// Told of the bytes that have been read.
    pub progress: Progress,
}

/// What [`Store::status`] found.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Status {
    /// The names of the files and folders that were compared with the disk.
    pub compared: Vec<Vec<u8>>,
    /// What adding those again would record, in order of name.
    pub changes: Vec<ChangedFile>,
    /// Why some files could not be compared.
    pub failures: Vec<Error>,
    /// When an add to this copy last succeeded, even if it changed nothing. With several paths, it
    /// is that of the one which has waited longest.
    pub last_add: Option<i64>,
    /// The date of the newest snapshot, wherever it was made.
    pub newest_snapshot: Option<i64>,
    /// The buckets that this copy has pushed to or pulled from, and what each lacks.
    pub buckets: Vec<(Bucket, Unpushed)>,
    /// Whether this copy has noted any add.
    knows_adds: bool,
}

impl Status {
    /// Whether the last add is more than `max_age` ago. A copy that has noted no add at all, such
    /// as a bucket or a mirror, goes by its newest snapshot.
    pub fn is_add_overdue(&self, max_age: Duration) -> bool {
        is_older(if self.knows_adds { self.last_add } else { self.newest_snapshot }, max_age)
    }

    /// The buckets whose last push is more than `max_age` ago. One that was only ever pulled from
    /// is among them if it lacks anything.
    pub fn overdue_buckets(&self, max_age: Duration) -> impl Iterator<Item = &Bucket> {
        let used =
            self.buckets.iter().filter(|(it, lacks)| it.last_push.is_some() || !lacks.is_empty());
        used.map(|(bucket, _)| bucket).filter(move |bucket| is_older(bucket.last_push, max_age))
    }
}

fn is_older(time: Option<i64>, max_age: Duration) -> bool {
    let age = |time: i64| Duration::from_secs(now().saturating_sub(time).max(0).unsigned_abs());
    time.is_none_or(|time| age(time) > max_age)
}

impl Store {
    /// Compares the disk with the newest snapshot: all that was added from this disk, each with the
    /// excludes of its last add, or else just `paths`. It writes no object, and asks no bucket.
    ///
    /// # Errors
    ///
    /// If one of `paths` is neither on disk nor in the snapshot, or history is damaged. A file that
    /// cannot be read fails alone, in the report.
    pub fn status(&self, paths: &[impl AsRef<Path>], options: &StatusOptions) -> Result<Status> {
        let (history, root) = (self.history(), &self.root()?);
        let (tracked, origins) = (Tracked::load(history)?, Origins::load(history)?);
        let mut sources = self.noting_damage(self.sources_on_disk(root, &tracked, &origins))?;
        let mut wanted = Vec::new();
        for path in paths {
            wanted.push(self.include(path.as_ref(), root, &mut sources)?);
        }
        if wanted.is_empty() {
            wanted.push(Vec::new());
        }
        let mut sources = Vec::from_iter(sources);
        sources.retain(|(name, _)| wanted.iter().any(|it| name::overlap(it, name).is_some()));

        let mut status = self.noting_damage(self.compare(root, &origins, &sources, options))?;
        let is_wanted = |name: &Vec<u8>| wanted.iter().any(|it| name::is_within(name, it));
        status.changes.retain(|it| is_wanted(&it.name) || it.from.as_ref().is_some_and(is_wanted));
        let head = history.refs.head()?;
        Ok(Status {
            compared: sources.into_iter().map(|(name, _)| name).collect(),
            last_add: wanted.iter().map(|name| tracked.last_add(name)).min().flatten(),
            knows_adds: !tracked.0.is_empty(),
            newest_snapshot: head.map(|id| history.commit(id)).transpose()?.map(|it| it.time),
            buckets: self.noting_damage(self.unpushed())?,
            ..status
        })
    }

    /// Has [`Store::status`] no longer look at a file or folder that was added on its own, until it
    /// is added again. Nothing that is stored changes.
    ///
    /// # Errors
    ///
    /// If `status` does not look at that path on its own, or the store cannot be written.
    pub fn untrack(&self, path: impl AsRef<Path>) -> Result<()> {
        let (history, root) = (self.history(), &self.root()?);
        crate::history::RefWriter::check(self.repository()?)?;
        let sources =
            self.sources_on_disk(root, &Tracked::load(history)?, &Origins::load(history)?)?;
        let name = name_among(&sources, root, path.as_ref());
        if !sources.contains_key(&name) {
            let cause = format!("{} was not added on its own", Printable::path(path.as_ref()));
            return Err(Error::invalid(cause, "to leave part of a folder out, use .storeignore"));
        }
        Tracked::update(history, true, |tracked| {
            tracked.0.entry(name).or_default().on_disk = None;
            Ok(())
        })
    }

    /// Notes an add that has recorded its snapshot. That is safe even if this note fails.
    pub(super) fn note_add(&self, stored: &[Stored<'_>], options: &AddOptions, report: &AddReport) {
        let is_whole = report.failures.is_empty() && report.added.iter().all(Result::is_ok);
        let noted = Tracked::update(self.history(), !options.no_sync, |tracked| {
            let root = self.root()?;
            stored.iter().for_each(|it| tracked.note(&root, &it.source, options, is_whole));
            Ok(())
        });
        if let Err(error) = noted {
            self.notices().send(format!("`store status` will not know of this add: {error}"));
        }
    }

    /// Drops the notes of names that have left the snapshot, since a purged name may be a secret too.
    pub(super) fn untrack_purged(&self) -> Result<()> {
        let history = self.history();
        let (newest, mut listings) = (history.newest_tree()?.map(Node::tree), Listings::default());
        Tracked::update(history, true, |tracked| {
            tracked.0.retain(|name, _| !matches!(listings.below(&history, newest, name), Ok(None)));
            Ok(())
        })
    }

    fn sources_on_disk(
        &self,
        root: &Root,
        tracked: &Tracked,
        origins: &Origins,
    ) -> Result<Sources> {
        let mut sources =
            Sources::from_iter(untracked::find(self.history(), root, tracked, origins)?);
        sources.extend(tracked.on_disk().map(|(name, how)| (name.clone(), how.clone())));
        Ok(sources)
    }

    /// Sees to it that `sources` cover a path, and gives its name.
    fn include(&self, path: &Path, root: &Root, sources: &mut Sources) -> Result<Vec<u8>> {
        let (history, name) = (self.history(), name_among(sources, root, path));
        let stored = history.newest_tree()?.map(|tree| history.find(tree, &name)).transpose()?;
        if stored.flatten().is_none() && ids::look(path)?.is_none() {
            let cause = format!("{} is neither on disk nor in the snapshot", Printable::path(path));
            return Err(Error::NotFound { cause });
        }
        if !name::upwards(&name).any(|above| sources.contains_key(above)) {
            self.check_outside(&root.absolute(path), &self.own_folder()?)?;
            sources.insert(name.clone(), OnDisk::plain(root.absolute(path)));
        }
        Ok(name)
    }

    fn compare(
        &self,
        root: &Root,
        origins: &Origins,
        sources: &[(Vec<u8>, OnDisk)],
        options: &StatusOptions,
    ) -> Result<Status> {
        let comparison = Comparison {
            // Trees that are only on disk must not be taken for stored ones afterwards.
            history: History { memory: &Memory::default(), ..self.history() },
            root,
            store: self.own_folder()?,
            origins,
            record: self.record_at(self.location.head()?, Vec::new())?.record,
            store_owner: StoreOwner::of(self.location.local().map_or(&root.dir, |_| self.path())),
            stage: &options.progress.stage("Reading bytes", 0),
        };
        let is_source = |name: &&[u8]| sources.binary_search_by(|it| it.0[..].cmp(name)).is_ok();
        let (mut found, mut failures) = (Vec::new(), Vec::new());
        for ((top, how), unsaved) in sources.iter().zip(comparison.run(sources)?) {
            failures.extend(unsaved.failures);
            let folder = std::cell::LazyCell::new(|| how.absolute(root));
            for change in unsaved.changes {
                // What was added on its own, inside a folder, goes by how it was added.
                if name::upwards(&change.name).find(is_source) == Some(top) {
                    let path = name::below(&folder, name::relative(&change.name, top));
                    found.push((change, Some(path)));
                }
            }
        }
        Ok(Status { changes: self.describe_changes(found), failures, ..Status::default() })
    }
}

/// What is compared with the disk, by name.
type Sources = BTreeMap<Vec<u8>, OnDisk>;

/// The name of a path. In a folder that was added under another name, it goes by that one.
fn name_among(sources: &Sources, root: &Root, path: &Path) -> Vec<u8> {
    let own = root.name_of(path).0;
    let renamed = sources.iter().filter(|(_, how)| how.is_named).find_map(|(name, how)| {
        let folder = root.name_of(&how.absolute(root)).0;
        name::is_within(&own, &folder).then(|| name::join(name, name::relative(&own, &folder)))
    });
    renamed.filter(|_| !sources.contains_key(&own)).unwrap_or(own)
}
