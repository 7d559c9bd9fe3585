//! Lists the names in a version of a folder, or those that it has lost.

use std::ffi::OsStr;

use rayon::prelude::*;

use super::Store;
use super::timeline::When;
use crate::error::{Error, Result};
use crate::history::{Change, Event, Lineage, Node, Purpose, name};
use crate::object::ObjectId;
use crate::object::tree::Mode;

/// Fewest entries that are worth handing to another thread.
const TURN: usize = 256;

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

impl EntryKind {
    pub(super) fn of(mode: Mode) -> EntryKind {
        match mode {
            Mode::FILE => EntryKind::File,
            Mode::EXECUTABLE => EntryKind::Executable,
            Mode::SYMLINK => EntryKind::Symlink,
            Mode::TREE => EntryKind::Folder,
            _ => EntryKind::Submodule,
        }
    }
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

/// A file that history has, and a snapshot lacks.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Deleted {
    /// Its last version.
    pub entry: Entry,
    /// The number of that version.
    pub number: u64,
    /// The date of the snapshot that deleted it.
    pub time: i64,
}

impl Store {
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
        let below = self.history().changes(Change::between(None, Some(top)));
        let below = self.noting_damage(below)?.into_par_iter().with_min_len(TURN);
        let entries = below.filter_map(|change| {
            let node = change.new.filter(|node| !node.is_tree() || !change.name.is_empty())?;
            Some(self.entry(name::join(&folder, &change.name), node))
        });
        Ok(entries.collect())
    }

    /// The file or folder itself that [`Store::list`] would list. If it is given by its id, its
    /// name is empty.
    ///
    /// # Errors
    ///
    /// If there is no such version, or history is damaged.
    pub fn look_up(&self, version: impl AsRef<OsStr>) -> Result<Entry> {
        let (place, node) = self.node(version.as_ref())?;
        Ok(self.entry(place.map(|place| place.name).unwrap_or_default(), node))
    }

    /// The files below a folder that had been deleted by the time of one version of it, in order of
    /// name. It takes what [`Store::list`] does, and without an `@` it means the present.
    ///
    /// # Errors
    ///
    /// If there is no such version, it is given by its id, or history is damaged.
    pub fn list_deleted(&self, version: impl AsRef<OsStr>) -> Result<Vec<Deleted>> {
        let history = self.history();
        let Some(head) = history.refs.head()? else { return Ok(Vec::new()) };
        let Some(place) = self.node(version.as_ref())?.0 else {
            return Err(Error::invalid("an id has no history", "give NAME, NAME@WHEN or @WHEN"));
        };
        let snapshot = place.snapshot.filter(|_| place.when != When::Newest).unwrap_or(head);
        let tip = if let When::Snapshot(tagged) = place.when { tagged } else { head };
        let lineage = Lineage::new(&history, &[tip], &history.grafts()?, Purpose::AllNames);
        let lineage = self.noting_damage(lineage)?;
        let end = lineage.snapshots.iter().position(|it| it.id == snapshot).unwrap_or(usize::MAX);
        let deleted = |name: &[u8]| {
            let mut events = lineage.events(&history, name)?;
            events.retain(|event| event.place <= end);
            let [.., last, deletion @ Event { node: None, .. }] = events[..] else {
                return Ok(None);
            };
            let (number, time) = (last.number, lineage.snapshots[deletion.place].time);
            let file = last.node.filter(|node| !node.is_tree());
            Ok(file.map(|node| Deleted { entry: self.entry(name.to_vec(), node), number, time }))
        };
        let mut names = lineage.names();
        names.retain(|name| name::is_within(name, &place.name) && !name.is_empty());
        let all = names.into_par_iter().with_min_len(TURN).map(deleted);
        self.noting_damage(all.filter_map(Result::transpose).collect())
    }

    pub(super) fn entry(&self, name: Vec<u8>, node: Node) -> Entry {
        Entry {
            name,
            kind: EntryKind::of(node.mode),
            id: node.id,
            size: node.is_blob().then(|| self.size_of(node)).flatten(),
        }
    }

    /// A lost file must not hide the others, so it is only left without a size.
    pub(super) fn size_of(&self, blob: Node) -> Option<u64> {
        self.odb.header(blob.id).ok().map(|header| header.size)
    }
}
