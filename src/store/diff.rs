//! Compares two versions, or a version with what is on disk.

use std::ffi::OsStr;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use bstr::ByteSlice;

use super::Store;
use super::diff_permissions::{self, NewSide, Sides};
use super::resolve::Place;
use crate::compare::unified::{self, File, MAX_BYTES};
use crate::disk::{Content, HEAP_LIMIT, Spool};
use crate::error::{Error, Result};
use crate::history::permissions::StoreOwner;
use crate::history::{Change, Node, name};
use crate::object::tree::Mode;
use crate::object::{Kind, ObjectId};
use crate::odb::{Object, Odb};
use crate::progress::Progress;
use crate::worktree::ids;
use crate::worktree::options::AddOptions;
use crate::worktree::origins::Origins;
use crate::worktree::preview::{self, Listing, Outcome};
use crate::worktree::read::{FileReader, Sink};
use crate::worktree::report::AddReport;
use crate::worktree::source::{Source, Type};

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
    /// A unified diff for `patch -p1`, or a sentence about what that cannot carry: files that are
    /// not text, owners, and the permissions of a folder.
    pub patch: Vec<u8>,
    /// Whether `Store::diff_data` would say more, as of a workbook or of JSON on one line.
    pub data_would_help: bool,
}

/// One side of a diff: a version, an object that was named by its id, or what is on disk.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Side {
    /// The recorded name, unless the side was named by an id.
    pub name: Option<Vec<u8>>,
    /// The number of the version, as `NAME@NUMBER` takes it.
    pub number: Option<u64>,
    /// The date of the version, which may be long before a date that was asked for.
    pub time: Option<i64>,
    /// The content. What is on disk has no id.
    pub id: Option<ObjectId>,
    /// Where the name is on disk, whether or not anything is there.
    pub path: Option<PathBuf>,
}

/// A file that differs, with its content.
pub(super) struct Differing<'a> {
    /// The old id and the new, as in a [`Difference`].
    pub ids: [Option<ObjectId>; 2],
    /// Without content if that is the same on both sides.
    pub files: [File<'a>; 2],
    /// What a patch cannot say of its permissions.
    pub sentences: Vec<u8>,
}

impl Differing<'_> {
    pub(super) fn into_difference(self) -> Difference {
        let ([old, new], File { name, .. }) = (self.ids, self.files[1]);
        let patch = [&self.sentences[..], &self.patch()].concat();
        #[cfg(not(feature = "data"))]
        let data_would_help = false;
        #[cfg(feature = "data")]
        let data_would_help = old
            .and(new)
            .and(self.files[1].content)
            .is_some_and(|content| crate::compare::data::would_help(name, content, &patch));
        Difference { name: name.to_vec(), old, new, patch, data_would_help }
    }

    /// The plain diff, without the sentences.
    pub(super) fn patch(&self) -> Vec<u8> {
        let ([old, new], is_same) = (self.files, self.ids[0] == self.ids[1]);
        if is_same && old.mode == new.mode { Vec::new() } else { unified::diff(old, new, is_same) }
    }
}

/// A file that differs, by its name below the two sides.
pub(super) struct FileChange {
    pub change: Change,
    /// Where the new side is, if it is on disk.
    pub path: Option<PathBuf>,
}

