//! Lists the files that differ between two versions, with each rename as one change.

use std::ffi::OsStr;
use std::io::Read;
use std::path::PathBuf;

use rayon::prelude::*;

use super::Store;
use super::list::EntryKind;
use crate::disk::user_file;
use crate::error::Result;
use crate::history::renames::{self, Candidate, ChangeKind};
use crate::history::{Change, Node, name};
use crate::object::ObjectId;
use crate::object::tree::Mode;

/// Fewest changes that are worth handing to another thread.
const TURN: usize = 256;

/// One line of a list of changes. It is of a folder only if that is empty, or if only its
/// permissions differ.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChangedFile {
    /// The whole name; after a rename, the new one.
    pub name: Vec<u8>,
    /// What happened to it.
    pub change: ChangeKind,
    /// The name that it had before a rename.
    pub from: Option<Vec<u8>>,
    /// What it is, or was until it was removed.
    pub kind: EntryKind,
    /// The old content, unless it was added.
    pub old: Option<ObjectId>,
    /// The new content, unless it was removed. It equals the old if only permissions differ.
    pub new: Option<ObjectId>,
    /// Bytes in the old content, if that is a file or a link and is not missing.
    pub old_size: Option<u64>,
    /// The same for the new content.
    pub new_size: Option<u64>,
}

/// A change, and where its new side is if that is on disk.
pub(super) type Found = (Change, Option<PathBuf>);

impl Store {
    /// The files that [`Store::diff`] would show for these arguments, in order of name. Content is
    /// read only to tell whether a file was renamed.
    ///
    /// # Errors
    ///
    /// If either side cannot be found or read.
    pub fn changed_files(
        &self,
        old: impl AsRef<OsStr>,
        new: Option<&OsStr>,
    ) -> Result<Vec<ChangedFile>> {
        self.with_changes(old.as_ref(), new, |tops, _, files| {
            let whole = files.into_iter().map(|file| {
                let top = &tops[usize::from(file.change.new.is_some())];
                (Change { name: name::join(top, &file.change.name), ..file.change }, file.path)
            });
            Ok(self.describe_changes(whole.collect()))
        })
    }

    /// Makes a list for people out of changes as [`History::changes`](crate::history::History)
    /// gives them. One from a node to itself stands for other permissions, and must come last.
    pub(super) fn describe_changes(&self, mut found: Vec<Found>) -> Vec<ChangedFile> {
        let empty = Some(self.history().empty_folder());
        found.retain(|(Change { name, old, new }, _)| match (old, new) {
            (Some(old), Some(new)) => !new.is_tree() || old == new,
            _ => old.or(*new).is_some_and(|it| !it.is_tree() || Some(it) == empty && name != b""),
        });
        found.sort_by(|one, other| one.0.name.cmp(&other.0.name));
        found.dedup_by(|(later, path), (first, first_path)| {
            if later.name == first.name {
                (first.old, first.new) = (first.old.or(later.old), first.new.or(later.new));
                *first_path = first_path.take().or(path.take());
            }
            later.name == first.name
        });
        let files = found.par_iter().with_min_len(TURN).map(|it| self.describe_change(it));
        let mut files: Vec<_> = files.map(Some).collect();

        let candidates = found.iter().zip(files.iter().flatten()).enumerate();
        let candidates = candidates.filter_map(|(at, ((change, _), file))| {
            let (node, size) = (change.old.xor(change.new)?, file.old_size.or(file.new_size)?);
            Some(Candidate { at, change, node, size })
        });
        let read = |file: &Candidate<'_>| match found[file.at].1.as_ref().zip(file.change.new) {
            Some((path, _)) => {
                let (opened, mut content) = (user_file::open(path).ok()?.0, Vec::new());
                opened.take(file.size).read_to_end(&mut content).ok().map(|_| content)
            }
            None => self.odb.read(file.node.id).ok().map(|object| object.data.to_vec()),
        };
        for (from, to) in renames::find(candidates.collect(), read) {
            if let (Some(old), Some(new)) = (files[from].take(), &mut files[to]) {
                (new.change, new.from) = (ChangeKind::Renamed, Some(old.name));
                (new.old, new.old_size) = (old.old, old.old_size);
            }
        }
        files.into_iter().flatten().collect()
    }

    fn describe_change(&self, (Change { name, old, new }, path): &Found) -> ChangedFile {
        let stored = |node: Node| node.is_blob().then(|| self.size_of(node)).flatten();
        let size = |node: Node| match path.as_ref().filter(|_| node.is_blob()) {
            Some(link) if node.mode == Mode::SYMLINK => Some(link.symlink_metadata().ok()?.len()),
            Some(file) => Some(file.metadata().ok()?.len()),
            None => stored(node),
        };
        ChangedFile {
            name: name.clone(),
            change: match (old, new) {
                (None, _) => ChangeKind::Added,
                (_, None) => ChangeKind::Removed,
                _ => ChangeKind::Changed,
            },
            from: None,
            kind: EntryKind::of(new.or(*old).map_or(Mode::FILE, |node| node.mode)),
            old: old.map(|node| node.id),
            new: new.map(|node| node.id),
            old_size: old.and_then(stored),
            new_size: new.and_then(size),
        }
    }
}
