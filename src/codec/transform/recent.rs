//! Remembers recent results by the content that they came from.

use std::hash::{BuildHasher, Hasher};
use std::sync::{LazyLock, Mutex, PoisonError};

use foldhash::HashMap;
use foldhash::quality::RandomState;

/// What an entry costs besides its content.
const OVERHEAD: usize = 128;

/// Identifies some bytes by two fast hashes, whose seeds are new in each process.
///
/// They are not cryptographic. That is safe because every rebuilt file is checked against its id,
/// so a collision could cause an error but never a wrong answer.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Fingerprint([u64; 2]);

impl Fingerprint {
    /// The same bytes under another `tag` count as different.
    pub(super) fn of(tag: u8, bytes: &[u8]) -> Self {
        static SEEDS: LazyLock<[RandomState; 2]> = LazyLock::new(Default::default);
        Fingerprint(SEEDS.each_ref().map(|seed| {
            let mut hasher = seed.build_hasher();
            hasher.write_u8(tag);
            hasher.write_usize(bytes.len());
            hasher.write(bytes);
            hasher.finish()
        }))
    }
}

/// A cache of limited size, in two generations. New entries, and old ones that are used, go into
/// the young generation. When that is full it becomes the old one, and the old one is dropped.
pub(super) struct Recent<T> {
    limit: usize,
    state: Mutex<Generations<T>>,
}

struct Generations<T> {
    young: HashMap<Fingerprint, (T, usize)>,
    old: HashMap<Fingerprint, (T, usize)>,
    young_weight: usize,
}

impl<T: Clone> Recent<T> {
    pub(super) fn new(limit: usize) -> Self {
        let empty =
            Generations { young: HashMap::default(), old: HashMap::default(), young_weight: 0 };
        Recent { limit, state: Mutex::new(empty) }
    }

    pub(super) fn get(&self, key: Fingerprint) -> Option<T> {
        self.with(|state| state.get(key, self.limit))
    }

    /// The value for `key`, after putting in a `new` one of no weight if there is none.
    pub(super) fn get_or(&self, key: Fingerprint, new: impl FnOnce() -> T) -> T {
        self.with(|state| {
            state.get(key, self.limit).unwrap_or_else(|| {
                let value = new();
                state.put(key, (value.clone(), OVERHEAD), self.limit);
                value
            })
        })
    }

    /// Keeps a value that takes `weight` bytes, unless that would push out all the others.
    pub(super) fn put(&self, key: Fingerprint, value: T, weight: usize) {
        self.with(|state| state.put(key, (value, weight + OVERHEAD), self.limit));
    }

    fn with<R>(&self, work: impl FnOnce(&mut Generations<T>) -> R) -> R {
        work(&mut self.state.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

impl<T: Clone> Generations<T> {
    fn get(&mut self, key: Fingerprint, limit: usize) -> Option<T> {
        if let Some((value, _)) = self.young.get(&key) {
            return Some(value.clone());
        }
        let entry = self.old.remove(&key)?;
        self.put(key, entry.clone(), limit);
        Some(entry.0)
    }

    fn put(&mut self, key: Fingerprint, entry: (T, usize), limit: usize) {
        self.young_weight -= self.young.remove(&key).map_or(0, |(_, weight)| weight);
        if entry.1 > limit / 2 {
            return;
        }
        if self.young_weight + entry.1 > limit / 2 {
            (self.old, self.young_weight) = (std::mem::take(&mut self.young), 0);
        }
        self.young_weight += entry.1;
        self.young.insert(key, entry);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_what_is_used_and_drops_the_rest() {
        let (recent, key) = (Recent::new(10_000), |n: u8| Fingerprint::of(0, &[n]));
        for n in 0..100 {
            recent.put(key(n), n, 1000);
            assert_eq!(recent.get(key(0)), Some(0));
        }
        assert_eq!((recent.get(key(99)), recent.get(key(50))), (Some(99), None));
    }
}
