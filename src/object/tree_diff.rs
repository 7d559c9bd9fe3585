//! Compares two trees, entry by entry. Both are sorted, so one pass over them is enough.

use std::cmp::Ordering;

use super::tree::{Entries, Entry};
use super::{HashKind, Malformed};
use crate::codec::compare::common_prefix;

/// An entry that was removed (`new` is `None`), added (`old` is `None`) or replaced.
///
/// A file and a folder of one name sort differently in a tree, so when one replaces the other they
/// come as a removal and an addition.
pub(crate) struct EntryPair<'a> {
    pub old: Option<Entry<'a>>,
    pub new: Option<Entry<'a>>,
    /// The entry of the new tree that comes before this one.
    pub previous: Option<Entry<'a>>,
}

/// The entries that differ between two trees, in order.
pub(crate) struct TreeDiff<'a> {
    old: &'a [u8],
    new: &'a [u8],
    hash: HashKind,
    previous: Option<Entry<'a>>,
}

/// Which of the two trees is malformed, and how.
pub(crate) struct MalformedTree {
    pub is_new: bool,
    pub cause: Malformed,
}

impl<'a> TreeDiff<'a> {
    pub(crate) fn new(old: &'a [u8], new: &'a [u8], hash: HashKind) -> Self {
        TreeDiff { old, new, hash, previous: None }
    }

    /// The next entry that differs, if there is one.
    pub(crate) fn next(&mut self) -> Result<Option<EntryPair<'a>>, MalformedTree> {
        self.skip_shared();
        let (mut olds, mut news) =
            (Entries::new(self.old, self.hash), Entries::new(self.new, self.hash));
        let blame = |is_new| move |cause| MalformedTree { is_new, cause };
        let old = olds.next().transpose().map_err(blame(false))?;
        let new = news.next().transpose().map_err(blame(true))?;
        let order = match (old, new) {
            (None, None) => return Ok(None),
            (Some(_), None) => Ordering::Less,
            (None, Some(_)) => Ordering::Greater,
            (Some(old), Some(new)) => old.order(&new),
        };
        let (old, new) = (old.filter(|_| order.is_le()), new.filter(|_| order.is_ge()));
        let pair = EntryPair { old, new, previous: self.previous };
        if old.is_some() {
            self.old = olds.rest();
        }
        if new.is_some() {
            (self.new, self.previous) = (news.rest(), new);
        }
        Ok(Some(pair))
    }

    /// Skips the leading entries that both trees share byte for byte. Nearly all entries are
    /// shared, so only their ends are found, and only the last one is parsed.
    fn skip_shared(&mut self) {
        let shared = &self.new[..common_prefix(self.old, self.new)];
        let (mut last, mut end) = (0, 0);
        while let Some(nul) = memchr::memchr(0, &shared[end..])
            && end + nul + 1 + self.hash.id_len() <= shared.len()
        {
            (last, end) = (end, end + nul + 1 + self.hash.id_len());
        }
        (self.old, self.new) = (&self.old[end..], &self.new[end..]);
        if let Some(Ok(entry)) = Entries::new(&shared[last..end], self.hash).next() {
            self.previous = Some(entry);
        }
    }
}
