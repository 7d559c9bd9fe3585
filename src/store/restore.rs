//! Brings a version back to disk.
//!
//! Everything is checked before anything is written. Then come the folders, each a
//! real one and never a link, then the files and links, each renamed into place.
//! So no write passes through a link, whether it was on disk or is in the version.

use std::ffi::OsStr;
use std::fs::{self, Metadata};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use bstr::ByteSlice;
use rayon::prelude::*;

use super::Store;
use crate::disk::{self, Access, Disk, user_file};
use crate::error::{Error, Result};
use crate::history::{Change, Node, name};
use crate::object::Kind;
use crate::object::tree::Mode;
use crate::printable::Printable;
use crate::progress::{Progress, Stage};
use crate::worktree::{ids, origins, sqlite};

/// Longest target of a symlink that any system takes.
const MAX_LINK: u64 = 4096;

const ELSEWHERE: &str = "--to PATH restores it elsewhere; PATH becomes the file or folder itself";

/// Where and how [`Store::restore`] writes.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RestoreOptions {
    /// The path that becomes the file or folder. The default is the name's own.
    pub to: Option<PathBuf>,
    /// Overwrite even content that the store does not hold.
    pub force: bool,
    /// Told of the bytes that have been written.
    pub progress: Progress,
}

/// What [`Store::restore`] did.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RestoreReport {
    /// The file or folder that was restored.
    pub path: PathBuf,
    /// Files and links that were written.
    pub written: u64,
    /// Files and links that were already as they should be.
    pub unchanged: u64,
}

/// One name to restore, and what is in its place now.
struct Step {
    path: PathBuf,
    node: Node,
    existing: Option<Metadata>,
}

impl Store {
    /// Writes a version of a file or folder to disk, with executable bits, symlinks and
    /// empty folders. Each file appears whole or not at all. Other files are left alone.
    ///
    /// # Errors
    ///
    /// If there is no such version or it is damaged, if the disk fails, or, before
    /// anything is written, if content that the store does not hold is in the way.
    pub fn restore(
        &self,
        version: impl AsRef<OsStr>,
        options: &RestoreOptions,
    ) -> Result<RestoreReport> {
        let (place, top) = self.node(version.as_ref())?;
        let root = self.root()?;
        let path = match (&options.to, place) {
            (Some(to), _) if !top.is_tree() && to.is_dir() => {
                return Err(refuse(to, "is a folder"));
            }
            (Some(to), _) => root.absolute(to),
            (None, Some(place)) => {
                let inside = |above: &&Path| above.starts_with(&root.dir);
                if let Some(link) = place
                    .path
                    .ancestors()
                    .skip(1)
                    .take_while(inside)
                    .find(|above| above.is_symlink())
                {
                    return Err(refuse(link, "is a symlink, which could lead anywhere"));
                }
                place.path
            }
            (None, None) => return Err(Error::invalid("an id has no path of its own", ELSEWHERE)),
        };
        let steps = self.noting_damage(self.plan(top, &path, options.force))?;
        let check = |step: &Step| self.is_needed(step, options.force);
        let needed: Vec<_> = steps.par_iter().map(check).collect();
        let needed = needed.into_iter().collect::<Result<Vec<_>>>()?;
        let paths = steps.iter().zip(&needed).filter(|(step, _)| step.node.is_blob());
        sqlite::check_restore(paths.map(|(step, &needed)| (&*step.path, needed)))?;
        let total = steps.iter().filter(|step| step.node.is_blob()).count() as u64;
        let steps =
            steps.into_iter().zip(needed).filter_map(|(step, needed)| needed.then_some(step));
        let (files, folders): (Vec<_>, Vec<_>) = steps.partition(|step| step.node.is_blob());

        fs::create_dir_all(disk::parent(&path))
            .map_err(Error::io("create", disk::parent(&path)))?;
        for Step { path, existing, .. } in &folders {
            let cleared = if existing.is_some() { fs::remove_file(path) } else { Ok(()) };
            cleared.and_then(|()| fs::create_dir(path)).map_err(Error::io("create", path))?;
        }
        let stage = options.progress.stage("Restoring bytes", 0);
        // One damaged file does not keep the others from coming back.
        let outcomes: Vec<_> = files.par_iter().map(|step| self.write_file(step, &stage)).collect();
        self.noting_damage(
            outcomes
                .into_iter()
                .collect::<Result<()>>()
                .map_err(|error| self.history().lost(error)),
        )?;
        origins::note_restored(self.history(), &root, top, &path);
        Ok(RestoreReport {
            path,
            written: files.len() as u64,
            unchanged: total - files.len() as u64,
        })
    }

