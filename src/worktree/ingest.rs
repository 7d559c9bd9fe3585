//! Turns a folder into objects.
//!
//! The folder is scanned, then the files that the stat cache does not know are read
//! on all cores, then its trees are written from the bottom up. What cannot be read
//! keeps its last version, so that a failure never looks like a deletion.

use std::io::Read;
use std::ops::Range;
use std::path::Path;

use rayon::prelude::*;

use super::excludes::Excludes;
use super::read::{Condition, FileReader, Sink};
use super::report::AddReport;
use super::scan::{Folder, FolderEntry, Scan, State};
use super::sqlite;
use super::stat_cache::{Record, StatCache};
use crate::disk::user_file::{self, FileId, Stamp};
use crate::error::{Error, Result};
use crate::history::{History, Node, edit, escape, name};
use crate::object::Kind;
use crate::object::tree::Mode;

/// A folder on its way into the store.
pub(crate) struct FolderAdd<'a> {
    history: History<'a>,
    name: Vec<u8>,
    cache: StatCache<'a>,
    pub(super) folders: Vec<Folder>,
    /// The trees written so far, the deepest first.
    trees: Vec<Record>,
    /// Whether a file was read or a tree written that the stat cache does not know yet.
    is_cache_stale: bool,
    /// The names, in the snapshot, of the files and folders that could not be read.
    unreadable: Vec<Vec<u8>>,
}

impl<'a> FolderAdd<'a> {
    /// Lists the folder at the absolute `path`, which will be recorded as `name`.
    pub(crate) fn scan(
        history: History<'a>,
        path: &Path,
        name: &[u8],
        excludes: Excludes,
        store: &Option<FileId>,
        reread: bool,
    ) -> Result<Self> {
        let cache = StatCache::load(history.refs.repository().ok(), history.odb, path, reread);
        let last_version = |below: &[u8]| last_version(history, &name::join(name, below));
        let is_recorded = &|below: &[u8]| matches!(last_version(below), Ok(Some(_)));
        let scan = Scan { cache: &cache, store, depth: name::parts(name).count(), is_recorded };
        let (folders, name) = (scan.run(path, excludes)?, name.to_vec());
        let (trees, unreadable) = (Vec::new(), Vec::new());
        Ok(FolderAdd { history, name, cache, folders, trees, is_cache_stale: false, unreadable })
    }

    /// How many files have to be read.
    pub(crate) fn unread(&self) -> usize {
        let entries = self.folders.iter().flat_map(|folder| &folder.entries);
        entries.filter(|entry| is_unread(entry)).count()
    }

    pub(crate) fn excludes(&self) -> &Excludes {
        &self.folders[0].excludes
    }

    /// Reads the files and writes the trees. Gives the tree of the whole folder.
    pub(crate) fn store(&mut self, reader: FileReader<'_>) -> Result<Node> {
        if self.unread() > 0 {
            self.is_cache_stale = true;
            self.folders.par_iter_mut().try_for_each(|folder| read_files(folder, reader))?;
        }
        // The folders are in order of depth, and a tree needs the ids of the trees below it.
        let mut end = self.folders.len();
        while let Some(depth) = self.folders[..end].last().map(|folder| folder.depth) {
            let start = self.folders.partition_point(|folder| folder.depth < depth);
            self.write_level(start..end, reader.sink)?;
            end = start;
        }
        Ok(Node::tree(self.trees.last().expect("a scan has at least one folder").id))
    }

    /// Writes the trees of all the folders at one depth, and enters their ids in their parents.
    fn write_level(&mut self, level: Range<usize>, sink: &dyn Sink) -> Result<()> {
        let folders = self.folders[level.clone()].par_iter();
        let written = folders.map(|folder| self.write_tree(folder, sink));
        for (place, (tree, is_new)) in level.zip(written.collect::<Result<Vec<_>>>()?) {
            self.trees.push(tree);
            self.is_cache_stale |= is_new;
            if let Some(parent) = self.folders[place].parent {
                self.folders[parent.folder].entries[parent.entry].state = State::Stored(tree.id);
            }
        }
        Ok(())
    }

    /// Adds to `report` the entries that failed, were left out or were in use.
    pub(crate) fn report(&mut self, report: &mut AddReport) {
        for Folder { path, name: folder, entries, .. } in &mut self.folders {
            for entry in entries {
                let path = || name::below(path, &entry.name);
                match std::mem::replace(&mut entry.state, State::Gone) {
                    State::Failed(error) => {
                        report.failures.push(*error);
                        self.unreadable
                            .push(name::join(&self.name, &name::join(folder, &entry.name)));
                    }
                    State::Special => report.skipped.push(path()),
                    State::Repository => report.repositories.push(path()),
                    State::Litter => report.litter.push(path()),
                    state => entry.state = state,
                }
                if !matches!(entry.condition, Condition::Settled | Condition::Unsettled) {
                    report.note(&path(), entry.condition);
                }
            }
        }
    }

