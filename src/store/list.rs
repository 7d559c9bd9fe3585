//! Lists the names in a version of a folder.

use std::ffi::OsStr;

use rayon::prelude::*;

use super::Store;
use crate::error::Result;
use crate::history::{Change, Node, name};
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

    pub(super) fn entry(&self, name: Vec<u8>, node: Node) -> Entry {
        let kind = match node.mode {
            Mode::FILE => EntryKind::File,
            Mode::EXECUTABLE => EntryKind::Executable,
            Mode::SYMLINK => EntryKind::Symlink,
            Mode::TREE => EntryKind::Folder,
            _ => EntryKind::Submodule,
        };
        Entry {
            name,
            kind,
            id: node.id,
            size: node.is_blob().then(|| self.size_of(node)).flatten(),
        }
    }

    /// A lost file must not hide the others, so it is only left without a size.
    pub(super) fn size_of(&self, blob: Node) -> Option<u64> {
        self.odb.header(blob.id).ok().map(|header| header.size)
    }
}
