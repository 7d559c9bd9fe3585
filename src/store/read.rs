//! Reads objects by id. Nothing is reported as good until its hash has been checked.

use std::io::Write;

use super::Store;
use crate::error::{Error, Result};
use crate::object::{Kind, ObjectId};

/// An object's kind and size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ObjectInfo {
    /// What it holds.
    pub kind: Kind,
    /// Bytes of content.
    pub size: u64,
}

impl Store {
    /// An object's content, in memory.
    ///
    /// # Errors
    ///
    /// If the object is missing or damaged.
    pub fn read(&self, id: ObjectId) -> Result<Vec<u8>> {
        Ok(self.noting_damage(self.odb.read(id))?.into_vec())
    }

    /// Writes an object's content to `output`, in little memory whatever its size.
    ///
    /// # Errors
    ///
    /// If the object is missing or damaged, or `output` fails. Damage to an object
    /// over 32 MiB may be found only after some of it has been written.
    pub fn read_to(&self, id: ObjectId, mut output: impl Write) -> Result<ObjectInfo> {
        let streamed =
            self.odb.stream(id, &mut |bytes| output.write_all(bytes).map_err(Error::Output));
        let header = self.noting_damage(streamed)?;
        Ok(ObjectInfo { kind: header.kind, size: header.size })
    }

    /// An object's kind and size. The whole object is read, to check them.
    ///
    /// # Errors
    ///
    /// If the object is missing or damaged.
    pub fn info(&self, id: ObjectId) -> Result<ObjectInfo> {
        self.read_to(id, std::io::sink())
    }
}
