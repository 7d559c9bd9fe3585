//! Keeps recently rebuilt objects, so that a chain of deltas is not redone for each of its links.
//!
//! The oldest entry is evicted first, unless it has been used since it was added or last passed
//! over. Then it gets a second chance at the back of the queue.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::pack::Object;
use crate::disk::HEAP_LIMIT;

/// What an entry costs besides its content.
const OVERHEAD: usize = 160;

/// Identifies one open pack, so that packs which share a cache can use the same keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Owner(u64);

impl Owner {
    pub(crate) fn unique() -> Owner {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Owner(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

/// A bounded cache, shared between threads. Each pack chooses its own keys.
pub(crate) struct Cache {
    limit: usize,
    /// Whether reads jump about. An object that was just read is then no more likely to be the next
    /// base than any other.
    pub scattered: bool,
    /// The largest object that a read through this cache builds on the heap. A larger one goes to a
    /// temporary file. It is kept here because every read is given a cache.
    pub heap_limit: usize,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    entries: foldhash::HashMap<(Owner, u64), Slot>,
    queue: VecDeque<(Owner, u64)>,
    bytes: usize,
}

struct Slot {
    object: Object,
    depth: u32,
    used: bool,
}

impl Cache {
    pub(crate) fn new(limit: usize) -> Cache {
        Cache { limit, scattered: false, heap_limit: HEAP_LIMIT, state: Mutex::default() }
    }

    /// A cache for a reader on a memory budget.
    pub(crate) fn with_heap_limit(limit: usize, heap_limit: usize) -> Cache {
        Cache { heap_limit, ..Cache::new(limit) }
    }

    /// A cache for reads in no particular order.
    pub(crate) fn scattered(limit: usize) -> Cache {
        Cache { scattered: true, ..Cache::new(limit) }
    }

    /// Whether an object of this size would be kept.
    pub(crate) fn takes(&self, size: u64) -> bool {
        size <= self.limit as u64 / 2
    }

    /// Whether nothing has been cached yet.
    pub(crate) fn is_empty(&self) -> bool {
        self.state().entries.is_empty()
    }

    /// The first of `keys` that is cached, and its place among them.
    pub(crate) fn first_of(
        &self,
        owner: Owner,
        keys: impl Iterator<Item = u64>,
    ) -> Option<(usize, Object)> {
        self.first_with_depth(owner, keys).map(|(place, object, _)| (place, object))
    }

    /// As [`Cache::first_of`], and also gives the depth that the object was put with.
    pub(crate) fn first_with_depth(
        &self,
        owner: Owner,
        keys: impl Iterator<Item = u64>,
    ) -> Option<(usize, Object, usize)> {
        let mut state = self.state();
        keys.enumerate().find_map(|(place, key)| {
            let slot = state.entries.get_mut(&(owner, key))?;
            slot.used = true;
            Some((place, slot.object.clone(), slot.depth as usize))
        })
    }

    pub(crate) fn put(&self, owner: Owner, key: u64, object: &Object) {
        self.put_with_depth(owner, key, object, 0);
    }

    /// Keeps an object that lies `depth` deltas from a whole one.
    pub(crate) fn put_with_depth(&self, owner: Owner, key: u64, object: &Object, depth: usize) {
        if !self.takes(object.data.len() as u64) {
            return;
        }
        // Declared before the guard, so that memory is freed after the lock is released.
        let mut evicted = Vec::new();
        let state = &mut *self.state();
        if state.entries.contains_key(&(owner, key)) {
            return;
        }
        state.bytes += object.data.len() + OVERHEAD;
        while state.bytes > self.limit
            && let Some(oldest) = state.queue.pop_front()
            && let Some(slot) = state.entries.get_mut(&oldest)
        {
            if std::mem::take(&mut slot.used) {
                state.queue.push_back(oldest);
            } else {
                state.bytes -= slot.object.data.len() + OVERHEAD;
                evicted.push(state.entries.remove(&oldest));
            }
        }
        state.entries.insert(
            (owner, key),
            Slot { object: object.clone(), depth: depth as u32, used: false },
        );
        state.queue.push_back((owner, key));
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::disk::Content;
    use crate::object::Kind;

    #[test]
    fn stays_within_its_limit_and_keeps_what_is_used() {
        let (cache, owner) = (Cache::new(10_000), Owner::unique());
        for key in 0..100 {
            cache.put(owner, key, &Object::new(Kind::Blob, Content::Heap(vec![0; 1000])));
            assert!(cache.first_of(owner, [0].into_iter()).is_some());
            assert!(cache.state().bytes <= 10_000);
        }
        assert_eq!(cache.first_of(owner, [1, 99].into_iter()).unwrap().0, 1);
        assert!(cache.first_of(Owner::unique(), [99].into_iter()).is_none());
    }
}
