//! Tells which removed file became which added one. History records no renames, so, as in Git,
//! they are told from the content: first where it is the same, and then where most of it is.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::hash::BuildHasher;

use bstr::ByteSlice;
use foldhash::fast::FixedState;

use super::{Change, Node};
use crate::object::tree::Mode;

/// Most pairs of files that are compared, and most bytes that are read for it. More would find
/// edited files in larger moves, and make listing any large change slower.
const MOST_PAIRS: usize = 200 * 200;
const MOST_BYTES: u64 = 64 << 20;

/// Longest piece that files are compared by. A piece also ends with its line.
const PIECE: usize = 64;

/// What happened to a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ChangeKind {
    /// It is new.
    Added,
    /// It has other content or other permissions.
    Changed,
    /// It is gone.
    Removed,
    /// It is new, and has at least half of the content of a name that is gone.
    Renamed,
}

impl ChangeKind {
    /// Its name in lower case.
    pub fn as_str(self) -> &'static str {
        match self {
            ChangeKind::Added => "added",
            ChangeKind::Changed => "changed",
            ChangeKind::Removed => "removed",
            ChangeKind::Renamed => "renamed",
        }
    }
}

/// A file that was only added or only removed.
#[derive(Clone, Copy)]
pub(crate) struct Candidate<'a> {
    /// Its index among the changes.
    pub at: usize,
    pub change: &'a Change,
    pub node: Node,
    pub size: u64,
}

impl Candidate<'_> {
    fn file_name(&self) -> &[u8] {
        self.change.name.rsplit_str("/").next().unwrap_or_default()
    }

    fn is_link(&self) -> bool {
        self.node.mode == Mode::SYMLINK
    }
}

/// The index of each removal that is a rename, with that of its addition. Empty files are never
/// paired, and neither is one that `read` cannot give, unless its content is the same.
pub(crate) fn find(
    mut files: Vec<Candidate<'_>>,
    read: impl Fn(&Candidate<'_>) -> Option<Vec<u8>>,
) -> Vec<(usize, usize)> {
    files.retain(|file| file.size > 0);
    let (mut removed, mut added): (Vec<_>, Vec<_>) =
        files.into_iter().partition(|file| file.change.new.is_none());
    let mut pairs = same_content(&removed, &added);
    let paired: BTreeSet<_> = pairs.iter().flat_map(|&(from, to)| [from, to]).collect();
    for files in [&mut removed, &mut added] {
        files.retain(|file| !paired.contains(&file.at) && !file.is_link());
    }
    if removed.len().saturating_mul(added.len()) <= MOST_PAIRS {
        pairs.extend(similar_content(&removed, &added, read));
    }
    pairs
}

fn same_content(removed: &[Candidate<'_>], added: &[Candidate<'_>]) -> Vec<(usize, usize)> {
    let mut free: BTreeSet<_> =
        removed.iter().map(|it| ((it.node.id, it.is_link()), it.file_name(), it.at)).collect();
    let (mut pairs, mut added) = (Vec::new(), Vec::from_iter(added));
    // Of several files with one content, those that keep their last part are paired first.
    for keeps_name in [true, false] {
        added.retain(|&file| {
            let content = (file.node.id, file.is_link());
            let name = if keeps_name { file.file_name() } else { b"" };
            let next = free.range((content, name, 0)..).next().copied();
            let found = next.filter(|it| it.0 == content && (!keeps_name || it.1 == name));
            pairs.extend(found.and_then(|it| free.take(&it)).map(|it| (it.2, file.at)));
            found.is_none()
        });
    }
    pairs
}

fn similar_content(
    removed: &[Candidate<'_>],
    added: &[Candidate<'_>],
    read: impl Fn(&Candidate<'_>) -> Option<Vec<u8>>,
) -> Vec<(usize, usize)> {
    let is_near = |one: u64, other: u64| one.min(other) >= one.max(other) / 2;
    let mut budget = MOST_BYTES;
    let mut summarise = |files: &[Candidate<'_>], others: &[Candidate<'_>]| -> Vec<_> {
        let summary = |file: &Candidate<'_>| {
            others.iter().find(|other| is_near(file.size, other.size))?;
            budget = budget.checked_sub(file.size)?;
            Some((file.at, file.size, pieces(&read(file)?)))
        };
        files.iter().filter_map(summary).collect()
    };
    let (olds, news) = (summarise(removed, added), summarise(added, removed));
    let mut scored = Vec::new();
    for (from, old_size, old) in &olds {
        for (to, new_size, new) in news.iter().filter(|new| is_near(*old_size, new.1)) {
            let percent = shared_bytes(old, new) * 100 / old_size.max(new_size);
            scored.extend((percent >= 50).then_some((Reverse(percent), *from, *to)));
        }
    }
    scored.sort_unstable();
    let mut taken = BTreeSet::new();
    scored.retain(|&(_, from, to)| {
        !taken.contains(&from) && !taken.contains(&to) && taken.insert(from) && taken.insert(to)
    });
    scored.into_iter().map(|(_, from, to)| (from, to)).collect()
}

/// The hash of each distinct piece of a file, in order, with the bytes that such pieces take.
fn pieces(content: &[u8]) -> Vec<(u32, u32)> {
    let all = content.lines_with_terminator().flat_map(|line| line.chunks(PIECE));
    let mut bytes = foldhash::HashMap::<u32, u32>::default();
    for piece in all {
        *bytes.entry(FixedState::default().hash_one(piece) as u32).or_default() +=
            piece.len() as u32;
    }
    let mut pieces = Vec::from_iter(bytes);
    pieces.sort_unstable();
    pieces
}

fn shared_bytes(one: &[(u32, u32)], other: &[(u32, u32)]) -> u64 {
    let mut other = other.iter().peekable();
    let shared = one.iter().filter_map(|&(hash, bytes)| {
        while other.next_if(|piece| piece.0 < hash).is_some() {}
        other.next_if(|piece| piece.0 == hash).map(|piece| u64::from(piece.1.min(bytes)))
    });
    shared.sum()
}
