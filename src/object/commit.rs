//! Commits: a tree, its parents, a date and a message.
//!
//! ```text
//! tree ID
//! parent ID                          none or more
//! author NAME <MAIL> SECONDS ZONE
//! committer NAME <MAIL> SECONDS ZONE
//! store-add TEXT                     if a store has more to say; further lines begin with a space
//! permissions TEXT                   if any are not ordinary; likewise
//! store-rewritten TEXT               if versions were removed from it or before it; likewise
//!                                    other headers, then an empty line
//! MESSAGE
//! ```

use bstr::ByteSlice;

use super::{HashKind, Malformed, ObjectId};

/// Who our commits are by. Snapshots of files have no author to speak of.
const IDENTITY: &str = "store <store@localhost>";

const SCOPE: &str = "store-add";
const PERMISSIONS: &str = "permissions";
const REWRITTEN: &str = "store-rewritten";

/// Headers that sign a commit or its parents, and so are false of any other.
const SIGNATURES: [&str; 3] = ["gpgsig", "gpgsig-sha256", "mergetag"];

/// How a signature begins at the end of a tag's message, for each of Git's signing programs.
const TAG_SIGNATURES: [&str; 4] = [
    "-----BEGIN PGP SIGNATURE-----",
    "-----BEGIN PGP MESSAGE-----",
    "-----BEGIN SIGNED MESSAGE-----",
    "-----BEGIN SSH SIGNATURE-----",
];

/// UTC as Git and the first release never write it. It says, at no cost, that permissions were
/// looked at and all are ordinary.
const ORDINARY_ZONE: &str = "-0000";

/// The parts of a commit that a store uses.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Commit {
    pub tree: ObjectId,
    pub parents: Vec<ObjectId>,
    /// The committer's time, in seconds since 1970; 0 if it cannot be read.
    pub time: i64,
    pub message: Vec<u8>,
    /// The text of the header `store-add`, which says what the snapshot vouches for.
    pub scope: Option<Vec<u8>>,
    /// The text of the record of permissions: empty if all are ordinary, none if they were not
    /// noted. `history::permissions` reads and writes it.
    pub permissions: Option<Vec<u8>>,
    /// The text of the header `store-rewritten`, which names the commit that this one replaces.
    pub rewritten: Option<Vec<u8>>,
}

impl Commit {
    /// A commit with none of a store's own headers.
    pub(crate) fn new(tree: ObjectId, parents: Vec<ObjectId>, time: i64, message: Vec<u8>) -> Self {
        Commit { tree, parents, time, message, scope: None, permissions: None, rewritten: None }
    }

    pub(crate) fn parse(bytes: &[u8], hash: HashKind) -> Result<Self, Malformed> {
        let (headers, message) = split(bytes);
        let mut lines = headers.lines().peekable();
        let id_after = |key: &[u8], line: &[u8]| ObjectId::from_hex(line.strip_prefix(key)?, hash);
        let tree = lines.next().and_then(|line| id_after(b"tree ", line));
        let tree = tree.ok_or(Malformed("the commit names no tree"))?;
        let mut parents = Vec::new();
        while let Some(line) = lines.next_if(|line| line.starts_with(b"parent ")) {
            parents.push(id_after(b"parent ", line).ok_or(Malformed("a parent is not an id"))?);
        }
        let committer = lines.find_map(|line| line.strip_prefix(b"committer "));
        let is_ordinary = committer.is_some_and(says_ordinary);
        let permissions = header(headers, PERMISSIONS).or(is_ordinary.then(Vec::new));
        let time = committer.and_then(seconds).unwrap_or(0);
        let commit = Commit::new(tree, parents, time, message.to_vec());
        let (scope, rewritten) = (header(headers, SCOPE), header(headers, REWRITTEN));
        Ok(Commit { scope, permissions, rewritten, ..commit })
    }

