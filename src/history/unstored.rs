//! Objects that history can read although they are not on disk, or not yet.
//!
//! A *derived* tree is a folder as it was between two versions that were added out of order.
//! It follows from the commits, and is worked out again whenever it is needed. A *pending*
//! object has been written to a batch that is not yet committed.

use std::cell::RefCell;
use std::sync::{Mutex, MutexGuard, PoisonError, RwLock, RwLockWriteGuard};

use super::History;
use crate::disk::Content;
use crate::error::Result;
use crate::object::tree::Entries;
use crate::object::{IdMap, IdSet, Kind, ObjectId};
use crate::odb::{Batch, Object};

/// The derived and the pending objects of one store.
#[derive(Default)]
pub(crate) struct Unstored {
    derived: RwLock<IdMap<Object>>,
    pending: RwLock<IdMap<Object>>,
    /// Held by whoever the pending objects belong to.
    turn: Mutex<()>,
}

impl Unstored {
    pub(crate) fn get(&self, id: ObjectId) -> Option<Object> {
        let read = |map: &RwLock<IdMap<Object>>| {
            map.read().unwrap_or_else(PoisonError::into_inner).get(&id).cloned()
        };
        read(&self.derived).or_else(|| read(&self.pending))
    }

    /// The ids of the trees that have been derived so far.
    pub(crate) fn derived(&self) -> Vec<ObjectId> {
        locked(&self.derived).keys().copied().collect()
    }
}

/// Writes to a batch, and keeps what it wrote readable until it is dropped.
pub(super) struct Pending<'a> {
    history: History<'a>,
    batch: &'a Batch<'a>,
    trees: RefCell<IdSet>,
    _turn: MutexGuard<'a, ()>,
}

impl<'a> History<'a> {
    /// Makes a tree readable without storing it.
    pub(crate) fn derive(&self, tree: &[u8]) -> Result<ObjectId> {
        let id = self.odb.hash.object_id(Kind::Tree, tree);
        if !self.odb.contains(id)? {
            locked(&self.memory.unstored.derived).insert(id, object(Kind::Tree, tree));
        }
        Ok(id)
    }

    /// Waits until no other thread has pending objects.
    pub(super) fn pending(&self, batch: &'a Batch<'a>) -> Pending<'a> {
        let _turn = self.memory.unstored.turn.lock().unwrap_or_else(PoisonError::into_inner);
        Pending { history: *self, batch, trees: RefCell::default(), _turn }
    }
}

impl Pending<'_> {
    pub(super) fn put(&self, kind: Kind, content: &[u8]) -> Result<ObjectId> {
        let id = self.batch.put(kind, content)?;
        self.objects().insert(id, object(kind, content));
        self.trees.borrow_mut().extend((kind == Kind::Tree).then_some(id));
        Ok(id)
    }

    /// Frees the trees that are no longer part of `root`, so that many snapshots fit in memory.
    pub(super) fn forget_trees_not_in(&self, root: ObjectId) -> Result<()> {
        let (mut stale, mut objects, mut next) = (self.trees.take(), self.objects(), vec![root]);
        while let Some(id) = next.pop() {
            if stale.remove(&id) {
                self.trees.borrow_mut().insert(id);
                let entries = Entries::new(&objects[&id].data, self.history.odb.hash).flatten();
                next.extend(entries.filter(|entry| entry.mode.is_tree()).map(|entry| entry.id));
            }
        }
        stale.iter().for_each(|id| drop(objects.remove(id)));
        Ok(())
    }

    fn objects(&self) -> RwLockWriteGuard<'_, IdMap<Object>> {
        locked(&self.history.memory.unstored.pending)
    }
}

impl Drop for Pending<'_> {
    fn drop(&mut self) {
        self.objects().clear();
    }
}

fn object(kind: Kind, content: &[u8]) -> Object {
    Object::new(kind, Content::Heap(content.to_vec()))
}

fn locked(map: &RwLock<IdMap<Object>>) -> RwLockWriteGuard<'_, IdMap<Object>> {
    map.write().unwrap_or_else(PoisonError::into_inner)
}
