//! Looks at one file on disk, and works out the id of its bytes without storing them.

use std::fs::{self, Metadata};
use std::io;
use std::path::Path;

use super::scan::mode_of;
use super::sqlite;
use crate::disk;
use crate::error::{Error, Result};
use crate::history::Node;
use crate::object::tree::Mode;
use crate::object::{HashKind, Header, Kind};

/// What is at `path`, without following a link there.
pub(crate) fn look(path: &Path) -> Result<Option<Metadata>> {
    match path.symlink_metadata() {
        Err(error) if disk::is_absent(&error) => Ok(None),
        outcome => outcome.map(Some).map_err(Error::io("read", path)),
    }
}

/// The mode and id that the file or symlink at `path` would be stored with.
pub(crate) fn node(path: &Path, is_link: bool, hash: HashKind) -> Result<Node> {
    let read = || -> io::Result<Node> {
        if is_link {
            let id =
                hash.object_id(Kind::Blob, fs::read_link(path)?.as_os_str().as_encoded_bytes());
            return Ok(Node { mode: Mode::SYMLINK, id });
        }
        let (file, metadata) = sqlite::open(path)?;
        let mut hasher = hash.object_hasher(Header { kind: Kind::Blob, size: metadata.len() });
        io::copy(&mut &*file, &mut hasher)?;
        Ok(Node { mode: mode_of(&metadata).unwrap_or(Mode::FILE), id: hasher.finish() })
    };
    read().map_err(Error::io("read", path))
}