    fn plan(&self, top: Node, path: &Path, force: bool) -> Result<Vec<Step>> {
        let store = self.own_folder()?;
        self.check_outside(disk::parent(path), &store)?;
        let changes =
            self.history().changes(Change { name: Vec::new(), old: None, new: Some(top) })?;
        // For each name, whether it is a real folder on disk already.
        let mut is_folder = foldhash::HashMap::<&[u8], bool>::default();
        let mut steps = Vec::new();
        for Change { name, new, .. } in &changes {
            let (Some(node), path) = (*new, name::below(path, name)) else { continue };
            let (parent, last) = name.rsplit_once_str("/").unwrap_or((b"", name));
            if last == b".git" && !force {
                let cause =
                    format!("{} would be taken by Git for a repository", Printable::path(&path));
                return Err(Error::refused(cause, "--force restores it, if you trust its source"));
            }
            if cfg!(not(unix)) && last.find_byteset(b"\\:").is_some() {
                return Err(refuse(&path, "is not a name that this system allows"));
            }
            let reachable = name.is_empty() || is_folder.get(parent) == Some(&true);
            let existing = if reachable { ids::look(&path)? } else { None };
            if existing.iter().zip(&store).any(|(found, store)| user_file::is_same(found, store)) {
                return Err(refuse(&path, "is the store itself"));
            }
            if is_folder.insert(name, existing.as_ref().is_some_and(Metadata::is_dir)).is_some() {
                let cause = format!("a tree holds the name {} twice", name::show(name));
                return Err(Error::refused(
                    cause,
                    "`store ls` gives the ids, and `store cat ID` each file",
                ));
            }
            steps.push(Step { path, node, existing });
        }
        Ok(steps)
    }

    /// Whether the disk differs from the version. Fails if what is there must not be lost.
    fn is_needed(&self, Step { path, node, existing }: &Step, force: bool) -> Result<bool> {
        let Some(existing) = existing else { return Ok(true) };
        if existing.is_dir() && !node.is_blob() {
            return Ok(false);
        }
        let mut pending = vec![(path.clone(), existing.clone())];
        while let Some((inside, found)) = pending.pop() {
            if found.is_dir() {
                if self.own_folder()?.is_some_and(|own| user_file::is_same(&found, &own)) {
                    return Err(refuse(path, "holds the store itself"));
                }
                for name in disk::list(&inside)? {
                    let child = inside.join(name);
                    pending.extend(ids::look(&child)?.map(|found| (child, found)));
                }
            } else if inside.metadata().is_ok_and(|end| !end.is_file() && !end.is_dir())
                && node.mode != Mode::SYMLINK
            {
                return Err(refuse(&inside, "is a pipe, socket or device"));
            } else {
                match ids::node(&inside, found.is_symlink(), self.odb.hash) {
                    Ok(current) if current == *node && inside == *path => return Ok(false),
                    _ if force => {}
                    current => self.check_held(&inside, current?)?,
                }
            }
        }
        Ok(true)
    }

    fn check_held(&self, path: &Path, current: Node) -> Result<()> {
        self.info(current.id).map(drop).map_err(|_| {
            Error::in_the_way(
                format!("{} has content that the store does not hold", Printable::path(path)),
                "`store add` it first, restore with --to PATH, or overwrite it with --force",
            )
        })
    }

    fn write_file(&self, Step { path, node, existing }: &Step, stage: &Stage<'_>) -> Result<()> {
        let (dir, failed) = (disk::parent(path), || Error::io("write", path));
        let clear_folder = || match existing {
            Some(found) if found.is_dir() => {
                fs::remove_dir_all(path).map_err(Error::io("delete", path))
            }
            _ => Ok(()),
        };
        if node.mode == Mode::SYMLINK {
            let target = self.odb.read_up_to(node.id, MAX_LINK)?;
            let target = target.ok_or_else(|| failed()(io::ErrorKind::InvalidFilename.into()))?;
            let link = tempfile::Builder::new()
                .make_in(dir, |link| user_file::symlink(&target.data.to_path_lossy(), link));
            let link = link.map_err(failed())?;
            clear_folder()?;
            return link.persist(path).map(drop).map_err(|error| failed()(error.error));
        }
        let executable = node.mode == Mode::EXECUTABLE;
        // Syncing matters where a power cut could otherwise take the old content with it.
        let disk = Disk { sync: existing.is_some(), ..Disk::default() };
        let mut file =
            disk.temp_file(dir, if executable { Access::Executable } else { Access::Writable })?;
        if let Some(old) = existing.as_ref().filter(|found| found.is_file()) {
            user_file::inherit_mode(file.path(), old, executable).map_err(failed())?;
        }
        let mut output = BufWriter::new(&mut file);
        let header = self.odb.stream(node.id, &mut |bytes| {
            stage.advance(bytes.len())?;
            output.write_all(bytes).map_err(failed())
        })?;
        output.into_inner().map_err(|error| failed()(error.into_error()))?;
        self.history().check_kind(node.id, header.kind, Kind::Blob)?;
        clear_folder()?;
        file.persist(path)
    }
}

fn refuse(path: &Path, why: &str) -> Error {
    Error::in_the_way(format!("{} {why}", Printable::path(path)), ELSEWHERE)
}