    /// The commit as a store writes it: a fixed identity, and the time in UTC.
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let record = self.permissions.as_deref();
        let zone = if record.is_some_and(<[u8]>::is_empty) { ORDINARY_ZONE } else { "+0000" };
        let signature = format!("{IDENTITY} {} {zone}", self.time.max(0));
        let headers = format!("{}author {signature}\ncommitter {signature}\n", self.links());
        let mut bytes = headers.into_bytes();
        write_header(SCOPE, self.scope.as_deref(), &mut bytes);
        write_header(PERMISSIONS, record.filter(|text| !text.is_empty()), &mut bytes);
        [&bytes[..], b"\n", &self.message].concat()
    }

    /// The commit `old` with this one's tree, parents, permissions and `store-rewritten`.
    /// Its people, dates, message and other headers stay, but for signatures.
    pub(crate) fn in_place_of(&self, old: &[u8]) -> Vec<u8> {
        let (mut bytes, (headers, message)) = (self.links().into_bytes(), split(old));
        let (mut stays, mut is_ordinary) = (false, false);
        for line in headers.split_str("\n").filter(|line| !line.is_empty()) {
            if let Some((key @ [_, ..], rest)) = line.split_once_str(" ") {
                let mut replaced =
                    ["tree", "parent", PERMISSIONS, REWRITTEN].into_iter().chain(SIGNATURES);
                stays = replaced.all(|other| other.as_bytes() != key);
                is_ordinary |= key == b"committer" && says_ordinary(rest);
            }
            if stays {
                bytes.extend([line, b"\n"].concat());
            }
        }
        let record = self.permissions.as_deref().filter(|text| !(text.is_empty() && is_ordinary));
        write_header(PERMISSIONS, record, &mut bytes);
        write_header(REWRITTEN, self.rewritten.as_deref(), &mut bytes);
        [&bytes[..], b"\n", message].concat()
    }

    /// The id that this commit, which is `id`, had before it was first rewritten.
    pub(crate) fn origin(&self, id: ObjectId, hash: HashKind) -> ObjectId {
        let named = self.rewritten.as_ref().and_then(|header| header.lines().next());
        named.and_then(|hex| ObjectId::from_hex(hex, hash)).unwrap_or(id)
    }

    /// The lines that name the tree and the parents.
    fn links(&self) -> String {
        let parents: String = self.parents.iter().map(|id| format!("parent {id}\n")).collect();
        format!("tree {}\n{parents}", self.tree)
    }

    /// A number that changes when the text of the record does, and is 0 if all is ordinary.
    pub(crate) fn permissions_hash(&self) -> Option<u64> {
        let hash = |text: &Vec<u8>| (text.len() as u64) << 32 | u64::from(crc32fast::hash(text));
        self.permissions.as_ref().map(hash)
    }
}

/// The headers of a commit, and its message.
fn split(bytes: &[u8]) -> (&[u8], &[u8]) {
    match memchr::memchr_iter(b'\n', bytes).find(|&at| bytes.get(at + 1) == Some(&b'\n')) {
        Some(at) => (&bytes[..at], &bytes[at + 2..]),
        None => (bytes, &[][..]),
    }
}

fn says_ordinary(committer: &[u8]) -> bool {
    committer.ends_with(ORDINARY_ZONE.as_bytes()) && committer.starts_with(IDENTITY.as_bytes())
}

/// The text of a header, which goes on for as long as lines begin with a space.
fn header(headers: &[u8], key: &str) -> Option<Vec<u8>> {
    let mut lines = headers.split(|&byte| byte == b'\n');
    let first = lines.find_map(|line| line.strip_prefix(key.as_bytes())?.strip_prefix(b" "))?;
    let rest = lines.map_while(|line| line.strip_prefix(b" "));
    Some(bstr::join("\n", [first].into_iter().chain(rest)))
}

fn write_header(key: &str, text: Option<&[u8]>, commit: &mut Vec<u8>) {
    if let Some(text) = text {
        commit.extend([key.as_bytes(), b" ", &text.replace("\n", "\n "), b"\n"].concat());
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

/// An annotated tag that points at `target`, without the signature that would then fail.
pub(crate) fn retargeted(tag: &[u8], target: ObjectId) -> Vec<u8> {
    let (headers, message) = split(tag);
    let (mut text, mut stays) = (format!("object {target}\n").into_bytes(), true);
    for line in headers.split_str("\n").skip(1).filter(|line| !line.is_empty()) {
        if let Some((key @ [_, ..], _)) = line.split_once_str(" ") {
            stays = SIGNATURES.iter().all(|other| other.as_bytes() != key);
        }
        if stays {
            text.extend([line, b"\n"].concat());
        }
    }
    // As in Git, the signature runs from the last line that begins one.
    let lines: Vec<_> = message.lines_with_terminator().collect();
    let begins_one =
        |line: &&[u8]| TAG_SIGNATURES.iter().any(|start| line.starts_with(start.as_bytes()));
    let unsigned = &lines[..lines.iter().rposition(begins_one).unwrap_or(lines.len())];
    [&text[..], b"\n", &unsigned.concat()].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_commit_parses_back() {
        let id = |seed: &[u8]| HashKind::Sha256.checksum(seed);
        let parents = vec![id(b"a"), id(b"b")];
        let mut commit = Commit::new(id(b"t"), parents, 1234, b"one\n\ntwo\xff\n".to_vec());
        commit.scope = Some(b"now\n+a\r\n\n+".to_vec());
        for record in [None, Some(""), Some("\n= 600 - /a\n= 600 - /b")] {
            commit.permissions = record.map(Into::into);
            assert_eq!(Commit::parse(&commit.to_bytes(), HashKind::Sha256), Ok(commit.clone()));
        }
        assert!(Commit::parse(&commit.to_bytes(), HashKind::Sha1).is_err());
    }
}
