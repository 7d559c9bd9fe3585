//! Caches what was decoded from recent blocks. While one thread decodes a block, others that
//! want it wait, so no block is decoded twice at once.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::error::Result;

/// Every entry counts as at least this many bytes. That limits their number, and so the number of
/// mapped files.
const MIN_WEIGHT: usize = 32 << 10;

/// A cache of limited size, whose keys are the numbers of blocks or of streams. The entry that has
/// gone unused longest is dropped first.
pub(super) struct BlockCache<T> {
    limit: usize,
    state: Mutex<State<T>>,
}

struct State<T> {
    entries: foldhash::HashMap<u64, Entry<T>>,
    weight: usize,
    clock: u64,
}

struct Entry<T> {
    /// The lock is held while the value is being made, which is how other threads wait for it.
    value: Arc<Mutex<Option<T>>>,
    weight: usize,
    used: u64,
}

impl<T: Clone> BlockCache<T> {
    pub(super) fn new(limit: usize) -> Self {
        BlockCache {
            limit,
            state: Mutex::new(State { entries: Default::default(), weight: 0, clock: 0 }),
        }
    }

    /// Bytes that can be added before anything is dropped.
    pub(super) fn room(&self) -> usize {
        self.limit.saturating_sub(lock(&self.state).weight)
    }

    /// The cached value for `key`, if there is one and it `suffices`. Otherwise `load` makes the
    /// value and returns it with its weight in bytes. `load` is told whether it replaces a value
    /// that did not suffice.
    pub(super) fn get(
        &self,
        key: u64,
        suffices: impl FnOnce(&T) -> bool,
        load: impl FnOnce(bool) -> Result<(T, usize)>,
    ) -> Result<T> {
        let slot = self.slot(key);
        let mut held = lock(&slot);
        if let Some(value) = held.as_ref().filter(|&value| suffices(value)) {
            return Ok(value.clone());
        }
        let (value, weight) = load(held.take().is_some())?;
        *held = Some(value.clone());
        self.weigh(key, weight.max(MIN_WEIGHT));
        Ok(value)
    }

    fn slot(&self, key: u64) -> Arc<Mutex<Option<T>>> {
        let state = &mut *lock(&self.state);
        state.clock += 1;
        let vacant = || Entry { value: Arc::default(), weight: 0, used: 0 };
        let entry = state.entries.entry(key).or_insert_with(vacant);
        entry.used = state.clock;
        Arc::clone(&entry.value)
    }

    /// Sets the weight of an entry, and drops others until the total is within the limit.
    fn weigh(&self, key: u64, weight: usize) {
        let state = &mut *lock(&self.state);
        if let Some(entry) = state.entries.get_mut(&key) {
            state.weight = state.weight - std::mem::replace(&mut entry.weight, weight) + weight;
        }
        while state.weight > self.limit {
            let others = state.entries.iter().filter(|(other, e)| **other != key && e.weight > 0);
            let Some((&oldest, _)) = others.min_by_key(|(_, entry)| entry.used) else { break };
            state.weight -= state.entries.remove(&oldest).map_or(0, |entry| entry.weight);
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_what_is_used_and_drops_the_rest() {
        let cache = BlockCache::new(4 * MIN_WEIGHT);
        let get = |block, fresh| cache.get(block, |_| true, |_| Ok((fresh, 0))).unwrap();
        for block in 0..10 {
            assert_eq!(get(block, block), block);
            assert_eq!(get(0, 99), 0);
        }
        assert_eq!((get(9, 99), get(1, 99)), (9, 99));
    }
}
