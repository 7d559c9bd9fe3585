//! Turns files and folders into objects.
//!
//! A folder is scanned, then the files that the stat cache does not know are read
//! on all cores, then its trees are written from the bottom up. What cannot be read
//! keeps its last version, so that a failure never looks like a deletion.

use std::fs::{self, Metadata};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rayon::prelude::*;

use super::excludes::Excludes;
use super::scan::{Folder, Found, Scan, State, mode_of};
use super::stat_cache::{Key, StatCache};
use crate::disk::user_file::{self, Stamp};
use crate::error::{Error, Result};
use crate::history::{History, Node, edit, escape, name};
use crate::object::tree::Mode;
use crate::object::{Kind, ObjectId};
use crate::odb::Batch;
use crate::progress::Stage;

/// The waits, in milliseconds, before each try at a file that changes while it is read.
const RETRY_WAITS: [u64; 4] = [0, 10, 50, 250];

/// Largest file that is read to its end whatever size it claims, as those in `/proc` must be.
const SMALL: u64 = 1 << 20;

/// Stores a file or a symlink. The inner error is the file's fault, the outer the store's.
pub(crate) fn file(
    batch: &Batch<'_>,
    path: &Path,
    is_link: bool,
    stage: &Stage<'_>,
) -> Result<Result<Node>> {
    let stored = if is_link { link(batch, path) } else { regular_file(batch, path, stage) };
    match stored {
        Err(Error::Io { path: blamed, source, action }) if blamed != path => {
            Err(Error::Io { path: blamed, source, action })
        }
        Err(Error::Cancelled) => Err(Error::Cancelled),
        outcome => Ok(outcome),
    }
}

fn link(batch: &Batch<'_>, path: &Path) -> Result<Node> {
    let target = fs::read_link(path).map_err(Error::io("read", path))?;
    let id = batch.put(Kind::Blob, target.as_os_str().as_encoded_bytes())?;
    Ok(Node { mode: Mode::SYMLINK, id })
}

fn regular_file(batch: &Batch<'_>, path: &Path, stage: &Stage<'_>) -> Result<Node> {
    let failed = || Error::io("read", path);
    for wait in RETRY_WAITS {
        std::thread::sleep(Duration::from_millis(wait));
        let (file, before) = user_file::open(path).map_err(failed())?;
        let unchanged = || file.metadata().is_ok_and(|now| Stamp::of(&now) == Stamp::of(&before));
        let mut input = Counted { input: &file, stage };
        let id = if before.len() < SMALL {
            let mut content = Vec::with_capacity(before.len() as usize + 1);
            input.take(32 * SMALL).read_to_end(&mut content).map_err(failed())?;
            let whole = (content.len() as u64) < 32 * SMALL && unchanged();
            whole.then(|| batch.put(Kind::Blob, &content)).transpose()?
        } else {
            batch.put_file(&mut input, before.len(), path)?.filter(|_| unchanged())
        };
        if let (Some(id), Some(mode)) = (id, mode_of(&before)) {
            return Ok(Node { mode, id });
        }
    }
    Err(failed()(io::Error::other("it keeps changing while it is read")))
}

/// Reports the bytes that are read as progress.
pub(crate) struct Counted<'a, R> {
    pub input: R,
    pub stage: &'a Stage<'a>,
}

impl<R: Read> Read for Counted<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.input.read(buffer)?;
        self.stage.advance(len).map(|()| len).map_err(io::Error::other)
    }
}

/// A folder on its way into the store.
pub(crate) struct FolderAdd<'a> {
    history: History<'a>,
    name: Vec<u8>,
    cache: StatCache<'a>,
    folders: Vec<Folder>,
    /// The trees written so far, the deepest first.
    trees: Vec<(Key, ObjectId)>,
    /// Whether anything is news to the cache.
    learned: bool,
}

impl<'a> FolderAdd<'a> {
    /// Lists the folder at the absolute `path`, which will be recorded as `name`.
    pub(crate) fn scan(
        history: History<'a>,
        path: &Path,
        name: &[u8],
        excludes: Excludes,
        store: &Option<Metadata>,
    ) -> Result<Self> {
        let cache = StatCache::load(Some(history.refs.repository()?), history.odb, path);
        let folders =
            Scan { cache: &cache, store, depth: name::parts(name).count() }.run(path, excludes)?;

        Ok(FolderAdd {
            history,
            name: name.to_vec(),
            cache,
            folders,
            trees: Vec::new(),
            learned: false,
        })
    }

