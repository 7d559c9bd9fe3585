//! Names a file for its checksum, without giving the checksum away if the bucket has a salt.

use std::sync::{PoisonError, RwLock};

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use crate::object::ObjectId;

/// The salt of a bucket, as its manifest last gave it.
#[derive(Default)]
pub(super) struct Naming(RwLock<Option<ObjectId>>);

impl Naming {
    pub(super) fn set(&self, salt: Option<ObjectId>) {
        *self.0.write().unwrap_or_else(PoisonError::into_inner) = salt;
    }

    /// The hash in the name of a file with this checksum. It has the same length.
    pub(super) fn of(&self, checksum: ObjectId) -> ObjectId {
        let (salt, bytes) =
            (*self.0.read().unwrap_or_else(PoisonError::into_inner), checksum.as_bytes());
        salt.map_or(checksum, |salt| {
            ObjectId::new(&keyed_hash(salt.as_bytes(), bytes).as_bytes()[..bytes.len()])
        })
    }
}

/// HMAC-SHA-256.
pub(super) fn keyed_hash(key: &[u8], message: &[u8]) -> ObjectId {
    let mac = Hmac::<Sha256>::new_from_slice(key).expect("a key may have any length");
    ObjectId::new(&mac.chain_update(message).finalize().into_bytes())
}
