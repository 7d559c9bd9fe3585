//! Compares two versions, or a version with what is on disk.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::io;
use std::path::{Path, PathBuf};

use bstr::ByteSlice;

use super::Store;
use super::resolve::Place;
use crate::compare::unified::{self, File, MAX_BYTES};
use crate::disk::{Content, HEAP_LIMIT, Spool, user_file};
use crate::error::{Error, Result};
use crate::history::{Change, Node, name};
use crate::object::ObjectId;
use crate::object::tree::Mode;
use crate::odb::Object;
use crate::worktree::excludes::Excludes;
use crate::worktree::ids;

/// How one file differs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Difference {
    /// The file's name on the new side.
    pub name: Vec<u8>,
    /// The old content, unless the file was added.
    pub old: Option<ObjectId>,
    /// The new content, unless the file was deleted.
    pub new: Option<ObjectId>,
    /// A unified diff for `patch -p1`, or a sentence about files that are not text.
    pub patch: Vec<u8>,
}

impl Store {
    /// Calls `each` for every file that differs between `old` and `new`, which are
    /// files or folders as [`Store::resolve`] takes them. Without `new`, what is on
    /// disk under the name of `old` is the new side.
    ///
    /// # Errors
    ///
    /// If either side cannot be found or read, or `each` fails.
    pub fn diff(
        &self,
        old: impl AsRef<OsStr>,
        new: Option<&OsStr>,
        mut each: impl FnMut(Difference) -> io::Result<()>,
    ) -> Result<()> {
        let (old_place, old) = self.node(old.as_ref())?;
        let (new_place, changes, on_disk) = match (new, &old_place) {
            (Some(new), _) => {
                let (place, new) = self.node(new)?;
                (place, self.stored_changes(Some(old), Some(new))?, None)
            }
            (None, Some(place)) => {
                (None, self.disk_changes(old, &place.path)?, Some(place.path.clone()))
            }
            (None, None) => {
                return Err(Error::invalid(
                    "an id has no file on disk to compare with",
                    "give a name, or two versions",
                ));
            }
        };
        let name_of = |place: &Option<Place>, other: &Option<Place>| match place
            .as_ref()
            .or(other.as_ref())
        {
            Some(place) => place.name.clone(),
            None if old.is_tree() => Vec::new(),
            None => format!("{:.8}", old.id).into_bytes(),
        };
        let tops = [name_of(&old_place, &new_place), name_of(&new_place, &old_place)];
        for change in changes {
            let path = on_disk.as_ref().map(|top| name::below(top, &change.name));
            let difference = self.noting_damage(self.compare(&tops, &change, path))?;
            each(difference).map_err(Error::Output)?;
        }
        Ok(())
    }

    /// The files that differ, by their names below the two sides.
    fn stored_changes(&self, old: Option<Node>, new: Option<Node>) -> Result<Vec<Change>> {
        let changes =
            self.noting_damage(self.history().changes(Change { name: Vec::new(), old, new }))?;
        let file = |node: Option<Node>| node.filter(|node| !node.is_tree());
        let files = changes.into_iter().map(|Change { name, old, new }| Change {
            name,
            old: file(old),
            new: file(new),
        });
        Ok(files.filter(|change| change.old != change.new).flat_map(split_retyped).collect())
    }

    fn disk_changes(&self, old: Node, path: &Path) -> Result<Vec<Change>> {
        let stored = self.stored_changes(Some(old), None)?.into_iter();
        let mut changes: BTreeMap<_, _> =
            stored.map(|change| (change.name, (change.old, None))).collect();
        // A link that is not stored as one was followed when it was added.
        let followed = path.metadata().ok().filter(|_| old.mode != Mode::SYMLINK);
        let files = match followed.map_or_else(|| ids::look(path), |found| Ok(Some(found)))? {
            None => Vec::new(),
            Some(found) if found.is_dir() => {
                let excludes = Excludes::new(&self.root()?, path, &[])?;
                ids::files(self.history(), path, excludes, &self.own_folder()?)?
            }
            Some(found) => {
                vec![(Vec::new(), ids::node(path, found.is_symlink(), self.odb.hash)?)]
            }
        };
        for (name, node) in files {
            changes.entry(name).or_default().1 = Some(node);
        }
        let changes = changes.into_iter().map(|(name, (old, new))| Change { name, old, new });
        Ok(changes.filter(|change| change.old != change.new).flat_map(split_retyped).collect())
    }

    fn compare(
        &self,
        tops: &[Vec<u8>; 2],
        change: &Change,
        on_disk: Option<PathBuf>,
    ) -> Result<Difference> {
        let [old_name, name] = tops.each_ref().map(|top| name::join(top, &change.name));
        let before = self.content(change.old, None)?;
        let after = self.content(change.new, on_disk.as_deref())?;
        let (old, new) = (change.old.map(|node| node.id), change.new.map(|node| node.id));
        let patch = unified::diff(
            side(&old_name, change.old, &before),
            side(&name, change.new, &after),
            old == new,
        );
        Ok(Difference { name, old, new, patch })
    }

    /// Gives `None` for content that is too large to compare.
    fn content(&self, node: Option<Node>, on_disk: Option<&Path>) -> Result<Option<Object>> {
        let content = match (node, on_disk) {
            (None, _) => Content::Heap(Vec::new()),
            (Some(Node { mode: Mode::SUBMODULE, id }), _) => {
                Content::Heap(format!("Subproject commit {id}\n").into())
            }
            (Some(node), None) => {
                return self
                    .odb
                    .read_up_to(node.id, MAX_BYTES)
                    .map_err(|error| self.history().lost(error));
            }
            (Some(Node { mode: Mode::SYMLINK, .. }), Some(path)) => {
                let target = path.read_link().map_err(Error::io("read", path))?;
                Content::Heap(target.into_os_string().into_encoded_bytes())
            }
            (Some(_), Some(path)) => {
                let (mut file, found) = user_file::open(path).map_err(Error::io("read", path))?;
                if found.len() > MAX_BYTES {
                    return Ok(None);
                }
                let mut spool = Spool::new(&self.odb.loose().dir, HEAP_LIMIT);
                io::copy(&mut file, &mut spool).map_err(Error::io("read", path))?;
                spool.finish()?
            }
        };
        Ok(Some(Object::new(crate::object::Kind::Blob, content)))
    }
}

fn side<'a>(name: &'a [u8], node: Option<Node>, content: &'a Option<Object>) -> File<'a> {
    File {
        name,
        mode: node.map(|node| node.mode),
        content: content.as_ref().map(|object| object.data.as_bytes()),
    }
}

/// `patch` turns a file into a link, or back, only as a deletion and an addition.
fn split_retyped(change: Change) -> Vec<Change> {
    match (change.old, change.new) {
        (Some(old), Some(new)) if (old.mode == Mode::SYMLINK) != (new.mode == Mode::SYMLINK) => {
            vec![Change { new: None, ..change.clone() }, Change { old: None, ..change }]
        }
        _ => vec![change],
    }
}
