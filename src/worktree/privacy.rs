//! Looks at the permissions of what is being added, between listing it and reading it.
//!
//! Each file passes the store's [`Gate`], which narrows the store or refuses the file, and its
//! permissions are kept for the snapshot's record.

use std::path::Path;

use rayon::prelude::*;

use super::links;
use super::scan::{self, Folder, FolderEntry, State};
use super::source::{Source, Stored, Type};
use crate::disk::Gate;
use crate::disk::access::{self, ENTER, Readers, Rights};
use crate::error::{Error, Result};
use crate::history::History;
use crate::history::name::{self, Root};
use crate::history::permissions::{Listing, Permissions, Seen, SeenEntry, StoreOwner, folder_of};
use crate::object::tree::Mode;

/// Fewest entries that are worth handing to another thread.
const ENTRIES_PER_JOB: usize = 256;

/// The permissions on disk of one argument of an add, and of the folders that its name is in.
#[derive(Default)]
pub(crate) struct SourceRights {
    /// Absent for a pipe or a device.
    own: Option<Rights>,
    /// Each folder above it, by name, from the nearest one up.
    above: Vec<(Vec<u8>, Rights)>,
}

/// Lets the arguments of one add into the store.
pub(crate) struct Admission<'a> {
    pub gate: &'a Gate<'a>,
    pub history: History<'a>,
    pub root: &'a Root,
}

impl Admission<'_> {
    /// Fails if the source is refused as a whole. A file inside it that is refused fails alone.
    pub(crate) fn admit(&self, source: &mut Source<'_>) -> Result<()> {
        let is_link = source.kind == Type::Link;
        source.rights.own = self.admit_path(source.path, is_link)?;
        let is_inside = source.renamed_to.is_some() || self.root.name_of(source.path).1;
        source.rights.above = self.above(&source.name, is_inside, source.renamed_to.is_none());
        if let Some(folder) = &mut source.folder {
            let gate = self.gate;
            folder.folders.par_iter_mut().for_each(|folder| admit_entries(gate, folder));
            scan::drop_left_out(&mut folder.folders);
        }
        Ok(())
    }

    /// Lets in the bytes of a reader. If they are known to come from the file `origin`, they are
    /// as private as that file.
    pub(crate) fn admit_stream(
        &self,
        source: &mut Source<'_>,
        origin: Option<&Path>,
    ) -> Result<()> {
        match origin.filter(|origin| origin.exists()) {
            Some(origin) => {
                let rights = self.admit_path(origin, false)?;
                // It is stored as a plain file, whatever it was.
                source.rights.own =
                    rights.map(|rights| Rights { mode: rights.mode & 0o666, ..rights });
            }
            None => self.gate.admit_stream(source.path)?,
        }
        source.rights.above = self.above(&source.name, true, false);
        Ok(())
    }

    /// Lets in what is at `path`, and gives its permissions. A pipe or a device gives none, since
    /// its own say nothing about its content.
    fn admit_path(&self, path: &Path, is_link: bool) -> Result<Option<Rights>> {
        let found = if is_link { path.symlink_metadata() } else { path.metadata() };
        let found = found.map_err(Error::io("read", path))?;
        self.gate.admit_path(path, &found)?;
        Ok((is_link || found.is_file() || found.is_dir()).then(|| Rights::with_list(path, &found)))
    }

    /// The permissions to record for the folders that `name` is in.
    ///
    /// If the name `is_inside` the store's root, that is all of them. Of the folders outside it,
    /// such as `/home`, only those count that hide the file from someone. `is_passed` says that
    /// the file was really reached through these folders, and not only named so with `--name`.
    fn above(&self, name: &[u8], is_inside: bool, is_passed: bool) -> Vec<(Vec<u8>, Rights)> {
        let names = std::iter::successors(folder_of(name), |name| folder_of(name));
        let look = |name: &[u8]| {
            let path =
                if is_inside { self.root.path_of(name) } else { name::below("/".as_ref(), name) };
            if is_inside && is_passed && path.is_symlink() {
                links::note_passed(self.history, &path);
            }
            let rights = Rights::with_list(&path, &path.metadata().ok().filter(|it| it.is_dir())?);
            let hides =
                rights.readers(ENTER) != Readers::Everyone && !self.root.dir.starts_with(&path);
            (is_inside || hides).then(|| (name.to_vec(), rights))
        };
        names.filter(|name| !name.is_empty()).filter_map(look).collect()
    }
}

/// Passes each entry of a folder through the gate, and marks those that it refuses as failed.
fn admit_entries(gate: &Gate<'_>, folder: &mut Folder) {
    let admit = |entry: &mut FolderEntry| {
        let is_cached = matches!(entry.state, State::Stored(_));
        let is_wanted = is_cached || matches!(entry.state, State::Unread | State::SideFile);
        // An unchanged file that everyone may read needs no second look, and most files are such.
        let is_open_to_all = is_cached && entry.rights.mode & 0o044 == 0o044;
        if !is_wanted
            || is_open_to_all && !gate.is_for_another_user()
            || entry.mode == Mode::SYMLINK
        {
            return;
        }
        let path = name::below(&folder.path, &entry.name);
        // A cached file has no access control list: getting one would have changed its stamp, and
        // a file that has one is kept out of the cache here.
        if !is_cached && access::access_list(&path).is_some() {
            entry.key = None;
            entry.rights = path.metadata().map_or(entry.rights, |it| Rights::with_list(&path, &it));
        }
        if let Err(error) = gate.admit(&path, entry.rights, entry.mode == Mode::TREE) {
            entry.state = State::Failed(Box::new(error));
        }
    };
    folder.entries.par_iter_mut().with_min_len(ENTRIES_PER_JOB).for_each(admit);
}

/// The permissions of all that an add has stored.
pub(crate) fn seen<'a>(history: History<'_>, stored: &'a [Stored<'_>]) -> Vec<Seen<'a>> {
    let owner = StoreOwner::of(history.refs.name());
    let of = |rights, kind| Permissions::on_disk(rights, kind, owner);
    let one = |Stored { source, node, .. }: &'a Stored<'_>| {
        let unreadable = source.folder.iter().flat_map(|folder| folder.unreadable());
        let unreadable: foldhash::HashSet<_> = unreadable.collect();
        let listing = |folder: &'a Folder| {
            let name = name::join(&source.name, &folder.name);
            let entries = folder.entries.iter().filter_map(|entry| {
                let permissions = entry.node().map(|node| of(entry.rights, node.mode));
                let is_in =
                    permissions.is_some() || unreadable.contains(&name::join(&name, &entry.name));
                is_in.then_some(SeenEntry { part: &entry.name, kind: entry.mode, permissions })
            });
            Listing { entries: entries.collect(), name }
        };
        let above = source.rights.above.iter();
        Seen {
            name: source.name.clone(),
            node: *node,
            permissions: source.rights.own.map_or(Permissions::UNKNOWN, |own| of(own, node.mode)),
            above: above.map(|(name, rights)| (name.clone(), of(*rights, Mode::TREE))).collect(),
            folders: source.folder.iter().flat_map(|folder| &folder.folders).map(listing).collect(),
        }
    };
    stored.iter().map(one).collect()
}
