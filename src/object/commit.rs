//! Commits: a tree, its parents, a date and a message.
//!
//! ```text
//! tree ID
//! parent ID                          none or more
//! author NAME <MAIL> SECONDS ZONE
//! committer NAME <MAIL> SECONDS ZONE
//!                                    other headers, then an empty line
//! MESSAGE
//! ```

use bstr::ByteSlice;

use super::{HashKind, Malformed, ObjectId};

/// Who our commits are by. Snapshots of files have no author to speak of.
const IDENTITY: &str = "store <store@localhost>";

/// The parts of a commit that a store uses.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Commit {
    pub tree: ObjectId,
    pub parents: Vec<ObjectId>,
    /// The committer's time, in seconds since 1970; 0 if it cannot be read.
    pub time: i64,
    pub message: Vec<u8>,
}

impl Commit {
    pub(crate) fn parse(bytes: &[u8], hash: HashKind) -> Result<Self, Malformed> {
        let (headers, message) =
            match memchr::memchr_iter(b'\n', bytes).find(|&at| bytes.get(at + 1) == Some(&b'\n')) {
                Some(at) => (&bytes[..at], &bytes[at + 2..]),
                None => (bytes, &[][..]),
            };
        let mut lines = headers.lines().peekable();
        let id_after = |key: &[u8], line: &[u8]| ObjectId::from_hex(line.strip_prefix(key)?, hash);
        let tree = lines.next().and_then(|line| id_after(b"tree ", line));
        let tree = tree.ok_or(Malformed("the commit names no tree"))?;
        let mut parents = Vec::new();
        while let Some(line) = lines.next_if(|line| line.starts_with(b"parent ")) {
            parents.push(id_after(b"parent ", line).ok_or(Malformed("a parent is not an id"))?);
        }
        let time = lines.find(|line| line.starts_with(b"committer ")).and_then(seconds);
        Ok(Commit { tree, parents, time: time.unwrap_or(0), message: message.to_vec() })
    }

    /// The commit as a store writes it: a fixed identity, and the time in UTC.
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let parents: String = self.parents.iter().map(|id| format!("parent {id}\n")).collect();
        let signature = format!("{IDENTITY} {} +0000", self.time.max(0));
        let headers =
            format!("tree {}\n{parents}author {signature}\ncommitter {signature}\n\n", self.tree);
        [headers.as_bytes(), &self.message].concat()
    }
}

/// Whether a store made this commit.
pub(crate) fn is_by_a_store(commit: &[u8]) -> bool {
    let committer = commit.lines().find_map(|line| line.strip_prefix(b"committer "));
    committer.is_some_and(|name| name.starts_with(IDENTITY.as_bytes()))
}

fn seconds(identity: &[u8]) -> Option<i64> {
    let date = str::from_utf8(&identity[identity.rfind_byte(b'>')? + 1..]).ok()?;
    date.split_ascii_whitespace().next()?.parse().ok()
}

/// The object that an annotated tag points at.
pub(crate) fn tag_target(tag: &[u8], hash: HashKind) -> Result<ObjectId, Malformed> {
    let hex = tag.lines().next().and_then(|line| line.strip_prefix(b"object "));
    hex.and_then(|hex| ObjectId::from_hex(hex, hash)).ok_or(Malformed("the tag names no object"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_commit_parses_back() {
        let id = |seed: &[u8]| HashKind::Sha256.checksum(seed);
        let parents = vec![id(b"a"), id(b"b")];
        let commit =
            Commit { tree: id(b"t"), parents, time: 1234, message: b"one\n\ntwo\xff\n".to_vec() };
        assert_eq!(Commit::parse(&commit.to_bytes(), HashKind::Sha256), Ok(commit.clone()));
        assert!(Commit::parse(&commit.to_bytes(), HashKind::Sha1).is_err());
    }
}
