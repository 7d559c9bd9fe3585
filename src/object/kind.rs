//! The four kinds of object, and the `kind size\0` header that is hashed before the content.

use std::fmt;
use std::io::Write;

/// What an object holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// A snapshot: a tree, its date and the snapshots before it.
    Commit,
    /// A folder: names, modes and ids.
    Tree,
    /// The content of a file.
    Blob,
    /// An annotated Git tag.
    Tag,
}

impl Kind {
    /// In the order of their numbers in a pack, which start at 1.
    pub(crate) const ALL: [Kind; 4] = [Kind::Commit, Kind::Tree, Kind::Blob, Kind::Tag];

    /// Git's word for the kind.
    pub fn as_str(self) -> &'static str {
        match self {
            Kind::Commit => "commit",
            Kind::Tree => "tree",
            Kind::Blob => "blob",
            Kind::Tag => "tag",
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// An object's kind and the size of its content.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    pub kind: Kind,
    pub size: u64,
}

impl Header {
    /// Room for the longest kind and a 20-digit size.
    pub(crate) const MAX_LEN: usize = 32;

    pub(crate) fn encode(self, buffer: &mut [u8; Self::MAX_LEN]) -> &[u8] {
        let mut free = &mut buffer[..];
        write!(free, "{} {}\0", self.kind.as_str(), self.size).expect("any header fits");
        let len = Self::MAX_LEN - free.len();
        &buffer[..len]
    }

    /// Parses the header at the start of `bytes`, and gives its length too.
    pub(crate) fn parse(bytes: &[u8]) -> Option<(Header, usize)> {
        let end = bytes.iter().take(Self::MAX_LEN).position(|&byte| byte == 0)?;
        let (kind, size) = str::from_utf8(&bytes[..end]).ok()?.split_once(' ')?;
        let kind = Kind::ALL.into_iter().find(|known| known.as_str() == kind)?;
        let canonical = size == "0" || size.starts_with(|digit| matches!(digit, '1'..='9'));
        canonical.then_some((Header { kind, size: size.parse().ok()? }, end + 1))
    }
}
