//! Remembers which names of the newest snapshot were never on this disk.
//!
//! When a folder is added, a name that the snapshot has and the disk lacks is either a deleted
//! file or one that came some other way: from a pipe, under `--name`, or from another machine.
//! History cannot tell which, since the answer differs from one copy of a store to the next.
//! So each copy keeps the file `store-origins`:
//!
//! ```text
//! file   = "storeorigins1\n", id of a tree in hex or nothing, "\n", mark*, CRC-32
//! mark   = origin, " ", name, NUL
//! origin = "here" | "elsewhere" | length of the name of a folder, in decimal
//! ```
//!
//! A mark holds for its name and all below it, unless a deeper name has a mark of its own. A name
//! that no mark covers is from here, as is everything in a store without the file.
//!
//! The tree is the snapshot that the marks describe. Any name that has appeared in history since
//! then counts as from elsewhere. So a `git push` into the store needs no marks, and a crash
//! before the file is saved can only keep a name that should have been deleted.

use std::collections::BTreeMap;
use std::io::Write;
use std::ops::Bound;
use std::path::Path;

use bstr::ByteSlice;

use super::sqlite;
use crate::disk::{self, Access, Disk, Lock, side_file};
use crate::error::{Error, Result};
use crate::history::name::Root;
use crate::history::{Change, History, Node, name};
use crate::object::{HashKind, ObjectId};

const FILE: &str = "store-origins";
const LOCK: &str = "store-origins.flock";
const MAGIC: &[u8] = b"storeorigins1\n";

/// How a name got into the snapshot.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Origin {
    /// It has been at its own path on this disk.
    Here,
    /// It was in a folder that was added with `--name`. The number is the length of that name:
    /// after `add --name site build/`, the origin of `site/index.html` is `Renamed(4)`.
    Renamed(usize),
    /// It came from a pipe, a single file under `--name`, or another copy of the store.
    Elsewhere,
}

/// The origin of every name.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Origins {
    /// The snapshot that the marks describe.
    tree: Option<ObjectId>,
    marks: BTreeMap<Vec<u8>, Origin>,
}

/// What a folder's snapshot has that was never in that folder on this disk.
#[derive(Default)]
pub(crate) struct Foreign {
    /// The files and whole folders that stay in the snapshot.
    pub kept: BTreeMap<Vec<u8>, Node>,
    /// Every file that stays, including those inside the folders in `kept`.
    pub files: BTreeMap<Vec<u8>, Node>,
    /// The names that cannot stay, because the disk has a file where the snapshot has a folder,
    /// or the reverse.
    pub displaced: Vec<Vec<u8>>,
}

impl Origins {
    /// The origins of the names in the newest snapshot.
    pub(crate) fn load(history: History<'_>) -> Result<Origins> {
        Origins::caught_up(Origins::read(history)?, history)
    }

    /// What the file says, if there is one. A damaged file is read as describing no snapshot, so
    /// every name counts as new, and is kept.
    fn read(history: History<'_>) -> Result<Option<Origins>> {
        let Ok(repository) = history.refs.repository() else { return Ok(None) };
        let bytes = disk::read(&repository.dir.join(FILE))?;
        Ok(bytes.map(|bytes| Origins::parse(&bytes, history.odb.hash).unwrap_or_default()))
    }

    /// Brings what was saved, if anything was, forward to the newest snapshot.
    fn caught_up(saved: Option<Origins>, history: History<'_>) -> Result<Origins> {
        let tree = history.newest_tree()?;
        let Some(mut origins) = saved else { return Ok(Origins { tree, marks: BTreeMap::new() }) };
        let [old, new] =
            [std::mem::replace(&mut origins.tree, tree), tree].map(|id| id.map(Node::tree));
        let changes = old.and_then(|_| history.changes(Change { name: Vec::new(), old, new }).ok());
        let Some(changes) = changes else {
            // There was no snapshot, or it cannot be read: every name counts as new.
            origins.set(b"", tree.map_or(Origin::Here, |_| Origin::Elsewhere), &[]);
            return Ok(origins);
        };
        for left in changes.iter().filter(|change| change.new.is_none()) {
            origins.marks.remove(&left.name);
        }
        for arrived in changes.iter().filter(|change| change.old.is_none()) {
            origins.set(&arrived.name, Origin::Elsewhere, &[]);
        }
        Ok(origins)
    }

