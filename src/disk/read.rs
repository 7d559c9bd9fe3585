//! Reads files and folders of a store, where being absent is often normal.

use std::ffi::OsString;
use std::fs::{self, File, Metadata};
use std::io::{self, Read};
use std::path::Path;

use super::access::{self, Rights};
use super::content::Content;
use super::fault_hook::{self, Operation};
use super::map::map;
use super::platform;
use crate::error::{Error, Result};

/// Smallest file worth mapping. Below it, one read costs less than the page faults.
const MAP_FROM: u64 = 64 << 10;

/// Largest file read into memory whole: far above any config or list of refs.
const READ_LIMIT: u64 = 1 << 30;

/// The content of a file that may be rewritten, or `None` if there is no such file.
pub(crate) fn read(path: &Path) -> Result<Option<Vec<u8>>> {
    match open_stored(path).and_then(|(file, metadata)| read_all(file, metadata.len())) {
        Ok(bytes) => Ok(Some(bytes)),
        Err(error) if is_absent(&error) => Ok(None),
        Err(error) => Err(Error::io("read", path)(error)),
    }
}

/// The content of a file that is never rewritten, mapped if it is large.
pub(crate) fn load(path: &Path) -> Result<Content> {
    let content = open_stored(path).and_then(|(file, metadata)| match metadata.len() {
        len @ ..MAP_FROM => read_all(file, len).map(Content::Heap),
        _ => map(&file).map(Content::Mapped),
    });
    content.map_err(Error::io("read", path))
}

/// The names in a folder, sorted; none if there is no such folder.
pub(crate) fn list(dir: &Path) -> Result<Vec<OsString>> {
    let names = fault_hook::announce(Operation::Read(dir))
        .and_then(|()| check_link(dir, None).and_then(|()| fs::read_dir(dir)))
        .and_then(|entries| {
            entries.map(|entry| Ok(entry?.file_name())).collect::<io::Result<Vec<_>>>()
        });
    match names {
        Ok(mut names) => {
            names.sort_unstable();
            Ok(names)
        }
        Err(error) if is_absent(&error) => Ok(Vec::new()),
        Err(error) => Err(Error::io("list", dir)(error)),
    }
}

/// As [`Read::read`], but tries again if a signal interrupts it.
pub(crate) fn read_some(input: &mut dyn Read, buffer: &mut [u8]) -> io::Result<usize> {
    loop {
        match input.read(buffer) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            outcome => return outcome,
        }
    }
}

pub(crate) fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}

pub(super) fn open_stored(path: &Path) -> io::Result<(File, Metadata)> {
    let (file, metadata) = open(path)?;
    check_link(path, Some(&metadata)).map(|()| (file, metadata))
}

/// Refuses, when we are root, to follow one user's link to a file of another.
///
/// A user could otherwise put a link to `/etc/shadow` in their store, and wait for root's repair or
/// pack to copy it in. `opened` is what the path led to, if it has been opened.
fn check_link(path: &Path, opened: Option<&Metadata>) -> io::Result<()> {
    if !access::is_root() {
        return Ok(());
    }
    let name = path.symlink_metadata()?;
    let maker = Rights::of(&name).owner.user;
    if maker == 0 || opened.is_none() && !name.is_symlink() {
        return Ok(());
    }
    let target = opened.map_or_else(|| path.metadata(), |opened| Ok(opened.clone()))?;
    // A name that is no link now, and has another owner than the file we opened, was replaced in
    // between. It may have been a link then, so the file passes only if everyone can read it.
    let target = Rights::of(&target);
    if target.owner.user == maker || !name.is_symlink() && target.mode & access::READ != 0 {
        return Ok(());
    }
    let cause = format!("it is a link of user {maker} to another's file; root does not follow it");
    Err(io::Error::new(io::ErrorKind::PermissionDenied, cause))
}

/// Opens a regular file. A FIFO in its place is refused rather than waited for.
pub(super) fn open(path: &Path) -> io::Result<(File, Metadata)> {
    fault_hook::announce(Operation::Read(path))?;
    let file = platform::open_without_waiting(path)?;
    let metadata = file.metadata()?;
    if !metadata.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    Ok((file, metadata))
}

fn read_all(file: File, len: u64) -> io::Result<Vec<u8>> {
    if len > READ_LIMIT {
        return Err(io::ErrorKind::FileTooLarge.into());
    }
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(len as usize)?;
    file.take(len).read_to_end(&mut bytes)?;
    Ok(bytes)
}
