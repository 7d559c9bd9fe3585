//! Makes SHA-1 collide for chosen contents, in tests only.

use std::sync::RwLock;

use super::{HashKind, Kind, ObjectId};

/// True hashes, and what each is replaced by.
static ALIASES: RwLock<Vec<(ObjectId, ObjectId)>> = RwLock::new(Vec::new());

/// From now on `second` has the id of `first`.
pub(crate) fn collide(kind: Kind, first: &[u8], second: &[u8]) {
    let [first, second] = [first, second].map(|content| HashKind::Sha1.object_id(kind, content));
    ALIASES.write().unwrap().push((second, first));
}

pub(super) fn weakened(id: ObjectId) -> ObjectId {
    ALIASES.read().unwrap().iter().find(|alias| alias.0 == id).map_or(id, |alias| alias.1)
}
