//! Lists the buckets that a store has used, and works out what each of them lacks.

use std::ffi::OsStr;

use super::Store;
use crate::error::{Error, Result, unless_damaged};
use crate::history::refs::{MAIN, RefMap};
use crate::history::removal::{Ledger, history_refs};
use crate::history::{Change, Node, tags};
use crate::object::IdSet;
use crate::remote::known::Known;
use crate::remote::{Remote, TransferReport};

/// A bucket that this copy of the store has pushed to or pulled from.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bucket {
    /// Its URL, which [`Remote::open`] takes.
    pub url: String,
    /// Whether it is encrypted, so that it should be opened with
    /// [`RemoteOptions::encrypt`](crate::RemoteOptions::encrypt).
    pub encrypted: bool,
    /// When a push to it last succeeded, even if that had nothing to send.
    pub last_push: Option<i64>,
}

/// What a store has that a bucket lacked when it was last pushed to or pulled from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unpushed {
    /// Snapshots.
    pub snapshots: u64,
    /// The bytes that the files which those changed take in this store. A push often sends less.
    pub bytes: u64,
    /// Tags.
    pub tags: u64,
    /// Forgets, purges, undos and deletions of tags.
    pub removals: u64,
}

impl Unpushed {
    /// Whether the bucket lacks nothing.
    pub fn is_empty(&self) -> bool {
        *self == Unpushed::default()
    }
}

impl Store {
    /// The buckets that this copy has pushed to or pulled from, in order of URL.
    ///
    /// # Errors
    ///
    /// If the store's folder cannot be read.
    pub fn buckets(&self) -> Result<Vec<Bucket>> {
        Ok(self.known_buckets()?.iter().map(describe).collect())
    }

    /// Takes a bucket off that list, until it is used again. The bucket itself is left alone.
    ///
    /// # Errors
    ///
    /// If it is not on the list, or the store cannot be written.
    pub fn untrack_bucket(&self, url: impl AsRef<OsStr>) -> Result<()> {
        let unknown =
            || Error::invalid("this store knows no such bucket", "`store status` lists them");
        Known::remove(self.repository()?, url.as_ref())?.then_some(()).ok_or_else(unknown)
    }

    /// Notes a push or a pull. A store that cannot be written to can be pushed all the same.
    pub(super) fn remember(&self, remote: &Remote, report: &TransferReport, is_push: bool) {
        if let Ok(repository) = self.repository()
            && let Err(error) = Known::note(repository, remote, report.held.clone(), is_push)
        {
            self.notices().send(format!("`store status` will not know of this transfer: {error}"));
        }
    }

    fn known_buckets(&self) -> Result<Vec<Known>> {
        self.repository().map_or(Ok(Vec::new()), Known::all)
    }

    /// Each bucket, with what it lacks.
    pub(super) fn unpushed(&self) -> Result<Vec<(Bucket, Unpushed)>> {
        let all = self.known_buckets()?;
        if all.is_empty() {
            return Ok(Vec::new());
        }
        let refs = self.location.all_at_once()?;
        let removals = Ledger::of(self.history(), &refs)?.0.len() as u64;
        let mut ours = history_refs(&refs);
        ours.retain(|name, _| name.starts_with(b"refs/heads/") || name.starts_with(tags::TAGS));
        if let Some(head) = self.location.head()? {
            ours.entry(MAIN.to_vec()).or_insert(head);
        }
        let lacking = |known: &Known| {
            let removals = removals.saturating_sub(known.held.removals);
            // A removal gives a tag another id, which does not make it another tag.
            let is_new =
                |(name, id): &(&[u8], _)| match known.held.refs.get(&[tags::TAGS, name].concat()) {
                    Some(held) => held != id && removals == 0,
                    None => true,
                };
            let tags = tags::among(&ours).filter(is_new).count() as u64;
            Ok((
                describe(known),
                Unpushed { tags, removals, ..self.unpushed_snapshots(&ours, known)? },
            ))
        };
        all.iter().map(lacking).collect()
    }

    fn unpushed_snapshots(&self, ours: &RefMap, known: &Known) -> Result<Unpushed> {
        let (history, mut unpushed) = (self.history(), Unpushed::default());
        if ours.iter().all(|(name, id)| known.held.refs.get(name) == Some(id)) {
            return Ok(unpushed);
        }
        let lineage_of =
            |refs: &RefMap| history.lineage(&history.commits_among(refs.values().copied())?);
        let ours = lineage_of(ours)?;
        // Snapshots are compared by origin, since a forget may have rewritten them meanwhile. Once
        // it has also freed the old ones, only their dates are left to go by.
        let held = unless_damaged(lineage_of(&known.held.refs))?;
        // A snapshot that was filled in has no parent, and may repeat much that the bucket has.
        let newest = held.as_ref().and_then(|held| Some(Node::tree(held.snapshots.last()?.tree)));
        let held: Option<IdSet> =
            held.map(|held| held.snapshots.iter().map(|it| it.origin()).collect());
        let mut files = IdSet::default();
        for snapshot in ours.snapshots.iter().filter(|snapshot| !snapshot.role().is_merge()) {
            let is_held = match &held {
                Some(held) => held.contains(&snapshot.origin()),
                None => !snapshot.is_dated() && Some(snapshot.time) < known.last_push,
            };
            if !is_held {
                unpushed.snapshots += 1;
                let old = snapshot.parents.first().map(|&at| Node::tree(ours.snapshots[at].tree));
                let changes = history
                    .changes(Change::between(old.or(newest), Some(Node::tree(snapshot.tree))))?;
                files.extend(
                    changes.iter().filter_map(|it| it.new.filter(Node::is_blob)).map(|it| it.id),
                );
            }
        }
        unpushed.bytes = files.into_iter().filter_map(|id| self.odb.stored_size(id).ok()).sum();
        Ok(unpushed)
    }
}

fn describe(known: &Known) -> Bucket {
    Bucket { url: known.url.clone(), encrypted: known.is_encrypted, last_push: known.last_push }
}
