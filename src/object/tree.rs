//! Trees: the entries of a folder.
//!
//! ```text
//! tree  = entry*
//! entry = mode in octal, ' ', name, NUL, id in binary
//! ```

use std::cmp::Ordering;
use std::io::Write;

use super::{HashKind, Malformed, ObjectId};

/// The type and permissions of an entry, as in `st_mode`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Mode(pub u32);

impl Mode {
    pub(crate) const TREE: Mode = Mode(0o40000);
    pub(crate) const FILE: Mode = Mode(0o100644);
    pub(crate) const EXECUTABLE: Mode = Mode(0o100755);
    pub(crate) const SYMLINK: Mode = Mode(0o120000);
    pub(crate) const SUBMODULE: Mode = Mode(0o160000);

    /// The one of the five modes above that Git takes this one for.
    pub(crate) fn canonical(self) -> Mode {
        match self.0 & 0o170000 {
            0o040000 => Mode::TREE,
            0o100000 if self.0 & 0o100 != 0 => Mode::EXECUTABLE,
            0o100000 => Mode::FILE,
            0o120000 => Mode::SYMLINK,
            _ => Mode::SUBMODULE,
        }
    }

    pub(crate) fn is_tree(self) -> bool {
        self.canonical() == Mode::TREE
    }
}

/// One name in a folder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Entry<'a> {
    pub mode: Mode,
    pub name: &'a [u8],
    pub id: ObjectId,
}

impl Entry<'_> {
    /// The order of entries in a tree: a folder sorts as if its name ended in `/`.
    pub(crate) fn order(&self, other: &Entry<'_>) -> Ordering {
        let shared = self.name.len().min(other.name.len());
        let next = |entry: &Entry<'_>| {
            entry.name.get(shared).copied().or(entry.mode.is_tree().then_some(b'/'))
        };
        self.name[..shared].cmp(&other.name[..shared]).then_with(|| next(self).cmp(&next(other)))
    }

    pub(crate) fn write_to(&self, tree: &mut Vec<u8>) {
        match self.mode {
            // Nearly every entry is a plain file, and formatting would take most of the time.
            Mode::FILE => tree.extend_from_slice(b"100644 "),
            Mode(other) => write!(tree, "{other:o} ").expect("a vector takes any write"),
        }
        tree.extend_from_slice(self.name);
        tree.push(0);
        tree.extend_from_slice(self.id.as_bytes());
    }
}

/// The entries of a tree, as they are stored. It ends after an error.
#[derive(Clone)]
pub(crate) struct Entries<'a> {
    rest: &'a [u8],
    hash: HashKind,
}

impl<'a> Entries<'a> {
    pub(crate) fn new(tree: &'a [u8], hash: HashKind) -> Self {
        Entries { rest: tree, hash }
    }

    /// The bytes that have not been parsed yet.
    pub(crate) fn rest(&self) -> &'a [u8] {
        self.rest
    }

    #[inline]
    fn parse(&mut self, bytes: &'a [u8]) -> Option<Entry<'a>> {
        let space = bytes.iter().take(11).position(|&byte| byte == b' ').filter(|&at| at > 0)?;
        let mode = bytes[..space].iter().try_fold(0, |mode, &digit| {
            matches!(digit, b'0'..=b'7').then(|| mode << 3 | u32::from(digit - b'0'))
        })?;
        let bytes = &bytes[space + 1..];
        let end = bytes.iter().position(|&byte| byte == 0).filter(|&at| at > 0)?;
        let (id, rest) = bytes[end + 1..].split_at_checked(self.hash.id_len())?;
        self.rest = rest;
        Some(Entry { mode: Mode(mode), name: &bytes[..end], id: ObjectId::new(id) })
    }
}

impl<'a> Iterator for Entries<'a> {
    type Item = Result<Entry<'a>, Malformed>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let bytes = std::mem::take(&mut self.rest);
        (!bytes.is_empty()).then(|| self.parse(bytes).ok_or(Malformed("a tree entry is malformed")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(mode: Mode, name: &[u8]) -> Entry<'_> {
        Entry { mode, name, id: HashKind::Sha1.checksum(name) }
    }

    #[test]
    fn a_folder_sorts_as_if_it_ended_in_a_slash() {
        assert!(entry(Mode::TREE, b"a").order(&entry(Mode::FILE, b"a.txt")).is_gt());
        assert!(entry(Mode::FILE, b"a").order(&entry(Mode::FILE, b"a.txt")).is_lt());
    }

    #[test]
    fn entries_come_back_and_a_cut_tree_is_malformed() {
        let entries = [entry(Mode::EXECUTABLE, b"\xff run"), entry(Mode::TREE, b"src")];
        let mut tree = Vec::new();
        entries.iter().for_each(|entry| entry.write_to(&mut tree));
        let parse = |bytes| Entries::new(bytes, HashKind::Sha1).collect::<Result<Vec<_>, _>>();
        assert_eq!(parse(&tree).unwrap(), entries);
        assert!(parse(&tree[..tree.len() - 1]).is_err());
    }
}
