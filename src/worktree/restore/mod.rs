//! Writes a version of a file or folder back to disk.
//!
//! Everything is checked before anything is written (`plan.rs`). Then the folders are made, each
//! as a real folder that replaces any link in its way. Last come the files and symlinks, each put
//! in place whole. So no write passes through a link, whether it was on disk or is in the version.
//! What the version lacks is deleted only after all that, if at all (`extras.rs`).
//!
//! Nothing is ever more readable than it will be in the end. A private folder is closed to others
//! before it is filled, and a file gets its permissions before it gets its name.

mod existing;
mod extras;
mod plan;
mod rights;
mod sparse;

use std::fs::Metadata;
use std::io;
use std::path::{Path, PathBuf};

use bstr::ByteSlice;
use extras::Extra;
pub(crate) use extras::Spared;
pub(crate) use plan::{ELSEWHERE, refuse};
use rayon::prelude::*;
pub(crate) use rights::Recorded;
use rights::{Wanted, is_public};
use sparse::SparseWriter;

use crate::disk::access::{self, Rights};
use crate::disk::user_file::FileId;
use crate::disk::{self, Disk};
use crate::error::{Error, Result};
use crate::history::renames::ChangeKind;
use crate::history::{History, Node};
use crate::object::Kind;
use crate::object::tree::Mode;
use crate::progress::{Progress, Stage};

/// Longest target of a symlink that any system takes.
const MAX_LINK: u64 = 4096;

/// One restore.
pub(crate) struct Restore<'a> {
    pub history: History<'a>,
    /// The version.
    pub top: Node,
    /// The absolute path that becomes it.
    pub path: &'a Path,
    pub recorded: Recorded,
    /// The store's own folder, which is never touched.
    pub store: Option<FileId>,
    /// Overwrite even content that the store does not hold.
    pub force: bool,
    /// Delete what the version lacks.
    pub delete: bool,
    /// Stop once all is checked.
    pub dry_run: bool,
}

/// A file or folder that a restore changes on disk.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChangedPath {
    /// Where it is.
    pub path: PathBuf,
    /// What happens to it. A restore renames nothing.
    pub change: ChangeKind,
    /// Whether it is a folder. One that is to be removed stays if it holds excluded files.
    pub is_folder: bool,
}

/// What a restore did.
#[derive(Default)]
pub(crate) struct Restored {
    /// How many files and symlinks were written or given other permissions.
    pub written: u64,
    pub unchanged: u64,
    /// The files that were replaced although they had other names.
    pub broken_links: Vec<PathBuf>,
    /// The files that were replaced, and whose extended attributes could not all be kept.
    pub lost_attributes: Vec<PathBuf>,
    pub changes: Vec<ChangedPath>,
    /// How many files that the version lacks have stayed; none if they could not be counted.
    pub left: Option<u64>,
}

/// What has to be done for one file or symlink.
#[derive(Clone, Copy, PartialEq)]
enum Action {
    Keep,
    /// The content is right, and only the mode or the owner is changed.
    SetRights,
    Write,
}

/// One name to restore, and what is in its place now.
struct Target {
    path: PathBuf,
    node: Node,
    existing: Option<Metadata>,
    wanted: Wanted,
}

impl Target {
    fn existing_folder(&self) -> Option<&Metadata> {
        self.existing.as_ref().filter(|found| found.is_dir())
    }

    /// Makes room for a file or symlink. The plan has checked that nothing in the folder is lost.
    fn remove_folder_in_the_way(&self, disk: Disk) -> Result<()> {
        self.existing_folder().map_or(Ok(()), |_| disk.remove_all(&self.path))
    }
}

