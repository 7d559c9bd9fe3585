//! Keeps a few objects that were slow to make, however large they are.
//!
//! A [`Cache`](super::Cache) counts bytes, and so takes no large object. But a large object lies in
//! a mapped temporary file, and costs only disk. A stash counts those files, so that the space
//! grows with the size of an object and never with the number of versions.

use std::sync::{Mutex, MutexGuard, PoisonError};

use super::Object;
use crate::disk::Content;

/// The most objects on the heap. The stash is searched from end to end.
const MOST_ON_HEAP: usize = 32;

/// Objects by key. The one that was used least recently leaves first.
pub(crate) struct Stash<K> {
    files: usize,
    heap: usize,
    /// The most recent is first.
    entries: Mutex<Vec<(K, Object)>>,
}

impl<K: PartialEq> Stash<K> {
    /// A stash for this many objects in `files`, and this many bytes of others on the `heap`.
    pub(crate) fn new(files: usize, heap: usize) -> Self {
        Stash { files, heap, entries: Mutex::default() }
    }

    pub(crate) fn get(&self, key: &K) -> Option<Object> {
        let mut entries = self.entries();
        let at = entries.iter().position(|(own, _)| own == key)?;
        entries[..=at].rotate_right(1);
        Some(entries[0].1.clone())
    }

    pub(crate) fn put(&self, key: K, object: &Object) {
        let mut entries = self.entries();
        entries.retain(|(own, _)| *own != key);
        entries.insert(0, (key, object.clone()));
        let (mut files, mut count, mut bytes) = (0, 0, 0);
        entries.retain(|(_, object)| match &*object.data {
            Content::Mapped(_) => {
                files += 1;
                files <= self.files
            }
            Content::Heap(held) => {
                (count, bytes) = (count + 1, bytes + held.len());
                count <= MOST_ON_HEAP && bytes <= self.heap
            }
        });
    }

    pub(crate) fn clear(&self) {
        self.entries().clear();
    }

    fn entries(&self) -> MutexGuard<'_, Vec<(K, Object)>> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::disk::Spool;
    use crate::object::Kind;

    #[test]
    fn keeps_the_files_that_were_used_last_and_no_more() {
        let (stash, dir) = (Stash::new(2, 0), tempfile::tempdir().unwrap());
        for key in 0..5 {
            let mut spool = Spool::new(dir.path(), 0);
            spool.append(&[key]).unwrap();
            stash.put(key, &Object::new(Kind::Blob, spool.finish().unwrap()));
            assert!(stash.get(&0).is_some());
        }
        assert_eq!(Vec::from_iter((0..5).filter(|key| stash.get(key).is_some())), [0, 4]);
    }
}