    pub(crate) fn parse(bytes: &[u8], hash: HashKind) -> Option<Origins> {
        let (tree, marks) = side_file::body(bytes, MAGIC)?.split_once_str("\n")?;
        let marks = marks.split_inclusive(|&byte| byte == 0).map(|mark| {
            let (origin, name) = mark.strip_suffix(b"\0")?.split_once_str(" ")?;
            let origin = match origin {
                b"here" => Origin::Here,
                b"elsewhere" => Origin::Elsewhere,
                length => Origin::Renamed(length.to_str().ok()?.parse().ok()?),
            };
            Some((name.to_vec(), origin))
        });
        Some(Origins { tree: ObjectId::from_hex(tree, hash), marks: marks.collect::<Option<_>>()? })
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let tree = self.tree.map(|tree| tree.to_string()).unwrap_or_default();
        let mut bytes = [MAGIC, tree.as_bytes(), b"\n"].concat();
        for (name, origin) in &self.marks {
            let origin = match origin {
                Origin::Here => "here".to_owned(),
                Origin::Elsewhere => "elsewhere".to_owned(),
                Origin::Renamed(length) => length.to_string(),
            };
            bytes.extend([origin.as_bytes(), b" ", name, b"\0"].concat());
        }
        side_file::seal(bytes)
    }

    /// The snapshot that these origins describe.
    pub(crate) fn tree(&self) -> Option<ObjectId> {
        self.tree
    }

    /// Whether this copy has ever noted where its names come from.
    pub(super) fn are_recorded(history: History<'_>) -> bool {
        history.refs.repository().is_ok_and(|repository| repository.dir.join(FILE).exists())
    }

    pub(super) fn of(&self, name: &[u8]) -> Origin {
        let mut marked = ancestors(name).filter_map(|above| self.marks.get(above));
        marked.next().copied().unwrap_or(Origin::Here)
    }

    /// The marks strictly below a name.
    fn below(&self, folder: &[u8]) -> impl Iterator<Item = (&Vec<u8>, &Origin)> {
        let start = if folder.is_empty() { Vec::new() } else { [folder, b"/"].concat() };
        let after = self.marks.range((Bound::Excluded(start.clone()), Bound::Unbounded));
        after.take_while(move |(name, _)| name.starts_with(&start))
    }

    /// Whether a name and all below it are from here.
    pub(crate) fn all_here(&self, name: &[u8]) -> bool {
        self.of(name) == Origin::Here && self.below(name).all(|(_, &mark)| mark == Origin::Here)
    }

    /// Whether a name or anything below it may be from here.
    pub(super) fn any_here(&self, name: &[u8]) -> bool {
        self.of(name) == Origin::Here || self.below(name).any(|(_, &mark)| mark == Origin::Here)
    }

    /// Gives one origin to a name and all below it, except the `spared` names and their content.
    pub(crate) fn set(&mut self, name: &[u8], origin: Origin, spared: &[&[u8]]) {
        let mut spared_marks = Vec::new();
        for &name in spared {
            spared_marks.push((name.to_vec(), self.of(name)));
            spared_marks.extend(self.below(name).map(|(name, &origin)| (name.clone(), origin)));
        }
        let overridden: Vec<_> = self.below(name).map(|(name, _)| name.clone()).collect();
        for name in overridden {
            self.marks.remove(&name);
        }
        self.mark(name, origin);
        for (name, origin) in spared_marks {
            self.mark(&name, origin);
        }
    }

    /// Marks a name, unless its folder's mark says the same.
    fn mark(&mut self, name: &[u8], origin: Origin) {
        self.marks.remove(name);
        if self.of(name) != origin {
            self.marks.insert(name.to_vec(), origin);
        }
    }

    /// Compares the version `node` of `name` with the disk at `path`, and marks as from here each
    /// name in it that the disk has too.
    pub(crate) fn claim(
        &mut self,
        history: History<'_>,
        name: &[u8],
        node: Node,
        path: &Path,
    ) -> Result<()> {
        if self.all_here(name) || path.symlink_metadata().is_err() {
            return Ok(());
        }
        let before = self.clone();
        for change in history.changes(Change { name: Vec::new(), old: None, new: Some(node) })? {
            let is_tree = change.new.is_some_and(|node| node.is_tree());
            let found = name::below(path, &change.name).symlink_metadata();
            let is_here = found.is_ok_and(|found| found.is_dir() == is_tree);
            let name = name::join(name, &change.name);
            self.mark(&name, if is_here { Origin::Here } else { before.of(&name) });
        }
        // The newest snapshot may have names in those folders that this version lacks. They must
        // keep their old origin, and not inherit their folder's new one.
        let Some(tree) = self.tree else { return Ok(()) };
        let newest =
            Change { name: name.to_vec(), old: Some(node), new: history.find(tree, name)? };
        for change in history.changes(newest)?.iter().filter(|change| change.old.is_none()) {
            self.mark(&change.name, before.of(&change.name));
        }
        Ok(())
    }

