//! Reads refs: `HEAD`, the branches and tags, and the ends of a shallow clone.
//!
//! Git may move a ref into `packed-refs` at any moment, and writes it there
//! before it deletes the loose file. So loose refs are always read first.

use std::collections::BTreeMap;
use std::path::PathBuf;

use bstr::ByteSlice;

use super::reftable;
use crate::disk;
use crate::error::{Error, Result};
use crate::object::{HashKind, IdSet, ObjectId};
use crate::odb::Repository;

/// How many symbolic refs are followed, as in Git.
const MAX_SYMBOLIC: usize = 5;

/// The longest name of a ref that a push may make.
pub(crate) const MAX_NAME: usize = 1024;

/// The branch that is a bucket's `HEAD` unless Git has chosen another, and the only one that is ever
/// merged.
pub(crate) const MAIN: &[u8] = b"refs/heads/main";

/// Refs by their full names.
pub(crate) type RefMap = BTreeMap<Vec<u8>, ObjectId>;

/// What a ref holds.
#[derive(Clone)]
pub(super) enum Target {
    Id(ObjectId),
    Ref(Vec<u8>),
}

/// The refs of a repository, read afresh on each call.
#[derive(Clone, Copy)]
pub(crate) struct Refs<'a>(pub &'a Repository);

