//! Keeps reads linear in packs whose chains are thousands of deltas long.
//!
//! A read normally walks its chain to the whole object, to learn its kind and to check its
//! length. For every object of one long chain, that is quadratic. So what a long walk finds is
//! remembered for each entry that it passed, and later walks stop at the first such entry.

use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use crate::object::Kind;

/// A chain of up to this many links is simply walked again each time. With a lower limit, ordinary
/// packs would pay for the table too.
pub(super) const SHALLOW: usize = 256;

/// What lies at the far end of an entry's chain.
#[derive(Clone, Copy)]
pub(super) struct Root {
    pub kind: Kind,
    /// Deltas between the entry and the whole object.
    pub depth: usize,
}

type Roots = foldhash::HashMap<u64, Root>;

/// The roots of the entries in long chains, by offset.
#[derive(Default)]
pub(super) struct DeepChains(OnceLock<Mutex<Roots>>);

impl DeepChains {
    /// Remembers the entries at `offsets`, the first of which has this `root`. Each is
    /// a delta against the next.
    pub(super) fn remember(&self, offsets: impl Iterator<Item = u64>, root: Root) {
        let roots = (0..=root.depth).rev().map(|depth| Root { depth, ..root });
        lock(self.0.get_or_init(Mutex::default)).extend(offsets.zip(roots));
    }

    /// The root of a chain, given as its offsets, if one of its first [`SHALLOW`] entries is
    /// remembered. The entries before that one are then remembered too.
    pub(super) fn root(&self, chain: impl Iterator<Item = u64>) -> Option<Root> {
        let (known, mut walked) = (self.0.get()?, Vec::new());
        let root = chain.take(SHALLOW).find_map(|offset| {
            let found = lock(known).get(&offset).copied();
            walked.extend(found.is_none().then_some(offset));
            found
        })?;
        let root = Root { depth: root.depth + walked.len(), ..root };
        self.remember(walked.into_iter(), root);
        Some(root)
    }
}

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
