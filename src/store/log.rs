//! Lists the versions of a name, with their dates, messages and sizes.

use std::ffi::OsStr;
use std::fmt;

use rayon::prelude::*;

use super::Store;
use super::changes::ChangedFile;
use super::log_options::LogOptions;
use super::resolve::Resolver;
use super::timeline::Timeline;
use crate::error::Result;
use crate::history::permissions::{Permissions, RecordReader};
use crate::history::{Change, Node, name};
use crate::object::{IdSet, ObjectId};

/// Fewest versions that are worth handing to another thread.
const TURN: usize = 256;

/// The history of one name.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Log {
    /// The name as it is recorded.
    pub name: Vec<u8>,
    /// Its versions and deletions, oldest first.
    pub versions: Vec<Version>,
}

/// One version of a name, or its deletion.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Version {
    /// The number that `NAME@NUMBER` takes, from 1. A deletion has none.
    pub number: Option<u64>,
    /// The content. A deletion has none.
    pub id: Option<ObjectId>,
    /// The snapshot that recorded it.
    pub snapshot: ObjectId,
    /// The snapshot's date.
    pub time: i64,
    /// The snapshot's message.
    pub message: Vec<u8>,
    /// Bytes in the file, or in all the files of a folder; none if any is missing.
    pub size: Option<u64>,
    /// Bytes on disk of the objects that no earlier version of this name had.
    pub stored_bytes: u64,
    /// The twelve permission bits, if they were recorded.
    pub mode: Option<u32>,
    /// The id of the user who owned it, if that was recorded.
    pub uid: Option<u32>,
    /// The id of its group, if that was recorded.
    pub gid: Option<u32>,
    /// Whether only permissions or owners differ from the version before.
    pub same_content: bool,
    /// The tags that show it.
    pub tags: Vec<Vec<u8>>,
    /// The name that `number` goes with. It is the log's own, unless that followed a rename.
    pub name: Vec<u8>,
    /// How it differs from the version before, if [`LogOptions::stat`] asked for that.
    pub changes: Vec<ChangedFile>,
}

/// The versions and deletions of a name, oldest first, from [`Store::versions`].
/// Each is described only when it is asked for. The iterator ends after an error.
pub struct Versions<'a> {
    store: &'a Store,
    name: Vec<u8>,
    timeline: Timeline,
    /// The tags of each event.
    tags: Vec<Vec<Vec<u8>>>,
    next: usize,
    /// The name's size so far.
    size: Size,
    /// The objects of the versions so far.
    seen: IdSet,
}

/// The size of a file or folder, or a change in it.
#[derive(Clone, Copy, Default)]
struct Size {
    bytes: i128,
    /// Files whose size is unknown.
    missing: i64,
}

/// What has to be read to describe one version.
#[derive(Default)]
struct Details {
    message: Vec<u8>,
    permissions: Permissions,
    /// The change in size since the version before.
    growth: Size,
    /// The bytes on disk of each object that the version before did not have in its place.
    stored: Vec<(ObjectId, u64)>,
}

impl Store {
    /// The versions of a file or folder. The empty name stands for whole snapshots,
    /// of which a new store has none.
    ///
    /// # Errors
    ///
    /// If no snapshot ever had the name, or history is damaged.
    pub fn log(&self, name: impl AsRef<OsStr>) -> Result<Log> {
        self.log_with(name, &LogOptions::default())
    }

    /// Describes each of the events of a name.
    pub(super) fn describe_versions(
        &self,
        name: &[u8],
        timeline: Timeline,
    ) -> Result<Vec<Version>> {
        let mut versions = Versions::new(self, name, timeline);
        let all = (0..versions.timeline.events.len()).into_par_iter().with_min_len(TURN);
        let reader = || RecordReader::of_one(self.history(), name);
        let all = all.map_init(reader, |reader, at| versions.details(at, reader));
        let details: Vec<_> = all.collect::<Result<_>>()?;
        Ok(details.into_iter().map(|details| versions.describe_next(details)).collect())
    }