impl Refs<'_> {
    /// The ref that `name` leads to, and its value if it exists.
    pub(crate) fn follow(self, name: &[u8]) -> Result<(Vec<u8>, Option<ObjectId>)> {
        let mut name = name.to_vec();
        for _ in 0..=MAX_SYMBOLIC {
            match self.target(&name)? {
                Some(Target::Ref(next)) if is_valid_name(&next) => name = next,
                Some(Target::Ref(_)) => break,
                Some(Target::Id(id)) => return Ok((name, Some(id))),
                None => return Ok((name, None)),
            }
        }
        Err(Error::damaged(&self.path(&name), "it does not lead to a ref"))
    }

    /// Every ref under `refs/` that holds an id, and the errors of those that cannot be read.
    pub(crate) fn readable(self) -> (RefMap, Vec<Error>) {
        self.readable_below(b"refs/")
    }

    /// As [`Refs::readable`], for the refs in one `folder`, which ends in a slash.
    pub(super) fn readable_below(self, folder: &[u8]) -> (RefMap, Vec<Error>) {
        let below = |refs: RefMap| refs.into_iter().filter(|(name, _)| name.starts_with(folder));
        let (mut refs, mut failures) = (RefMap::new(), Vec::new());
        let mut pending =
            if self.in_reftable() { vec![] } else { vec![folder[..folder.len() - 1].to_vec()] };
        while let Some(name) = pending.pop() {
            let path = self.path(&name);
            let outcome = if path.symlink_metadata().is_ok_and(|found| found.is_dir()) {
                disk::list(&path).map(|children| {
                    let names = children.iter().map(|child| child.as_encoded_bytes());
                    let names = names.map(|child| super::name::join(&name, child));
                    pending.extend(names.filter(|name| is_valid_name(name)));
                })
            } else {
                self.loose(&name).map(|target| {
                    if let Some(Target::Id(id)) = target {
                        refs.insert(name, id);
                    }
                })
            };
            failures.extend(outcome.err());
        }
        match self.packed() {
            Ok(mut packed) => {
                packed.append(&mut refs);
                refs = packed;
            }
            Err(error) => failures.push(error),
        }
        (below(refs).collect(), failures)
    }

    /// The commits whose parents were left out of a shallow clone.
    pub(crate) fn shallow(self) -> Result<IdSet> {
        let path = self.0.dir.join("shallow");
        let text = disk::read(&path)?.unwrap_or_default();
        let ids = text.lines().map(|line| ObjectId::from_hex(line, self.0.hash));
        ids.collect::<Option<_>>().ok_or_else(|| Error::damaged(&path, "a line is not an id"))
    }

    /// Whether Git left out objects on purpose, to fetch them when they are needed.
    pub(crate) fn is_partial_clone(self) -> bool {
        let config = &self.0.config;
        let is_promisor = |key: &str| {
            key.ends_with(".partialclonefilter")
                || key.ends_with(".promisor") && config.is_true(&format!("remote.{key}"))
        };
        config.get("extensions.partialclone").is_some() || config.keys("remote").any(is_promisor)
    }

    pub(crate) fn path(self, name: &[u8]) -> PathBuf {
        let dir = if name == b"HEAD" { &self.0.head_dir } else { &self.0.dir };
        dir.join(name.to_path_lossy())
    }

    pub(super) fn in_reftable(self) -> bool {
        self.0.config.get("extensions.refstorage") == Some("reftable")
    }

    fn target(self, name: &[u8]) -> Result<Option<Target>> {
        if self.in_reftable() {
            let dir = if name == b"HEAD" { &self.0.head_dir } else { &self.0.dir };
            return Ok(reftable::read(dir, self.0.hash)?.remove(name));
        }
        match self.loose(name)? {
            None => Ok(self.packed()?.remove(name).map(Target::Id)),
            found => Ok(found),
        }
    }

    /// The text of a ref's own file. With `core.preferSymlinkRefs`, Git writes a ref that names
    /// another as a symlink, which leads nowhere once that other is packed.
    pub(crate) fn text(self, name: &[u8]) -> Result<Option<Vec<u8>>> {
        let path = self.path(name);
        match path.read_link().map(|target| target.into_os_string().into_encoded_bytes()) {
            Ok(target) if is_valid_name(&target) => Ok(Some([b"ref: ", &target[..]].concat())),
            _ => disk::read(&path),
        }
    }

    fn loose(self, name: &[u8]) -> Result<Option<Target>> {
        let path = self.path(name);
        let text = match self.text(name) {
            Ok(Some(text)) => text,
            Err(error) if !path.is_dir() => return Err(error),
            _ => return Ok(None),
        };
        let target = match text.strip_prefix(b"ref:") {
            Some(other) => Some(Target::Ref(other.trim_ascii().to_vec())),
            None => ObjectId::from_hex(text.trim_ascii(), self.0.hash).map(Target::Id),
        };
        target.map(Some).ok_or_else(|| Error::damaged(&path, "it does not hold an id"))
    }

    /// The refs that have no file of their own.
    pub(crate) fn packed(self) -> Result<RefMap> {
        if self.in_reftable() {
            let refs = reftable::read(&self.0.dir, self.0.hash)?.into_iter();
            let direct = refs.filter_map(|(name, target)| match target {
                Target::Id(id) if is_valid_name(&name) => Some((name, id)),
                _ => None,
            });
            return Ok(direct.collect());
        }
        let path = self.0.dir.join("packed-refs");
        let text = disk::read(&path)?.unwrap_or_default();
        let lines = text.lines().filter(|line| !matches!(line.first(), Some(b'#' | b'^')));
        let refs = lines.map(|line| packed_line(line, self.0.hash));
        refs.collect::<Option<_>>().ok_or_else(|| Error::damaged(&path, "a line is malformed"))
    }
}

/// The ref that a line of `packed-refs` holds.
pub(crate) fn packed_line(line: &[u8], hash: HashKind) -> Option<(Vec<u8>, ObjectId)> {
    let (hex, name) = line.split_once_str(" ").filter(|(_, name)| is_valid_name(name))?;
    Some((name.to_vec(), ObjectId::from_hex(hex, hash)?))
}

/// Git's rules for a ref's name, which also keep it from naming a file outside `refs/`.
pub(crate) fn is_valid_name(name: &[u8]) -> bool {
    let valid_part =
        |part: &[u8]| !part.is_empty() && !part.starts_with(b".") && !part.ends_with(b".lock");
    name.starts_with(b"refs/")
        && name.split_str("/").all(valid_part)
        && !name.iter().any(|byte| byte.is_ascii_control() || b" ~^:?*[\\".contains(byte))
        && !name.contains_str("..")
        && !name.contains_str("@{")
}
