//! Works out the permissions of a snapshot that Git or an older release recorded.
//!
//! Such a commit has no record. It inherits that of the nearest commit before it that has one,
//! and of the names that have changed since, only the secrets are assumed to be as they were.
//!
//! A long history may have no record at all. So that it is not searched again and again, the
//! file `store-unnoted` lists some commits that are known to have none before them:
//!
//! ```text
//! file = id*, CRC-32
//! ```

use std::path::PathBuf;

use super::{Record, RecordReader};
use crate::disk::{self, Disk, side_file};
use crate::error::{ErrorKind, Result};
use crate::history::{Change, Node};
use crate::object::tree::Mode;
use crate::object::{IdSet, ObjectId};

const CACHE: &str = "store-unnoted";

/// One commit in so many is listed in the cache. Fewer make it smaller and a search longer.
const SPACING: usize = 64;

impl RecordReader<'_> {
    pub(super) fn inherited(&mut self, snapshot: ObjectId, tree: ObjectId) -> Result<Record> {
        // A merge by an older release has a record on each side. The later one comes last.
        let mut sides = Vec::new();
        for id in self.nearest_noted(snapshot)? {
            let commit = self.history.commit(id)?;
            sides.push((commit.time, id, commit.tree));
        }
        sides.sort_unstable();
        let Some((_, newest, old_tree)) = sides.pop() else { return Ok(Record::unknown()) };
        let mut record = Record::clone(&self.stored(newest)?.record);
        let mut others = Vec::new();
        for (_, id, tree) in sides.into_iter().rev() {
            others.push((tree, self.stored(id)?.record));
        }
        let changes = Change::between(Some(Node::tree(old_tree)), Some(Node::tree(tree)));
        for Change { name, old, new } in self.history.changes(changes)? {
            let Some(node) = new.filter(|_| self.concerns(&name)) else { continue };
            if node.is_tree() && old.is_some() {
                continue;
            }
            let mut permissions = record.get(&name, node.mode).assumed();
            for (tree, other) in &others {
                let theirs = other.get(&name, node.mode);
                if theirs != permissions && self.history.find(*tree, &name)? == Some(node) {
                    permissions = theirs;
                    break;
                }
            }
            // The tree knows better whether a file is executable.
            permissions.mode = permissions.mode.map(|mode| match node.mode {
                Mode::FILE => mode & !0o111,
                _ => mode | 0o100,
            });
            record.set(&name, node.mode, permissions);
        }
        // Which side a secret with the same content on both came from is not known.
        for (tree, other) in &others {
            for change in self.history.changes(Change::between(None, Some(Node::tree(*tree))))? {
                let Change { name, new: Some(node), .. } = change else { continue };
                let theirs = other.get(&name, node.mode);
                if theirs.is_private() && !record.get(&name, node.mode).is_private() {
                    record.set(&name, node.mode, theirs.assumed());
                }
            }
        }
        Ok(record)
    }

    /// The commits with a record that are met first on the ways back from `snapshot`.
    pub(super) fn nearest_noted(&self, snapshot: ObjectId) -> Result<Vec<ObjectId>> {
        let (mut found, mut passed, mut is_whole) = (Vec::new(), Vec::new(), true);
        let (mut seen, mut pending, mut cached) = (IdSet::default(), vec![snapshot], None);
        while let Some(id) = pending.pop() {
            if !seen.insert(id) {
                continue;
            }
            let commit = match self.history.commit(id) {
                // History ends here: it is shallow, or damaged.
                Err(error) if matches!(error.kind(), ErrorKind::Damaged | ErrorKind::NotFound) => {
                    is_whole = false;
                    continue;
                }
                outcome => outcome?,
            };
            if commit.permissions.is_some() {
                found.push(id);
            } else if !cached.get_or_insert_with(|| self.load_cache()).contains(&id) {
                passed.push(id);
                pending.extend(commit.parents);
            }
        }
        if found.is_empty() && is_whole && passed.len() >= SPACING {
            let known = cached.unwrap_or_default().into_iter();
            self.save_cache(known.chain(passed.into_iter().step_by(SPACING)).collect());
        }
        Ok(found)
    }

    /// A Git repository of someone's gets no file of ours from a read.
    fn cache(&self) -> Option<(PathBuf, Disk)> {
        let repository = self.history.refs.repository().ok().filter(|found| found.ours)?;
        Some((repository.dir.join(CACHE), Disk { sync: false, ..repository.disk }))
    }

    fn load_cache(&self) -> IdSet {
        let file = self.cache().and_then(|(path, _)| disk::read(&path).ok()?).unwrap_or_default();
        let ids = side_file::body(&file, b"").unwrap_or_default();
        ids.chunks_exact(self.history.odb.hash.id_len()).map(ObjectId::new).collect()
    }

    /// Failure only makes the next search longer.
    fn save_cache(&self, mut ids: Vec<ObjectId>) {
        let Some((path, disk)) = self.cache() else { return };
        ids.sort_unstable();
        let file: Vec<u8> = ids.iter().flat_map(|id| id.as_bytes()).copied().collect();
        let _ = disk.write(&path, &side_file::seal(file));
    }
}