impl Restore<'_> {
    /// Without `delete`, a failure in working out what is `spared` only costs the count of those left.
    pub(crate) fn run(&self, spared: Result<Spared>, progress: &Progress) -> Result<Restored> {
        let targets = self.targets()?;
        let (mut extras, mut left) = (Vec::new(), None);
        match spared.and_then(|spared| self.extras(&targets, &spared)) {
            Ok(all) => {
                let goes = |extra: &Extra| self.delete || extra.is_displaced;
                let staying: Vec<_>;
                (extras, staying) = all.into_iter().partition(goes);
                left = Some(staying.iter().filter(|extra| !extra.is_folder).count() as u64);
            }
            Err(error) if self.delete => return Err(self.history.lost(error)),
            Err(_) => {}
        }
        let (files, folders): (Vec<_>, Vec<_>) =
            targets.into_iter().partition(|target| target.node.is_blob());
        folders.iter().try_for_each(|folder| self.check_folder(folder))?;
        let actions = self.actions(&files)?;
        if self.delete {
            self.check_nothing_spared_goes(&files, &extras)?;
            self.check_extras(&mut extras)?;
        }
        let written = actions.iter().filter(|&&action| action != Action::Keep).count() as u64;
        let (unchanged, changes) =
            (files.len() as u64 - written, changes(&folders, &files, &actions, &extras));
        let planned = Restored { written, unchanged, changes, left, ..Restored::default() };
        if self.dry_run {
            return Ok(planned);
        }

        let disk = Disk::among_files_in(self.outermost_existing_folder(&folders))?;
        disk.clear_litter(disk::parent(self.path));
        let mut ready = 0;
        let prepared =
            folders.iter().try_for_each(|folder| prepare_folder(disk, folder).map(|()| ready += 1));
        let restored =
            prepared.and_then(|()| self.restore_files(disk, &files, &actions, planned, progress));
        let restored = restored.and_then(|restored| self.delete(disk, &extras).map(|()| restored));
        // Even after a failure, each folder that was prepared gets its final permissions.
        let finished = folders[..ready].iter().rev().map(|folder| finish_folder(disk, folder));
        let finished = finished.fold(Ok(()), Result::and);
        let restored = restored.map_err(|error| self.history.lost(error))?;
        finished.map(|()| restored)
    }

    /// The folder that every change will be in or below. The first of `folders`, if there are
    /// any, is the version's own or a missing one above it.
    fn outermost_existing_folder<'p>(&'p self, folders: &'p [Target]) -> &'p Path {
        match folders.first() {
            Some(first) if first.existing_folder().is_some() => &first.path,
            Some(first) => disk::parent(&first.path),
            None => disk::parent(self.path),
        }
    }

    fn restore_files(
        &self,
        disk: Disk,
        files: &[Target],
        actions: &[Action],
        mut restored: Restored,
        progress: &Progress,
    ) -> Result<Restored> {
        let stage = progress.stage("Restoring bytes", 0);
        let work: Vec<_> =
            files.iter().zip(actions).filter(|(_, it)| **it != Action::Keep).collect();
        let carry_out = |&(file, &action): &(&Target, &Action)| match action {
            Action::Write if file.node.mode == Mode::SYMLINK => {
                self.write_link(disk, file).map(|()| true)
            }
            Action::Write => self.write_file(disk, file, &stage),
            _ => existing::set_rights(disk, file).map(|()| true),
        };
        // Every file is tried, so that a damaged one does not keep the others from coming back.
        let outcomes: Vec<_> = work.par_iter().map(carry_out).collect();
        for ((file, &action), kept_attributes) in work.into_iter().zip(outcomes) {
            if !kept_attributes? {
                restored.lost_attributes.push(file.path.clone());
            }
            if action == Action::Write && file.existing.as_ref().is_some_and(disk::has_other_names)
            {
                restored.broken_links.push(file.path.clone());
            }
        }
        Ok(restored)
    }

    fn write_link(&self, disk: Disk, target: &Target) -> Result<()> {
        let Target { path, node, wanted, .. } = target;
        let text = self.history.odb.read_up_to(node.id, MAX_LINK)?;
        let too_long = || Error::io("write", path)(io::ErrorKind::InvalidFilename.into());
        let text = text.ok_or_else(too_long)?;
        target.remove_folder_in_the_way(disk)?;
        disk.symlink(&text.data.to_path_lossy(), path, wanted.owner.filter(|_| access::is_root()))
    }

    /// Writes a regular file. Says whether it has all the extended attributes of the old one.
    fn write_file(&self, disk: Disk, target: &Target, stage: &Stage<'_>) -> Result<bool> {
        let (Target { path, node, existing, wanted }, odb) = (target, self.history.odb);
        let failed = || Error::io("write", path);
        // Only a replacement is synced. A power cut could otherwise lose both the old and the new.
        let disk = Disk { sync: existing.is_some(), ..disk };
        // With a recorded mode, the file is private until it gets that mode.
        let by_umask = if node.mode == Mode::EXECUTABLE { 0o777 } else { 0o666 };
        let mut file =
            disk.nameless_file(disk::parent(path), wanted.mode.map_or(by_umask, |_| 0o600))?;
        let mut output = SparseWriter::new(&mut file);
        let header = odb.stream(node.id, &mut |bytes| {
            stage.advance(bytes.len())?;
            output.write(bytes).map_err(failed())
        })?;
        output.finish().map_err(failed())?;
        self.history.check_kind(node.id, header.kind, Kind::Blob)?;
        let kept_attributes = existing::prepare_successor(disk, target, file.as_file())?;
        target.remove_folder_in_the_way(disk)?;
        file.persist(path).map(|()| kept_attributes)
    }
}

