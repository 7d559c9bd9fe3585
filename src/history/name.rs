//! Turns paths into the names that snapshots record.

use std::path::{Component, Path, PathBuf};

use bstr::ByteSlice;

use crate::disk;
use crate::error::{Error, Result};
use crate::printable::Printable;

/// Most folders in a name. It bounds every walk of a tree.
pub(crate) const MAX_DEPTH: usize = 1024;

/// Longest part of a name. Escaped, it still fits the 4,096 bytes that `git fsck` allows.
const MAX_PART: usize = 1024;

pub(crate) fn parts(name: &[u8]) -> impl Iterator<Item = &[u8]> {
    name.split(|&byte| byte == b'/').filter(|part| !part.is_empty())
}

pub(crate) fn join(folder: &[u8], rest: &[u8]) -> Vec<u8> {
    let separator: &[u8] = if folder.is_empty() || rest.is_empty() { b"" } else { b"/" };
    [folder, separator, rest].concat()
}

/// A name, its folder, and so on up to the empty name.
pub(crate) fn upwards(name: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::successors(Some(name), |name| {
        (!name.is_empty()).then(|| &name[..name.rfind_byte(b'/').unwrap_or(0)])
    })
}

/// Whether `name` is `folder` or below it.
pub(crate) fn is_within(name: &[u8], folder: &[u8]) -> bool {
    let rest = name.strip_prefix(folder);
    folder.is_empty() || rest.is_some_and(|rest| matches!(rest, [] | [b'/', ..]))
}

/// What follows `folder` in a name that is within it.
pub(crate) fn relative<'a>(name: &'a [u8], folder: &[u8]) -> &'a [u8] {
    let rest = &name[folder.len()..];
    rest.strip_prefix(b"/").unwrap_or(rest)
}

/// The lower of two names, if one is within the other.
pub(crate) fn overlap<'a>(one: &'a [u8], other: &'a [u8]) -> Option<&'a [u8]> {
    let (upper, lower) = if one.len() <= other.len() { (one, other) } else { (other, one) };
    is_within(lower, upper).then_some(lower)
}

/// The lowest name that both are within.
pub(crate) fn common_folder<'a>(one: &'a [u8], other: &'a [u8]) -> &'a [u8] {
    upwards(one).find(|folder| is_within(other, folder)).unwrap_or_default()
}

/// The path of a name below `dir`.
pub(crate) fn below(dir: &Path, name: &[u8]) -> PathBuf {
    if name.is_empty() { dir.to_owned() } else { dir.join(name.to_path_lossy()) }
}

/// A name for a message. The whole snapshot is `.`.
pub(crate) fn show(name: &[u8]) -> Printable<'_> {
    Printable::text(if name.is_empty() { &b"."[..] } else { name })
}

/// A name as a user typed it, less `.` parts and spare slashes.
pub(crate) fn parse(text: &[u8]) -> Result<Vec<u8>> {
    let parts: Vec<_> = parts(text).filter(|&part| part != b".").collect();
    let flaw = if parts.contains(&&b".."[..]) {
        "it holds `..`".to_owned()
    } else if text.contains(&0) {
        "it holds a NUL byte".to_owned()
    } else if parts.len() > MAX_DEPTH || parts.iter().any(|part| part.len() > MAX_PART) {
        format!("the limits are {MAX_DEPTH} parts, and {MAX_PART} bytes in each")
    } else {
        return Ok(parts.join(&b'/'));
    };
    let cause = format!("cannot use the name {:.200}: {flaw}", Printable::text(text));
    Err(Error::invalid(cause, "give a name such as reports/today.csv"))
}

/// The folder that names are relative to.
pub(crate) struct Root {
    pub dir: PathBuf,
    current: PathBuf,
}

impl Root {
    pub(crate) fn new(dir: &Path) -> Result<Root> {
        let dir = dir.canonicalize().map_err(Error::io("find", dir))?;
        // From a folder that has been deleted, only absolute paths lead anywhere.
        let current = std::env::current_dir().and_then(|current| current.canonicalize());
        Ok(Root { current: current.unwrap_or_else(|_| dir.clone()), dir })
    }

    /// The same root, for a command that was run in the folder `current`.
    pub(crate) fn seen_from(&self, current: &Path) -> Root {
        Root { dir: self.dir.clone(), current: self.dir.join(current) }
    }

    /// The name of a path, which need not exist, and whether it is inside the root.
    pub(crate) fn name_of(&self, path: &Path) -> (Vec<u8>, bool) {
        let path = self.absolute(path);
        if let Ok(inside) = path.strip_prefix(&self.dir) {
            return (to_name(inside), true);
        }
        // The root may have been reached through a link.
        for above in path.ancestors().collect::<Vec<_>>().into_iter().rev() {
            if (above != path || !path.is_symlink())
                && let Ok(real) = above.canonicalize()
                && let (Ok(start), Ok(rest)) =
                    (real.strip_prefix(&self.dir), path.strip_prefix(above))
            {
                return (to_name(&start.join(rest)), true);
            }
        }
        (to_name(&path), false)
    }

    pub(crate) fn path_of(&self, name: &[u8]) -> PathBuf {
        below(&self.dir, name)
    }

    /// The path without `.` and `..`. Links are resolved only where `..` needs it.
    pub(crate) fn absolute(&self, path: &Path) -> PathBuf {
        let mut absolute = PathBuf::new();
        for component in self.current.join(path).components() {
            if component == Component::ParentDir {
                absolute = disk::parent(&absolute.canonicalize().unwrap_or(absolute)).to_owned();
            } else {
                absolute.push(component);
            }
        }
        absolute
    }
}

fn to_name(path: &Path) -> Vec<u8> {
    let normal = path.components().filter(|part| matches!(part, Component::Normal(_)));
    bstr::join("/", normal.map(|part| part.as_os_str().as_encoded_bytes()))
}

/// Whether two names differ only in their digits.
pub(crate) fn same_family(a: &[u8], b: &[u8]) -> bool {
    without_digits(a).eq(without_digits(b))
}

pub(crate) fn without_digits(name: &[u8]) -> impl Iterator<Item = u8> {
    name.iter().copied().filter(|byte| !byte.is_ascii_digit())
}
