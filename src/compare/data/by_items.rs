//! Lets the cells of a row serve as one key of a map, without copying them out of their table.

use std::hash::{Hash, Hasher};

/// Hashes and compares as the items of its iterator do.
pub(super) struct ByItems<I>(pub I);

impl<I: Iterator<Item: Hash> + Clone> Hash for ByItems<I> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.clone().for_each(|item| item.hash(state));
    }
}

impl<I: Iterator<Item: Eq> + Clone> PartialEq for ByItems<I> {
    fn eq(&self, other: &Self) -> bool {
        self.0.clone().eq(other.0.clone())
    }
}

impl<I: Iterator<Item: Eq> + Clone> Eq for ByItems<I> {}