/// All that a restore changes, in order of path.
fn changes(
    folders: &[Target],
    files: &[Target],
    actions: &[Action],
    extras: &[Extra],
) -> Vec<ChangedPath> {
    let is_right = |it: &Target| {
        it.existing_folder().is_some_and(|found| it.wanted.is_met_by(&it.path, found))
    };
    let files = files.iter().zip(actions).filter(|(_, action)| **action != Action::Keep);
    let targets = folders.iter().filter(|folder| !is_right(folder)).chain(files.map(|it| it.0));
    let written = targets.map(|Target { path, node, existing, .. }| ChangedPath {
        path: path.clone(),
        change: if existing.is_some() { ChangeKind::Changed } else { ChangeKind::Added },
        is_folder: !node.is_blob(),
    });
    let removed = extras.iter().map(|Extra { path, is_folder, .. }| ChangedPath {
        path: path.clone(),
        change: ChangeKind::Removed,
        is_folder: *is_folder,
    });
    let mut all: Vec<_> = written.chain(removed).collect();
    all.sort_by(|one, other| one.path.cmp(&other.path));
    all
}

/// Makes a folder one that we can write in, and that shows nobody more than it will in the end.
fn prepare_folder(disk: Disk, target: &Target) -> Result<()> {
    let Target { path, existing, wanted, .. } = target;
    let Some(found) = target.existing_folder() else {
        if existing.is_some() {
            disk.remove(path)?;
        }
        let mode = wanted.mode.map_or(0o777, |mode| if is_public(mode) { 0o755 } else { 0o700 });
        return disk.create_new_dir(path, mode);
    };
    let now = Rights::of(found);
    let meanwhile = match wanted.mode {
        Some(mode) if !is_public(mode) && !wanted.is_met_by(path, found) => now.mode & 0o7700,
        _ => now.mode,
    };
    // Anyone but root needs the owner's three bits in order to fill the folder.
    let meanwhile = if access::is_root() { meanwhile } else { meanwhile | 0o700 };
    if meanwhile != now.mode && rights::may_change(now) {
        disk.change_dir(path, |folder| access::set_mode(folder, meanwhile))?;
    }
    disk.clear_litter(path);
    Ok(())
}

/// Gives a folder its final permissions: the recorded ones, or else those that it had before.
fn finish_folder(disk: Disk, target: &Target) -> Result<()> {
    let Target { path, wanted, .. } = target;
    let before = target.existing_folder().map(Rights::of);
    let wanted = Wanted { mode: wanted.mode.or(before.map(|before| before.mode)), ..*wanted };
    let now = path.symlink_metadata().map_err(Error::io("read", path))?;
    if wanted.is_met_by(path, &now) || !rights::may_change(Rights::of(&now)) {
        return Ok(());
    }
    disk.change_dir(path, |folder| {
        if !now.is_dir() || !FileId::of_open(folder)?.is_at(path, &now) {
            return Err(io::Error::other("it was replaced meanwhile"));
        }
        wanted.give_to(folder)
    })
}