    /// The names of what could not be read, once that has been reported.
    pub(crate) fn unreadable(&self) -> &[Vec<u8>] {
        &self.unreadable
    }

    /// All that was stored below the folder, by its name in the snapshot.
    pub(crate) fn nodes(&self) -> impl Iterator<Item = (Vec<u8>, Node)> {
        self.folders.iter().flat_map(|folder| {
            let above = name::join(&self.name, &folder.name);
            let entries = folder.entries.iter();
            entries.filter_map(move |entry| Some((name::join(&above, &entry.name), entry.node()?)))
        })
    }

    /// The names of the folders that hold nothing.
    pub(crate) fn empty_folders(&self) -> impl Iterator<Item = Vec<u8>> {
        let empty = self.folders.iter().filter(|folder| folder.is_empty());
        empty.map(|folder| name::join(&self.name, &folder.name))
    }

    /// Updates the stat cache. The objects must be committed.
    pub(crate) fn save_cache(&self) {
        if self.is_cache_stale {
            let entries = self.folders.iter().flat_map(|folder| &folder.entries);
            let files =
                entries.filter_map(|entry| Some(Record { key: entry.key?, id: entry.node()?.id }));
            // Without the cache, the next add is only slower.
            let _ = self.cache.save(files.chain(self.trees.iter().copied()).collect());
        }
    }

    /// Stores the tree of a folder whose entries are all stored, unless the stat cache knows it.
    /// Also says whether it was new to the cache.
    fn write_tree(&self, folder: &Folder, sink: &dyn Sink) -> Result<(Record, bool)> {
        let mut nodes = Vec::with_capacity(folder.entries.len());
        for entry in &folder.entries {
            let node = match entry.state {
                State::Failed(_) => {
                    let below = name::join(&folder.name, &entry.name);
                    last_version(self.history, &name::join(&self.name, &below))?
                }
                _ => entry.node(),
            };
            nodes.extend(node.map(|node| (&entry.name[..], node)));
        }
        let key = self.cache.tree_key(&nodes);
        if let Some(id) = self.cache.get(&key) {
            return Ok((Record { key, id }, false));
        }
        let hash = self.history.odb.hash;
        // Git checks the content of a `.gitmodules`, which decides whether its name is escaped. A
        // blob of this batch cannot be read back yet, so the file is read again.
        let tree = edit::serialise(Vec::new(), &nodes, |name, id| {
            let mut content = Vec::new();
            let read = user_file::open(&folder.path_of(name))
                .and_then(|(file, _)| file.take(escape::MAX_CHECKED).read_to_end(&mut content));
            Ok((read.is_ok() && hash.object_id(Kind::Blob, &content) == id).then_some(content))
        })?;
        Ok((Record { key, id: sink.put(Kind::Tree, &tree)? }, true))
    }
}

fn last_version(history: History<'_>, name: &[u8]) -> Result<Option<Node>> {
    history.newest_tree()?.map_or(Ok(None), |root| history.find(root, name))
}

fn is_unread(entry: &FolderEntry) -> bool {
    matches!(entry.state, State::Unread | State::SideFile) && entry.mode != Mode::TREE
}

/// Reads the unread files of one folder. Side files come last, since whether they are stored
/// depends on what their databases were doing meanwhile.
fn read_files(folder: &mut Folder, reader: FileReader<'_>) -> Result<()> {
    let path_of = |entry: &FolderEntry| name::below(&folder.path, &entry.name);
    let (sides, files): (Vec<_>, Vec<_>) = (folder.entries.iter_mut())
        .filter(|entry| is_unread(entry))
        .partition(|entry| matches!(entry.state, State::SideFile));
    files.into_par_iter().try_for_each(|entry| read_file(&path_of(entry), entry, reader))?;
    sides.into_iter().try_for_each(|entry| read_side_file(&path_of(entry), entry, reader))
}

fn read_file(path: &Path, entry: &mut FolderEntry, reader: FileReader<'_>) -> Result<(), Error> {
    match reader.file(path, entry.mode == Mode::SYMLINK)? {
        Ok(reading) => {
            (entry.mode, entry.state) = (reading.node.mode, State::Stored(reading.node.id));
            entry.condition = reading.condition;
            entry.key.take_if(|_| reading.condition != Condition::Settled);
        }
        Err(error) => entry.state = State::after_failure(error),
    }
    Ok(())
}

/// Stores a database's side file only if it is a leftover that SQLite ignores. The content of any
/// other is already in the stored copy of the database, and could corrupt that copy if the two
/// were restored together.
fn read_side_file(path: &Path, entry: &mut FolderEntry, reader: FileReader<'_>) -> Result<()> {
    let leftover = || {
        let stamp = Stamp::at(path)?;
        sqlite::owner_of(path).is_none_or(|database| sqlite::is_closed(&database)).then_some(stamp)
    };
    let before = leftover();
    if before.is_some() {
        read_file(path, entry, reader)?;
    }
    if before.is_none() || leftover() != before {
        (entry.state, entry.condition) = (State::Gone, Condition::Settled);
    }
    Ok(())
}