    /// Finds the names that an add of a folder must not remove, because they were never in it.
    ///
    /// The folder at `path` is being added under the name `folder`, which `is_renamed` if it was
    /// given with `--name`. `changes` is what that would do to the snapshot, with each folder
    /// listed directly before its content.
    pub(crate) fn foreign(
        &self,
        folder: &[u8],
        path: &Path,
        is_renamed: bool,
        changes: &[Change],
    ) -> Foreign {
        let is_foreign = |name: &[u8]| match self.of(name) {
            Origin::Here => false,
            // Only another add under `--name`, of that name or one inside it, replaces it.
            Origin::Renamed(length) => !is_renamed || length > folder.len(),
            Origin::Elsewhere => true,
        };
        let added = changes.iter().filter(|change| change.old.is_none());
        let added: foldhash::HashSet<_> = added.map(|change| &change.name[..]).collect();
        let (mut foreign, mut last_kept) = (Foreign::default(), None);
        for Change { name, old, new } in changes {
            let (&Some(node), None) = (old, new) else { continue };
            if !is_foreign(name) {
                continue;
            }
            // The name, or a folder above it, is both removed and added: it has changed its kind.
            if let Some(taken) = ancestors(name).find(|above| added.contains(above)) {
                if foreign.displaced.last().is_none_or(|last| last != taken) {
                    foreign.displaced.push(taken.to_vec());
                }
                continue;
            }
            let relative = name[folder.len()..].trim_start_with(|c| c == '/');
            // Another machine's log would corrupt the database that is here.
            if sqlite::owner_of(&name::below(path, relative)).is_some() {
                continue;
            }
            // A folder is kept whole only if nothing in it has another origin.
            let is_in_kept_folder = last_kept.is_some_and(|kept| name::is_within(name, kept));
            if !is_in_kept_folder && self.below(name).next().is_none() {
                foreign.kept.insert(name.clone(), node);
                last_kept = Some(name);
            }
            if !node.is_tree() {
                foreign.files.insert(name.clone(), node);
            }
        }
        foreign
    }
}

/// The right to change the origins. Whoever moves the branch holds it meanwhile, and takes it
/// before the lock for the refs.
pub(crate) struct OriginsWriter<'a> {
    pub origins: Origins,
    /// What the file holds, so that it is not written again for nothing.
    saved: Origins,
    history: History<'a>,
    disk: Disk,
    _lock: Lock,
}

impl<'a> OriginsWriter<'a> {
    /// Waits for the lock, and sees to it that the file exists, so that any name that arrives
    /// from now on is known to be new.
    pub(crate) fn new(history: History<'a>, sync: bool) -> Result<Self> {
        let (dir, disk) = (&history.refs.repository()?.dir, Disk { sync, ..history.odb.disk });
        let _lock = disk.lock(&dir.join(LOCK))?;
        let saved = Origins::read(history)?;
        let origins = Origins::caught_up(saved.clone(), history)?;
        if saved.is_none() {
            history.odb.disk.write(&dir.join(FILE), &origins.to_bytes())?;
        }
        let saved = saved.unwrap_or_else(|| origins.clone());
        Ok(OriginsWriter { origins, saved, history, disk, _lock })
    }

    /// Moves on to the snapshot that the caller has just recorded. The caller then marks its names.
    pub(crate) fn advance(&mut self) -> Result<()> {
        self.history.newest_tree().map(|tree| self.origins.tree = tree)
    }

    pub(crate) fn save(self) -> Result<()> {
        if self.saved == self.origins {
            return Ok(());
        }
        // The folder is not synced. If a power cut brings the old file back, that file describes
        // an older snapshot, and is brought up to date when it is next read.
        let path = self.history.refs.repository()?.dir.join(FILE);
        let mut file = self.disk.temp_file(disk::parent(&path), Access::Writable)?;
        file.write_all(&self.origins.to_bytes()).map_err(Error::io("write", &path))?;
        file.persist(&path)
    }
}

/// Notes that `node` was restored to the absolute `path`.
pub(crate) fn note_restored(history: History<'_>, root: &Root, node: Node, path: &Path) {
    let name = &root.name_of(path).0;
    let note = || {
        if Origins::load(history)?.all_here(name) {
            return Ok(());
        }
        let mut writer = OriginsWriter::new(history, true)?;
        writer.origins.claim(history, name, node, path)?;
        writer.save()
    };
    // A failure is ignored, so that a read-only store can be restored from. The next add will
    // find the files on disk, and mark them then.
    let _: Result<()> = note();
}

/// A name, its folder, and so on up to the empty name.
fn ancestors(name: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::successors(Some(name), |name| {
        (!name.is_empty()).then(|| &name[..name.rfind_byte(b'/').unwrap_or(0)])
    })
}