    /// As [`Store::log`], one version at a time. The name is the recorded one, byte for byte,
    /// as for [`Store::find`].
    ///
    /// # Errors
    ///
    /// If no snapshot ever had the name, or history is damaged.
    pub fn versions(&self, name: impl AsRef<[u8]>) -> Result<Versions<'_>> {
        let timeline = Resolver::new(self).recorded(name.as_ref());
        Ok(Versions::new(self, &name::parse(name.as_ref())?, self.noting_damage(timeline)?))
    }
}

impl<'a> Versions<'a> {
    fn new(store: &'a Store, name: &[u8], timeline: Timeline) -> Self {
        Versions {
            store,
            name: name.to_vec(),
            tags: store.tags_of_versions(name, &timeline),
            timeline,
            next: 0,
            size: Size::default(),
            seen: IdSet::default(),
        }
    }

    fn details(&self, at: usize, reader: &mut RecordReader<'_>) -> Result<Details> {
        let (store, Timeline { lineage, events, .. }) = (self.store, &self.timeline);
        let commit = store.history().commit(lineage.snapshots[events[at].place].id)?;
        let mut details =
            Details { message: commit.message.trim_ascii_end().to_vec(), ..Details::default() };
        if let Some(permissions) = events[at].permissions {
            details.permissions = permissions;
        } else if let Some(node) = events[at].node.filter(|_| commit.permissions.is_some()) {
            let snapshot = lineage.snapshots[events[at].place].id;
            details.permissions = reader.permissions(snapshot, node.mode)?;
        }
        let before = events[..at].last().and_then(|event| event.node);
        for change in store.history().changes(Change::between(before, events[at].node))? {
            for (node, sign) in [(change.old, -1), (change.new, 1)] {
                match node.filter(Node::is_blob).map(|node| store.size_of(node)) {
                    Some(Some(size)) => details.growth.bytes += i128::from(size) * i128::from(sign),
                    Some(None) => details.growth.missing += sign,
                    None => {}
                }
            }
            let stored = |node: Node| Some((node.id, store.odb.stored_size(node.id).ok()?));
            details.stored.extend(change.new.and_then(stored));
        }
        Ok(details)
    }

    fn describe_next(&mut self, details: Details) -> Version {
        let Details { message, permissions, growth, stored } = details;
        let event = self.timeline.events[self.next];
        let snapshot = &self.timeline.lineage.snapshots[event.place];
        let before = self.timeline.events[..self.next].last().and_then(|event| event.node);
        let tags = std::mem::take(&mut self.tags[self.next]);
        self.next += 1;
        self.size.bytes += growth.bytes;
        self.size.missing += growth.missing;
        let new_objects = stored.into_iter().filter(|(id, _)| self.seen.insert(*id));
        Version {
            number: event.node.map(|_| event.number),
            id: event.node.map(|node| node.id),
            snapshot: snapshot.id,
            time: snapshot.time,
            message,
            size: self.size.bytes.try_into().ok().filter(|_| self.size.missing == 0),
            stored_bytes: new_objects.map(|(_, stored)| stored).sum(),
            mode: permissions.mode,
            uid: permissions.owner.map(|owner| owner.ids.user),
            gid: permissions.owner.map(|owner| owner.ids.group),
            same_content: before.is_some() && before == event.node && event.is_chmod,
            tags,
            name: self.name.clone(),
            changes: Vec::new(),
        }
    }
}

impl Iterator for Versions<'_> {
    type Item = Result<Version>;

    fn next(&mut self) -> Option<Self::Item> {
        self.timeline.events.get(self.next)?;
        let reader = &mut RecordReader::of_one(self.store.history(), &self.name);
        let details = self.store.noting_damage(self.details(self.next, reader));
        if details.is_err() {
            self.next = self.timeline.events.len();
        }
        Some(details.map(|details| self.describe_next(details)))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let left = self.timeline.events.len() - self.next;
        (left.min(1), Some(left))
    }
}

impl std::iter::FusedIterator for Versions<'_> {}

impl fmt::Debug for Versions<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Versions").field("next", &self.next).finish_non_exhaustive()
    }
}
