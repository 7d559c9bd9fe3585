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
//! A mark holds for its name and all below it, up to the next mark. What has none is from here,
//! as is everything in a store without the file. The tree is the snapshot that the marks
//! describe. Any name that has appeared since came from elsewhere, so it does not matter who
//! moved the branch, and a crash before the file is saved errs towards keeping.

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
    /// It was in a folder that was added under another name, which is this many bytes long.
    Renamed(usize),
    Elsewhere,
}

/// The origin of every name.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Origins {
    tree: Option<ObjectId>,
    marks: BTreeMap<Vec<u8>, Origin>,
}

/// What a folder's snapshot has that was never in that folder on this disk.
#[derive(Default)]
pub(crate) struct Foreign {
    /// The files and whole folders that stay in the snapshot.
    pub kept: BTreeMap<Vec<u8>, Node>,
    /// Each file that stays, with those in the folders.
    pub files: BTreeMap<Vec<u8>, Node>,
    /// The names that cannot stay, since the disk has a file where they have a folder, or the reverse.
    pub displaced: Vec<Vec<u8>>,
}

impl Origins {
    /// The origins of the names in the newest snapshot.
    pub(crate) fn load(history: History<'_>) -> Result<Origins> {
        Origins::caught_up(Origins::read(history)?, history)
    }

    /// What the file says. A damaged one knows of no name, so that all count as from elsewhere.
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

    fn of(&self, name: &[u8]) -> Origin {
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

    /// Gives a name and all below it one origin, but for the `spared` names and what they hold.
    pub(crate) fn set(&mut self, name: &[u8], origin: Origin, spared: &[&[u8]]) {
        let mut saved = Vec::new();
        for &name in spared {
            saved.push((name.to_vec(), self.of(name)));
            saved.extend(self.below(name).map(|(name, &origin)| (name.clone(), origin)));
        }
        let stale: Vec<_> = self.below(name).map(|(name, _)| name.clone()).collect();
        stale.iter().for_each(|name| _ = self.marks.remove(name));
        self.mark(name, origin);
        saved.into_iter().for_each(|(name, origin)| self.mark(&name, origin));
    }

    /// Marks a name, unless its folder's mark says the same.
    fn mark(&mut self, name: &[u8], origin: Origin) {
        self.marks.remove(name);
        if self.of(name) != origin {
            self.marks.insert(name.to_vec(), origin);
        }
    }

    /// Notes as from here whatever part of `node`, which is called `name`, is now at `path`.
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
        // The newest snapshot may have more in those folders, which keeps its origin.
        let Some(tree) = self.tree else { return Ok(()) };
        let newest =
            Change { name: name.to_vec(), old: Some(node), new: history.find(tree, name)? };
        for change in history.changes(newest)?.iter().filter(|change| change.old.is_none()) {
            self.mark(&change.name, before.of(&change.name));
        }
        Ok(())
    }

    /// Of the `changes` that adding the folder at `path` as `folder` would make, picks the removals
    /// of what was never there. A folder must come directly before its content.
    pub(crate) fn foreign(
        &self,
        folder: &[u8],
        path: &Path,
        is_renamed: bool,
        changes: &[Change],
    ) -> Foreign {
        let is_foreign = |name: &[u8]| match self.of(name) {
            Origin::Here => false,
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
            if !last_kept.is_some_and(|kept| is_within(name, kept))
                && self.below(name).next().is_none()
            {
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
    saved: Option<Origins>,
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
        let saved = saved.or_else(|| Some(origins.clone()));
        Ok(OriginsWriter { origins, saved, history, disk, _lock })
    }

    /// Moves on to the snapshot that the caller has just recorded, and will mark the names of.
    pub(crate) fn advance(&mut self) -> Result<()> {
        self.history.newest_tree().map(|tree| self.origins.tree = tree)
    }

    pub(crate) fn save(self) -> Result<()> {
        if self.saved.as_ref() == Some(&self.origins) {
            return Ok(());
        }
        // The folder is not synced: if a power cut brings the old file back, it is caught up.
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
    // A store that is read-only can still be restored from. The next add sees the files anyway.
    let _: Result<()> = note();
}

/// A name, its folder, and so on up to the empty name.
fn ancestors(name: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::successors(Some(name), |name| {
        (!name.is_empty()).then(|| &name[..name.rfind_byte(b'/').unwrap_or(0)])
    })
}

/// Whether `name` is `folder` or below it.
pub(super) fn is_within(name: &[u8], folder: &[u8]) -> bool {
    let rest = name.strip_prefix(folder);
    folder.is_empty() || rest.is_some_and(|rest| matches!(rest, [] | [b'/', ..]))
}
