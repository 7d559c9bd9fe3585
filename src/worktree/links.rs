//! Tells the symlinks that the user made from those that may have come out of a store.
//!
//! A restore may pass through a link that the user made, such as `data` leading to another disk.
//! It must not pass through one that an earlier restore planted, which could lead anywhere.
//!
//! A link counts as planted if the store holds its target as an object, unless an add on this
//! machine has passed through it, as `store add data/report.csv` does. The file `store-links` has
//! a line for each link that an add passed through: the hash of its path and its target.

use std::path::Path;

use bstr::ByteSlice;

use crate::disk::access::{self, Rights};
use crate::disk::{self, Disk};
use crate::error::{Error, Result};
use crate::history::History;
use crate::object::Kind;

const FILE: &str = "store-links";

/// Whether a restore may pass through the symlink at `link`.
pub(crate) fn is_users_own(history: History<'_>, link: &Path) -> Result<bool> {
    let target = link.read_link().map_err(Error::io("read", link))?;
    let id = history.odb.hash.object_id(Kind::Blob, target.as_os_str().as_encoded_bytes());
    let was_passed = || passed_links(history).contains_str(line_for(history, link, &target));
    Ok(!history.odb.contains(id)? || was_passed())
}

/// Whether we are root, and another user made this link to something that is not that user's.
pub(crate) fn misleads_root(link: &Path) -> bool {
    let user = |found: std::fs::Metadata| Rights::of(&found).owner.user;
    let maker = link.symlink_metadata().map_or(0, user);
    access::is_root() && maker != 0 && link.metadata().map(user).ok() != Some(maker)
}

/// Notes that the user added a path that leads through `link`. If the note cannot be written,
/// a later restore is only stricter, so that is no error.
pub(crate) fn note_passed(history: History<'_>, link: &Path) {
    let (Ok(target), Ok(repository)) = (link.read_link(), history.refs.repository()) else {
        return;
    };
    let (known, line) = (passed_links(history), line_for(history, link, &target));
    if !known.contains_str(&line) {
        let disk = Disk { sync: false, ..repository.disk };
        let _ = disk.write(&repository.dir.join(FILE), &[known, line.into_bytes()].concat());
    }
}

/// The content of `store-links`, or nothing if it cannot be read.
fn passed_links(history: History<'_>) -> Vec<u8> {
    let path = history.refs.repository().ok().map(|repository| repository.dir.join(FILE));
    path.and_then(|path| disk::read(&path).ok()?).unwrap_or_default()
}

fn line_for(history: History<'_>, link: &Path, target: &Path) -> String {
    let both = [link, target].map(|path| path.as_os_str().as_encoded_bytes()).join(&0);
    format!("{}\n", history.odb.hash.checksum(&both))
}
