//! Works out the ids that files on disk would have, without storing them.

use std::fs::{self, Metadata};
use std::io;
use std::path::Path;

use rayon::prelude::*;

use super::excludes::Excludes;
use super::scan::{Scan, State, mode_of};
use super::stat_cache::StatCache;
use crate::disk::{self, user_file};
use crate::error::{Error, Result};
use crate::history::{History, Node, name};
use crate::object::tree::Mode;
use crate::object::{HashKind, Header, Kind};

/// What is at `path`, without following a link there.
pub(crate) fn look(path: &Path) -> Result<Option<Metadata>> {
    match path.symlink_metadata() {
        Err(error) if disk::is_absent(&error) => Ok(None),
        outcome => outcome.map(Some).map_err(Error::io("read", path)),
    }
}

/// The mode and id of a file or a symlink.
pub(crate) fn node(path: &Path, is_link: bool, hash: HashKind) -> Result<Node> {
    let read = || -> io::Result<Node> {
        if is_link {
            let id =
                hash.object_id(Kind::Blob, fs::read_link(path)?.as_os_str().as_encoded_bytes());
            return Ok(Node { mode: Mode::SYMLINK, id });
        }
        let (mut file, metadata) = user_file::open(path)?;
        let mut hasher = hash.object_hasher(Header { kind: Kind::Blob, size: metadata.len() });
        io::copy(&mut file, &mut hasher)?;
        Ok(Node { mode: mode_of(&metadata).unwrap_or(Mode::FILE), id: hasher.finish() })
    };
    read().map_err(Error::io("read", path))
}

/// The files and symlinks that adding the folder at `path` would record, by their names below it.
pub(crate) fn files(
    history: History<'_>,
    path: &Path,
    excludes: Excludes,
    store: &Option<Metadata>,
) -> Result<Vec<(Vec<u8>, Node)>> {
    let cache = StatCache::load(history.refs.repository().ok(), history.odb, path);
    let folders = Scan { cache: &cache, store, depth: 0 }.run(path, excludes)?;
    let files = folders.into_par_iter().flat_map(|mut folder| {
        std::mem::take(&mut folder.entries).into_par_iter().filter_map(move |entry| {
            let node = match entry.state {
                State::Stored(id) => Ok(Node { mode: entry.mode, id }),
                State::Failed(error) => Err(*error),
                State::Unread if entry.mode != Mode::TREE => node(
                    &folder.path_of(&entry.name),
                    entry.mode == Mode::SYMLINK,
                    history.odb.hash,
                ),
                _ => return None,
            };
            Some(node.map(|node| (name::join(&folder.name, &entry.name), node)))
        })
    });
    files.collect()
}
