//! Writes a version of a file or folder back to disk.
//!
//! Everything is checked before anything is written (`plan.rs`). Then come the folders, each a
//! real one and never a link, then the files and links, each put in place whole. So no write
//! passes through a link, whether it was on disk or is in the version.
//!
//! Nothing is more readable on the way than it will be in the end: a folder is closed before it
//! is filled and opened afterwards, and a file gets its permissions before it gets its name.

mod plan;
mod rights;
mod sparse;

use std::fs::Metadata;
use std::io;
use std::path::{Path, PathBuf};

use bstr::ByteSlice;
pub(crate) use plan::{ELSEWHERE, refuse};
use rayon::prelude::*;
pub(crate) use rights::Recorded;
use rights::Wanted;
use sparse::SparseWriter;

use super::sqlite;
use crate::disk::access::{self, Rights};
use crate::disk::user_file::FileId;
use crate::disk::{self, Disk};
use crate::error::{Error, Result};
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
}

/// How many files and links were written, and how many were as they should be.
pub(crate) struct Counts {
    pub written: u64,
    pub unchanged: u64,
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
}

impl Restore<'_> {
    pub(crate) fn run(&self, progress: &Progress) -> Result<Counts> {
        let (files, folders): (Vec<_>, Vec<_>) =
            self.targets()?.into_iter().partition(|target| target.node.is_blob());
        folders.iter().try_for_each(|folder| self.check_folder(folder))?;
        let needed: Vec<_> = files.par_iter().map(|file| self.is_needed(file)).collect();
        let needed = needed.into_iter().collect::<Result<Vec<_>>>()?;
        sqlite::check_restore(files.iter().zip(&needed).map(|(file, &is)| (&*file.path, is)))?;
        let total = files.len() as u64;
        let files: Vec<_> =
            files.iter().zip(needed).filter_map(|(file, needed)| needed.then_some(file)).collect();

        // The first is the top, or a missing folder above it.
        let first = folders.first();
        let disk = Disk::among_files_in(match first {
            Some(top) if top.existing_folder().is_some() => &top.path,
            _ => disk::parent(first.map_or(self.path, |first| &first.path)),
        })?;
        disk.clear_litter(disk::parent(self.path));
        let mut ready = 0;
        let prepared =
            folders.iter().try_for_each(|folder| prepare_folder(disk, folder).map(|()| ready += 1));
        let written = prepared.and_then(|()| {
            let stage = progress.stage("Restoring bytes", 0);
            // One damaged file does not keep the others from coming back.
            let outcomes: Vec<_> =
                files.par_iter().map(|file| self.write_file(disk, file, &stage)).collect();
            outcomes.into_iter().collect::<Result<()>>()
        });
        let finished = folders[..ready].iter().rev().map(|folder| finish_folder(disk, folder));
        let finished = finished.fold(Ok(()), Result::and);
        written.map_err(|error| self.history.lost(error)).and(finished)?;
        Ok(Counts { written: files.len() as u64, unchanged: total - files.len() as u64 })
    }

    fn write_file(&self, disk: Disk, target: &Target, stage: &Stage<'_>) -> Result<()> {
        let (Target { path, node, existing, wanted }, odb) = (target, self.history.odb);
        let failed = || Error::io("write", path);
        let clear_folder = || target.existing_folder().map_or(Ok(()), |_| disk.remove_all(path));
        if node.mode == Mode::SYMLINK {
            let text = odb.read_up_to(node.id, MAX_LINK)?;
            let text = text.ok_or_else(|| failed()(io::ErrorKind::InvalidFilename.into()))?;
            clear_folder()?;
            let owner = wanted.owner.filter(|_| access::is_root());
            return disk.symlink(&text.data.to_path_lossy(), path, owner);
        }
        // Syncing matters where a power cut could otherwise take the old content with it.
        let disk = Disk { sync: existing.is_some(), ..disk };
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
        wanted.give_to(file.as_file()).map_err(Error::io("set the permissions of", path))?;
        clear_folder()?;
        file.persist(path)
    }
}

/// Makes a folder one that we can write in, and that shows nobody more than it will in the end.
fn prepare_folder(disk: Disk, target: &Target) -> Result<()> {
    let Target { path, existing, wanted, .. } = target;
    let Some(found) = target.existing_folder() else {
        if existing.is_some() {
            disk.remove(path)?;
        }
        let mode =
            wanted.mode.map_or(0o777, |mode| if mode & 0o55 == 0o55 { 0o755 } else { 0o700 });
        return disk.create_new_dir(path, mode);
    };
    let now = Rights::of(found);
    let meanwhile = match wanted.mode {
        Some(mode) if mode & 0o55 != 0o55 && !wanted.is_met_by(path, found) => now.mode & 0o7700,
        _ => now.mode,
    };
    let meanwhile = if access::is_root() { meanwhile } else { meanwhile | 0o700 };
    if meanwhile != now.mode && rights::may_change(now) {
        disk.change_dir(path, |folder| access::set_mode(folder, meanwhile))?;
    }
    disk.clear_litter(path);
    Ok(())
}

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