    /// How many files have to be read.
    pub(crate) fn unread(&self) -> usize {
        self.folders
            .iter()
            .flat_map(|folder| &folder.entries)
            .filter(|entry| is_unread(entry))
            .count()
    }

    pub(crate) fn store(&mut self, batch: &Batch<'_>, stage: &Stage<'_>) -> Result<Node> {
        self.learned = self.unread() > 0;
        if self.learned {
            self.folders.par_iter_mut().try_for_each(|folder| read_files(folder, batch, stage))?;
        }
        let mut end = self.folders.len();
        while let Some(depth) = self.folders[..end].last().map(|folder| folder.depth) {
            let start = self.folders.partition_point(|folder| folder.depth < depth);
            let level = self.folders[start..end].par_iter();
            let written = level.map(|folder| Ok((folder.parent, self.write_tree(folder, batch)?)));
            for (parent, ((key, id), is_new)) in written.collect::<Result<Vec<_>>>()? {
                self.trees.push((key, id));
                self.learned |= is_new;
                if let Some((parent, at)) = parent {
                    self.folders[parent].entries[at].state = State::Stored(id);
                }
            }
            end = start;
        }
        Ok(Node::tree(self.trees.last().expect("a scan has at least one folder").1))
    }

    /// Updates the stat cache, once the batch is committed. Adds why files could not
    /// be read to `failures`, and the sockets, pipes and devices to `skipped`.
    pub(crate) fn finish(self, failures: &mut Vec<Error>, skipped: &mut Vec<PathBuf>) {
        let mut records = self.trees;
        for mut folder in self.folders {
            for Found { name, key, state, .. } in std::mem::take(&mut folder.entries) {
                match state {
                    State::Stored(id) if self.learned => records.extend(key.map(|key| (key, id))),
                    State::Failed(error) => failures.push(*error),
                    State::Special => skipped.push(folder.path_of(&name)),
                    _ => {}
                }
            }
        }
        if self.learned {
            self.cache.save(records);
        }
    }

    /// The tree's key and id, and whether it is new to the cache.
    fn write_tree(&self, folder: &Folder, batch: &Batch<'_>) -> Result<((Key, ObjectId), bool)> {
        let mut nodes = Vec::with_capacity(folder.entries.len());
        for Found { name, mode, state, .. } in &folder.entries {
            let node = match *state {
                State::Stored(id) => Some(Node { mode: *mode, id }),
                State::Failed(_) => self.last_version(&name::join(&folder.name, name))?,
                _ => None,
            };
            nodes.extend(node.map(|node| (&name[..], node)));
        }
        let key = self.cache.tree_key(&nodes);
        if let Some(id) = self.cache.get(&key) {
            return Ok(((key, id), false));
        }
        let hash = self.history.odb.hash;
        // A blob of this batch cannot be read back yet, so its file is read again.
        let tree = edit::serialise(Vec::new(), &nodes, |name, id| {
            let mut content = Vec::new();
            let read = user_file::open(&folder.path_of(name))
                .and_then(|(file, _)| file.take(escape::MAX_CHECKED).read_to_end(&mut content));
            Ok((read.is_ok() && hash.object_id(Kind::Blob, &content) == id).then_some(content))
        })?;
        Ok(((key, batch.put(Kind::Tree, &tree)?), true))
    }

    fn last_version(&self, below: &[u8]) -> Result<Option<Node>> {
        let Some(root) = self.history.newest_tree()? else { return Ok(None) };
        self.history.find(root, &name::join(&self.name, below))
    }
}

fn is_unread(entry: &Found) -> bool {
    matches!(entry.state, State::Unread) && entry.mode != Mode::TREE
}

fn read_files(folder: &mut Folder, batch: &Batch<'_>, stage: &Stage<'_>) -> Result<()> {
    let mut entries = std::mem::take(&mut folder.entries);
    entries.par_iter_mut().filter(|entry| is_unread(entry)).try_for_each(|entry| {
        let path = folder.path_of(&entry.name);
        match file(batch, &path, entry.mode == Mode::SYMLINK, stage)? {
            Ok(node) => (entry.mode, entry.state) = (node.mode, State::Stored(node.id)),
            Err(error) => entry.state = State::after(error),
        }
        Ok::<(), Error>(())
    })?;
    folder.entries = entries;
    Ok(())
}
