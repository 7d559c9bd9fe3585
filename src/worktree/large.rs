//! Sends the large files of an add into large packs, each with the version that it replaces.

use std::io::{Cursor, Read};
use std::path::{Path, PathBuf};

use super::read::{Sink, spool};
use super::source::Source;
use crate::disk::HEAP_LIMIT;
use crate::error::{Error, Result};
use crate::history::{History, Node, name};
use crate::object::tree::{Entries, Mode};
use crate::object::{Kind, ObjectId};
use crate::odb::Batch;

/// The [`Sink`] of an add.
pub(crate) struct StoreSink<'a> {
    batch: &'a Batch<'a>,
    history: History<'a>,
    /// The size above which a file goes into a large pack, if the store has those.
    threshold: Option<u64>,
    /// The path and the name of each thing that is being added.
    names: Vec<(PathBuf, Vec<u8>)>,
}

impl<'a> StoreSink<'a> {
    pub(crate) fn new<'s>(
        batch: &'a Batch<'a>,
        history: History<'a>,
        threshold: Option<u64>,
        sources: impl Iterator<Item = &'s Source<'s>>,
    ) -> Self {
        let names = sources.map(|source| {
            let folder = source.folder.as_ref().map(|folder| &*folder.folders[0].path);
            (folder.unwrap_or(source.path).to_owned(), source.name.clone())
        });
        StoreSink { batch, history, threshold, names: names.collect() }
    }

    fn put_large(
        &self,
        threshold: u64,
        input: &mut dyn Read,
        size: Option<u64>,
        path: &Path,
    ) -> Result<Option<ObjectId>> {
        let store = (self.history.refs.repository()?, threshold);
        self.batch.put_large(store, (input, path), size, self.previous(path))
    }

    /// The newest version of the file at `path`. It is only a hint, so damaged history gives none.
    fn previous(&self, path: &Path) -> Option<ObjectId> {
        let (name, below) =
            self.names.iter().find_map(|(top, name)| Some((name, path.strip_prefix(top).ok()?)))?;
        let mut parts = name::parts(name).chain(below.iter().map(|it| it.as_encoded_bytes()));
        let root = Node::tree(self.history.newest_tree().ok()??);
        let node = parts.try_fold(root, |folder, part| self.child_like(folder, part))?;
        node.is_blob().then_some(node.id)
    }

    /// The entry of a folder that is called `part`. Failing that, it is one whose name differs only
    /// in its digits, as `dump-03-01.sql` does from `dump-03-02.sql`: the last before `part`, if any.
    fn child_like(&self, folder: Node, part: &[u8]) -> Option<Node> {
        let tree = Some(folder).filter(|folder| folder.mode == Mode::TREE)?;
        let tree = self.history.object(tree.id, Kind::Tree).ok()?;
        let entries = Entries::new(&tree.data, self.history.odb.hash).map_while(Result::ok);
        let family = entries.filter(|entry| name::same_family(entry.name, part));
        let entry = family.max_by_key(|entry| (entry.name <= part, entry.name))?;
        Some(Node { mode: entry.mode, id: entry.id })
    }
}

impl Sink for StoreSink<'_> {
    fn put(&self, kind: Kind, content: &[u8]) -> Result<ObjectId> {
        self.batch.put(kind, content)
    }

    fn put_content(&self, mut content: &[u8], path: &Path) -> Result<ObjectId> {
        let size = content.len() as u64;
        match self.threshold.filter(|&threshold| size > threshold) {
            Some(threshold) => {
                let id = self.put_large(threshold, &mut content, Some(size), path)?;
                Ok(id.expect("a slice has the size that it has"))
            }
            None => self.put(Kind::Blob, content),
        }
    }

    fn put_file(&self, input: &mut dyn Read, size: u64, path: &Path) -> Result<Option<ObjectId>> {
        match self.threshold.filter(|&threshold| size > threshold) {
            Some(threshold) => self.put_large(threshold, input, Some(size), path),
            None => self.batch.put_file(input, size, path),
        }
    }

    fn recognise(&self, input: &mut dyn Read, size: u64, path: &Path) -> Option<ObjectId> {
        // A large pack's encoder notices for itself that nothing has changed.
        let is_worthwhile = size > HEAP_LIMIT as u64 && self.threshold.is_none();
        let previous = is_worthwhile.then(|| self.previous(path))??;
        self.batch.holds_as(previous, input, size).then_some(previous)
    }

    fn put_stream(&self, input: &mut dyn Read, path: &Path, dir: &Path) -> Result<ObjectId> {
        let Some(threshold) = self.threshold.filter(|&bytes| bytes <= HEAP_LIMIT as u64) else {
            return spool(self, input, path, dir);
        };
        let mut start = Vec::new();
        input.take(threshold + 1).read_to_end(&mut start).map_err(Error::io("read", path))?;
        if start.len() as u64 <= threshold {
            return crate::workers::off_callers_pool(|| self.put(Kind::Blob, &start));
        }
        let id = self.put_large(threshold, &mut Cursor::new(start).chain(input), None, path)?;
        Ok(id.expect("a stream may have any size"))
    }
}
