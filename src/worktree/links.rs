//! Tells the symlinks that the user made from those that may have come out of a store.
//!
//! A restore may pass through a link that the user made and named, such as one to another disk.
//! It must not pass through one that an earlier restore planted, which could lead anywhere. A
//! link counts as planted if the store holds its text, unless an add here has passed through it.
//! The file `store-links` has a line for each of those: the hash of its path and its text.

use std::path::{Path, PathBuf};

use bstr::ByteSlice;

use crate::disk::access::{self, Rights};
use crate::disk::{self, Disk};
use crate::error::{Error, Result};
use crate::history::History;
use crate::object::Kind;

const FILE: &str = "store-links";

/// Whether a restore may pass through the symlink at `link`.
pub(crate) fn is_users_own(history: History<'_>, link: &Path) -> Result<bool> {
    let text = link.read_link().map_err(Error::io("read", link))?;
    let id = history.odb.hash.object_id(Kind::Blob, text.as_os_str().as_encoded_bytes());
    Ok(!history.odb.contains(id)? || passed(history).contains_str(line(history, link, &text)))
}

/// Whether root would be led by another user's link to something that is not that user's.
pub(crate) fn misleads_root(link: &Path) -> bool {
    let user = |found: std::fs::Metadata| Rights::of(&found).owner.user;
    let maker = link.symlink_metadata().map_or(0, user);
    access::is_root() && maker != 0 && link.metadata().map(user).ok() != Some(maker)
}

/// Notes that the user named a path through `link`. Failure only makes a restore stricter.
pub(crate) fn note_passed(history: History<'_>, link: &Path) {
    let (Ok(text), Ok(repository)) = (link.read_link(), history.refs.repository()) else {
        return;
    };
    let (known, line) = (passed(history), line(history, link, &text));
    if !known.contains_str(&line) {
        let disk = Disk { sync: false, ..repository.disk };
        let _ = disk.write(&repository.dir.join(FILE), &[known, line.into_bytes()].concat());
    }
}

fn passed(history: History<'_>) -> Vec<u8> {
    let path: Option<PathBuf> = history.refs.repository().ok().map(|found| found.dir.join(FILE));
    path.and_then(|path| disk::read(&path).ok()?).unwrap_or_default()
}

fn line(history: History<'_>, link: &Path, text: &Path) -> String {
    let both = [link, text].map(|path| path.as_os_str().as_encoded_bytes()).join(&0);
    format!("{}\n", history.odb.hash.checksum(&both))
}
