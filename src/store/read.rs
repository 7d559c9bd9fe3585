//! Reads objects by id. Nothing is reported as good until its hash has been checked.

use std::io::{self, Write};

use super::Store;
use super::reader::Reader;
use crate::error::{Error, Result};
use crate::object::{Kind, ObjectId};
use crate::odb::Object;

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
    /// Opens an object for reading and seeking. A large file in a dense store or in a bucket is
    /// read by range, so only the parts that are asked for are fetched, checked and decoded. Any
    /// other object is rebuilt and checked first: in memory, or in a nameless temporary file if it
    /// is over 32 MiB.
    ///
    /// ```
    /// use std::io::{Read, Seek, SeekFrom};
    /// use deltastore::{AddOptions, Store, When};
    ///
    /// let folder = tempfile::tempdir()?;
    /// let store = Store::open_or_create(folder.path().join(".store"))?;
    /// store.add_reader("notes.txt", &b"first draft"[..], &AddOptions::default())?;
    ///
    /// let mut reader = store.reader(store.find("notes.txt", When::Number(1))?.id)?;
    /// let mut end = String::new();
    /// reader.seek(SeekFrom::End(-5))?;
    /// reader.read_to_string(&mut end)?;
    /// assert_eq!(end, "draft");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the object is missing or damaged.
    pub fn reader(&self, id: ObjectId) -> Result<Reader> {
        let content =
            self.or_derived(id, self.odb.open_ranges(id), |tree| Ok(Box::new(tree) as _))?;
        Ok(Reader::new(content, id, self.odb.hash, self.path()))
    }

    /// An object's size as its header gives it. Nothing is rebuilt, so this is quick whatever
    /// the size, and unlike [`Store::info`] it does not show that the object is sound.
    ///
    /// # Errors
    ///
    /// If the object is missing, or its header is damaged.
    pub fn size(&self, id: ObjectId) -> Result<u64> {
        Ok(self.or_derived(id, self.odb.header(id), |tree| Ok(tree.header()))?.size)
    }

    /// An object's content, in memory.
    ///
    /// # Errors
    ///
    /// If the object is missing or damaged.
    pub fn read(&self, id: ObjectId) -> Result<Vec<u8>> {
        Ok(self.or_derived(id, self.odb.read(id), Ok)?.into_vec())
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
        let header = self.or_derived(id, streamed, |tree| {
            output.write_all(&tree.data).map(|()| tree.header()).map_err(Error::Output)
        })?;
        Ok(ObjectInfo { kind: header.kind, size: header.size })
    }

    /// An object's kind and size. The whole object is read, to check them.
    ///
    /// # Errors
    ///
    /// If the object is missing or damaged.
    pub fn info(&self, id: ObjectId) -> Result<ObjectInfo> {
        self.read_to(id, io::sink())
    }

    /// Passes on the outcome of reading `id`, unless the object is missing and is a derived tree: a
    /// version of a folder that history computes and does not store. That tree is given to `read`.
    pub(super) fn or_derived<T>(
        &self,
        id: ObjectId,
        outcome: Result<T>,
        read: impl FnOnce(Object) -> Result<T>,
    ) -> Result<T> {
        let Err(Error::Missing { .. }) = outcome else { return self.noting_damage(outcome) };
        let known = || self.memory.unstored.get(id);
        let found = known().or_else(|| {
            self.history().derive_all().ok()?;
            known()
        });
        found.map_or(outcome, read)
    }
}
