//! Lists the versions of a name, and the names in a version.

use std::ffi::OsStr;

use rayon::prelude::*;

use super::Store;
use super::resolve::not_found;
use crate::error::Result;
use crate::history::versions::Event;
use crate::history::{Change, Node, name};
use crate::object::tree::Mode;
use crate::object::{IdSet, ObjectId};

/// Fewest versions or entries that are worth handing to another thread.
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
}

/// What a name is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EntryKind {
    /// A plain file.
    File,
    /// A file with the executable bit.
    Executable,
    /// A symbolic link, whose content is its target.
    Symlink,
    /// A folder.
    Folder,
    /// A commit of another repository, in history that Git made.
    Submodule,
}

/// One name in a snapshot.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Entry {
    /// The whole name, from the top of the snapshot.
    pub name: Vec<u8>,
    /// What it is.
    pub kind: EntryKind,
    /// Its content.
    pub id: ObjectId,
    /// Bytes in a file or link, unless it is missing.
    pub size: Option<u64>,
}

/// What one version changes in the size of a name.
#[derive(Default)]
struct Step {
    bytes: i128,
    /// The change in the number of files whose size is unknown.
    missing: i64,
    objects: Vec<(ObjectId, u64)>,
}

impl Store {
    /// The versions of a file or folder. The empty name stands for whole snapshots,
    /// of which a new store has none.
    ///
    /// # Errors
    ///
    /// If no snapshot ever had the name, or history is damaged.
    pub fn log(&self, name: impl AsRef<OsStr>) -> Result<Log> {
        let text = name.as_ref().as_encoded_bytes();
        let Some((place, snapshots, events)) = self.noting_damage(self.events_of(text))? else {
            let empty = Log { name: Vec::new(), versions: Vec::new() };
            return if text.is_empty() { Ok(empty) } else { Err(not_found(text)) };
        };
        let node = |event: &Event| event.version.map(|(_, node)| node);
        let step = |at: usize| self.step(events[..at].last().and_then(node), node(&events[at]));
        let steps = (0..events.len()).into_par_iter().with_min_len(TURN).map(step);
        let steps: Vec<_> = self.noting_damage(steps.collect())?;
        let (mut bytes, mut missing, mut seen) = (0, 0, IdSet::default());
        let versions = events.iter().zip(steps).map(|(event, step)| {
            (bytes, missing) = (bytes + step.bytes, missing + step.missing);
            let snapshot = &snapshots[event.place];
            let new_objects = step.objects.into_iter().filter(|(id, _)| seen.insert(*id));
            Version {
                number: event.version.map(|(number, _)| number),
                id: node(event).map(|node| node.id),
                snapshot: snapshot.id,
                time: snapshot.time,
                message: snapshot.message.clone(),
                size: bytes.try_into().ok().filter(|_| missing == 0),
                stored_bytes: new_objects.map(|(_, stored)| stored).sum(),
            }
        });
        Ok(Log { name: place.name, versions: versions.collect() })
    }

    /// Everything below a folder, each folder before its content; or a file itself.
    /// It takes what [`Store::resolve`] does; the empty name stands for a whole snapshot.
    ///
    /// # Errors
    ///
    /// If there is no such version, history is damaged, or the folder is past a limit.
    pub fn list(&self, version: impl AsRef<OsStr>) -> Result<Vec<Entry>> {
        if version.as_ref().is_empty() && self.history().all_tips()?.is_empty() {
            return Ok(Vec::new());
        }
        let (place, top) = self.node(version.as_ref())?;
        let folder = place.map(|place| place.name).unwrap_or_default();
        let below = self.history().changes(Change { name: Vec::new(), old: None, new: Some(top) });
        let below = self.noting_damage(below)?.into_par_iter().with_min_len(TURN);
        let entries = below.filter_map(|change| {
            let node = change.new.filter(|node| !node.is_tree() || !change.name.is_empty())?;
            let kind = match node.mode {
                Mode::FILE => EntryKind::File,
                Mode::EXECUTABLE => EntryKind::Executable,
                Mode::SYMLINK => EntryKind::Symlink,
                Mode::TREE => EntryKind::Folder,
                _ => EntryKind::Submodule,
            };
            let size = node.is_blob().then(|| self.size_of(node)).flatten();
            Some(Entry { name: name::join(&folder, &change.name), kind, id: node.id, size })
        });
        Ok(entries.collect())
    }

    fn step(&self, old: Option<Node>, new: Option<Node>) -> Result<Step> {
        let mut step = Step::default();
        for change in self.history().changes(Change { name: Vec::new(), old, new })? {
            for (node, sign) in [(change.old, -1), (change.new, 1)] {
                match node.filter(Node::is_blob).map(|node| self.size_of(node)) {
                    Some(Some(size)) => step.bytes += i128::from(size) * i128::from(sign),
                    Some(None) => step.missing += sign,
                    None => {}
                }
            }
            let stored = |node: Node| Some((node.id, self.odb.stored_size(node.id).ok()?));
            step.objects.extend(change.new.and_then(stored));
        }
        Ok(step)
    }

    /// A lost file must not hide the other versions, so it is only left without a size.
    fn size_of(&self, blob: Node) -> Option<u64> {
        self.odb.header(blob.id).ok().map(|header| header.size)
    }
}
