//! Keeps a store safe from the Git work tree that it lies in.
//!
//! The store's `.gitignore` hides it from `git status`, but `git clean -fdx` deletes what is
//! ignored. Git spares a nested repository, so the store gets a `.git` file that points at the
//! store itself. Git then no longer reads that `.gitignore`, so a line in the work tree's
//! `info/exclude` hides the store instead. Outside a work tree there is no `.git` file, so that a
//! repository made later does not take the store for a submodule.

use std::io;
use std::path::{Component, Path};

use bstr::ByteSlice;

use super::{Repository, common_dir, locate};
use crate::disk::{self, Disk};
use crate::error::{Error, Result};
use crate::printable::Printable;

const GIT_FILE_TEXT: &[u8] = b"gitdir: .\n";

impl Repository {
    /// Makes the store look like a nested repository to a work tree around it, and hides it there.
    pub(super) fn guard_from_git_clean(&self) -> Result<()> {
        let dir = self.dir.canonicalize().map_err(Error::io("find", &self.dir))?;
        let git_file = self.dir.join(".git");
        let repository_of = |tree: &Path| locate(&tree.join(".git")).ok().flatten();
        let around = dir.ancestors().skip(1).find_map(|tree| Some((tree, repository_of(tree)?)));
        let Some((tree, git_dir)) = around else {
            if disk::read(&git_file)?.is_some_and(|text| text == GIT_FILE_TEXT) {
                self.disk.remove(&git_file)?;
            }
            return Ok(());
        };
        if git_file.symlink_metadata().is_err() {
            self.disk.write(&git_file, GIT_FILE_TEXT)?;
        }
        let (git_dir, line) =
            (common_dir(&git_dir)?, pattern(dir.strip_prefix(tree).unwrap_or(&dir)));
        let exclude = git_dir.join("info/exclude");
        let (file, shown) = (Printable::path(&exclude), Printable::text(&line));
        match add_line(&exclude, &line) {
            Ok(false) => {}
            Ok(true) => self
                .notices
                .send(format!("added {shown} to {file}, so that Git leaves the store alone")),
            Err(error) => {
                self.notices.send(format!("{error}; add {shown} to it to hide the store from Git"))
            }
        }
        Ok(())
    }
}

/// Adds a line to a file unless it is there, and says whether it did.
fn add_line(file: &Path, line: &[u8]) -> Result<bool> {
    let mut text = disk::read(file)?.unwrap_or_default();
    if text.lines().any(|other| other == line) {
        return Ok(false);
    }
    let folder = disk::parent(file);
    if file.is_symlink() || folder.is_symlink() {
        let cause = io::Error::other("it is behind a symlink, and could be a tracked file");
        return Err(Error::io("change", file)(cause));
    }
    text.extend(text.last().is_some_and(|&last| last != b'\n').then_some(b'\n'));
    let disk = Disk::following(disk::parent(folder));
    disk.create_dir(folder)?;
    disk.write(file, &[&text, line, b"\n"].concat()).map(|()| true)
}

/// The gitignore pattern for one folder of a work tree.
fn pattern(folder: &Path) -> Vec<u8> {
    let mut pattern = vec![b'/'];
    for part in folder.components().map(Component::as_os_str) {
        for &byte in part.as_encoded_bytes() {
            match byte {
                // A line cannot hold these, so any character matches there.
                b'\n' | b'\r' => pattern.push(b'?'),
                b'\\' | b'*' | b'?' | b'[' => pattern.extend([b'\\', byte]),
                _ => pattern.push(byte),
            }
        }
        pattern.push(b'/');
    }
    pattern
}