impl Store {
    /// Calls `each` for every file that differs between `old` and `new`, which are
    /// files or folders as [`Store::resolve`] takes them. Without `new`, what is on
    /// disk under the name of `old` is the new side, as adding it would record it.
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
        self.each_differing(old.as_ref(), new, MAX_BYTES, &mut |file| {
            each(file.into_difference()).map_err(Error::Output)
        })
    }

    /// The old side and the new that [`Store::diff`] compares when it is given these arguments.
    ///
    /// # Errors
    ///
    /// If either side cannot be found.
    pub fn diff_sides(&self, old: impl AsRef<OsStr>, new: Option<&OsStr>) -> Result<[Side; 2]> {
        let old = self.side(old.as_ref())?;
        let new = match new {
            Some(argument) => self.side(argument)?,
            None => Side { name: old.name.clone(), path: old.path.clone(), ..Side::default() },
        };
        Ok([old, new])
    }

    /// Visits what [`Store::diff`] describes. Content over `limit` bytes is not read.
    pub(super) fn each_differing(
        &self,
        argument: &OsStr,
        new: Option<&OsStr>,
        limit: u64,
        each: &mut dyn FnMut(Differing<'_>) -> Result<()>,
    ) -> Result<()> {
        self.with_changes(argument, new, |tops, sides, changes| {
            changes.iter().try_for_each(|file| {
                let names = tops.each_ref().map(|top| name::join(top, &file.change.name));
                let contents = self.noting_damage(self.contents(file, limit))?;
                each(describe(&file.change, sides, &names, &contents))
            })
        })
    }

    /// Calls `then` with the names of the two sides, their permissions, and the files that differ.
    pub(super) fn with_changes<T>(
        &self,
        argument: &OsStr,
        new: Option<&OsStr>,
        then: impl FnOnce(&[Vec<u8>; 2], &Sides<'_>, Vec<FileChange>) -> Result<T>,
    ) -> Result<T> {
        let (old_place, old) = self.node(argument)?;
        let (new_place, new_side, mut changes) = match (new, &old_place) {
            (Some(argument), _) => {
                let (place, new) = self.node(argument)?;
                let side =
                    NewSide::Stored(self.version_record(argument, place.as_ref(), new)?, new);
                (place, side, self.stored_changes(Some(old), Some(new))?)
            }
            (None, Some(place)) => (
                None,
                NewSide::Disk(&place.path),
                self.noting_damage(self.disk_changes(old, place))?,
            ),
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
        let sides = Sides {
            old: self.version_record(argument, old_place.as_ref(), old)?,
            new: new_side,
            store_owner: StoreOwner::of(self.path()),
        };
        let mut chmods = self.noting_damage(self.permission_changes(old, &sides))?;
        changes.iter().for_each(|file| drop(chmods.remove(&file.change.name)));
        if !chmods.is_empty() {
            changes.extend(chmods.into_values().map(|change| FileChange { change, path: None }));
            changes.sort_by(|one, other| one.change.name.cmp(&other.change.name));
        }
        then(&tops, &sides, changes)
    }

    /// The old content and the new, unless they are the same.
    fn contents(
        &self,
        FileChange { change, path }: &FileChange,
        limit: u64,
    ) -> Result<[Option<Object>; 2]> {
        if change.old.map(|node| node.id) == change.new.map(|node| node.id) {
            return Ok([None, None]);
        }
        Ok([
            self.content(change.old, None, limit)?,
            self.content(change.new, path.as_deref(), limit)?,
        ])
    }

    fn stored_changes(&self, old: Option<Node>, new: Option<Node>) -> Result<Vec<FileChange>> {
        let changes = self.history().changes(Change { name: Vec::new(), old, new });
        let files = only_files(self.noting_damage(changes)?);
        Ok(files.map(|change| FileChange { change, path: None }).collect())
    }

    fn disk_changes(&self, old: Node, place: &Place) -> Result<Vec<FileChange>> {
        let Outcome { mut on_disk, foreign } = self.next_version(old, place)?;
        on_disk.extend(foreign.files.clone());
        let mut changes = preview::changes(self.history(), &place.name, Some(old), &on_disk)?;
        changes.sort_by(|one, other| one.name.cmp(&other.name));
        let files = only_files(changes).map(|change| {
            let name = change.name[place.name.len()..].trim_start_with(|c| c == '/').to_vec();
            let is_on_disk = !foreign.files.contains_key(&change.name);
            let path = is_on_disk.then(|| name::below(&place.path, &name));
            FileChange { change: Change { name, ..change }, path }
        });
        Ok(files.collect())
    }

    /// What adding the file or folder at `place` would record.
    fn next_version(&self, old: Node, Place { name, path, .. }: &Place) -> Result<Outcome> {
        // A link that is not stored as one was followed when it was added.
        let followed = path.metadata().ok().filter(|_| old.mode != Mode::SYMLINK);
        let kind = match followed.map_or_else(|| ids::look(path), |found| Ok(Some(found)))? {
            None => return Ok(Outcome { on_disk: Listing::new(), foreign: Default::default() }),
            Some(found) if found.is_dir() => Type::Folder,
            Some(found) if found.is_symlink() => Type::Link,
            Some(_) => Type::File,
        };
        let (history, mut report) = (self.history(), AddReport::default());
        let name = Some(name.to_os_str_lossy().into_owned()).filter(|name| !name.is_empty());
        let options =
            AddOptions { name: name.or_else(|| Some(".".into())), ..AddOptions::default() };
        let source = Source::new(history, &self.root()?, &self.own_folder()?, path, kind, &options);
        let stored = self.hash_sources(vec![source], &options, &mut report)?;
        report.added.remove(0)?;
        report.failures.pop().map_or(Ok(()), Err)?;
        Outcome::of(history, &Origins::load(history)?, &stored[0], &options)
    }

    /// Gives `None` for content that is too large to compare.
    fn content(
        &self,
        node: Option<Node>,
        on_disk: Option<&Path>,
        limit: u64,
    ) -> Result<Option<Object>> {
        let content = match (node, on_disk) {
            (None, _) => Content::Heap(Vec::new()),
            (Some(Node { mode: Mode::SUBMODULE, id }), _) => {
                Content::Heap(format!("Subproject commit {id}\n").into())
            }
            (Some(node), None) => {
                return self
                    .odb
                    .read_up_to(node.id, limit)
                    .map_err(|error| self.history().lost(error));
            }
            (Some(node), Some(path)) => {
                let (sink, progress) = (
                    KeptContent { odb: &self.odb, content: Mutex::new(None) },
                    Progress::default(),
                );
                let reader = FileReader {
                    sink: &sink,
                    odb: &self.odb,
                    stage: &progress.stage("", 0),
                    gate: None,
                };
                let is_link = node.mode == Mode::SYMLINK;
                if !is_link && path.metadata().is_ok_and(|found| found.len() > limit) {
                    return Ok(None);
                }
                reader.file(path, is_link)??;
                let content = sink.content.into_inner().unwrap_or_else(PoisonError::into_inner);
                content.expect("a file that was read has content")
            }
        };
        Ok(Some(Object::new(Kind::Blob, content)))
    }
}

/// Receives a file as `add` would read it, and keeps its content instead of storing it.
struct KeptContent<'a> {
    odb: &'a Odb,
    content: Mutex<Option<Content>>,
}

impl Sink for KeptContent<'_> {
    fn put(&self, _: Kind, mut content: &[u8]) -> Result<ObjectId> {
        let size = content.len() as u64;
        let id = self.put_file(&mut content, size, &self.odb.loose().dir)?;
        Ok(id.expect("a slice has the size that it has"))
    }

    fn put_file(&self, input: &mut dyn Read, size: u64, path: &Path) -> Result<Option<ObjectId>> {
        let mut spool = Spool::new(&self.odb.loose().dir, HEAP_LIMIT);
        let read = io::copy(input, &mut spool).map_err(Error::io("read", path))?;
        let content = spool.finish()?;
        let id = self.odb.hash.object_id(Kind::Blob, &content);
        *self.content.lock().unwrap_or_else(PoisonError::into_inner) = Some(content);
        Ok((read == size).then_some(id))
    }
}

fn only_files(changes: Vec<Change>) -> impl Iterator<Item = Change> {
    let file = |node: Option<Node>| node.filter(|node| !node.is_tree());
    let files = changes.into_iter().map(move |Change { name, old, new }| Change {
        name,
        old: file(old),
        new: file(new),
    });
    files.filter(|change| change.old != change.new).flat_map(split_retyped)
}

fn describe<'a>(
    change: &Change,
    sides: &Sides<'_>,
    names: &'a [Vec<u8>; 2],
    contents: &'a [Option<Object>; 2],
) -> Differing<'a> {
    let permissions = sides.of(change);
    let modes = diff_permissions::modes(change, permissions);
    let sentences = match (change.new, permissions) {
        (Some(node), [Some(old), Some(new)]) => {
            diff_permissions::sentences(&names[1], node.mode, [old, new], sides.store_owner)
        }
        _ => Vec::new(),
    };
    let files = [0, 1].map(|side| {
        let content = contents[side].as_ref().map(|object| object.data.as_bytes());
        File { name: &names[side], mode: modes[side], content }
    });
    let ids = [change.old, change.new].map(|node| node.map(|node| node.id));
    Differing { ids, files, sentences }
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
