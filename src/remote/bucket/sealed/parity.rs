//! The requests that parity needs. Parity is made of a file as it is stored, so it mends an
//! encrypted file before that is decrypted. It tells no more than that file, and is not encrypted.

use std::ops::Range;

use super::{CHANGED, Envelope, Sealed};
use crate::codec::parity::{self, END_LEN, Header, Share};
use crate::disk::{Content, HEAP_LIMIT, Spool};
use crate::error::{Error, Result};
use crate::odb::Sink;
use crate::odb::parity::is_parity;
use crate::progress::Progress;
use crate::remote::bucket::{DENIED, PART_OF_UPLOAD};
use crate::remote::manifest::parity_key;

impl Sealed {
    /// Writes the parity of the `stored` bytes of the pack `key`, and returns its size.
    pub(in crate::remote) fn write_parity(
        &self,
        key: &str,
        stored: &[u8],
        share: Share,
    ) -> Result<usize> {
        let mut spool = Spool::new(&self.cache.dir, HEAP_LIMIT);
        parity::write(stored, share, &mut spool).map_err(spool.failure())?;
        let bytes = spool.finish()?;
        let stage = Progress::default();
        self.inner.write(&self.stored_key(&parity_key(key)), &bytes, &stage.stage("", 0))?;
        Ok(bytes.len())
    }

    /// The size of a file as it is stored, or `None` if it is absent.
    pub(in crate::remote) fn stored_size(&self, key: &str) -> Result<Option<u64>> {
        match self.inner.size(&self.stored_key(key)) {
            // That is how S3 tells keys which may not list that a file is absent.
            Err(Error::Remote { cause, .. })
                if cause.starts_with(DENIED) && is_parity(key.as_ref()) =>
            {
                Ok(None)
            }
            size => size,
        }
    }

    /// A whole file as it is stored, or `None` if it is absent.
    pub(in crate::remote) fn download_stored(&self, key: &str) -> Result<Option<Content>> {
        let Some(size) = self.stored_size(key)? else { return Ok(None) };
        let mut spool = Spool::new(&self.cache.dir, PART_OF_UPLOAD);
        if size > 0 {
            self.read_stored(key, 0..size, &mut |bytes| spool.append(bytes))?;
        }
        spool.finish().map(Some)
    }

    fn read_stored(&self, key: &str, range: Range<u64>, sink: &mut Sink<'_>) -> Result<()> {
        self.inner.read_range(&self.stored_key(key), range, sink)
    }

    /// Whether `header` is that of the parity of the file `key`, as it is stored now.
    pub(in crate::remote) fn is_covered_by(&self, key: &str, header: &Header) -> Result<bool> {
        let (range, mut end) = (header.len.saturating_sub(END_LEN as u64)..header.len, Vec::new());
        if self.stored_size(key)? != Some(header.len) {
            return Ok(false);
        }
        self.read_stored(key, range, &mut |bytes| {
            end.extend_from_slice(bytes);
            Ok(())
        })?;
        Ok(header.is_of(header.len, &end))
    }

    /// Overwrites a file with bytes that are as they should be stored.
    pub(in crate::remote) fn write_stored(
        &self,
        key: &str,
        stored: &[u8],
        progress: &Progress,
    ) -> Result<()> {
        self.inner.write(
            &self.stored_key(key),
            stored,
            &progress.stage("Uploading bytes", stored.len()),
        )
    }

    /// Decrypts the `stored` bytes of the file `key`. Returns `None` if the bucket is not encrypted.
    pub(in crate::remote) fn unseal(&self, key: &str, stored: &[u8]) -> Result<Option<Content>> {
        let Some(secret) = self.vault.key() else { return Ok(None) };
        let file = Envelope::parse(stored, stored.len() as u64)
            .ok_or_else(|| self.damaged(key, CHANGED))?;
        let (mut text, mut range) = (Spool::new(&self.cache.dir, HEAP_LIMIT), 0..file.text_len());
        self.decrypt((secret, key), (&file, stored), &mut range, &mut |bytes| text.append(bytes))?;
        text.finish().map(Some)
    }

    /// A file that has just been written to a folder, as it is stored.
    pub(super) fn read_back(&self, key: &str) -> Result<Content> {
        match self.inner.folder() {
            Some(dir) => crate::disk::load(&dir.join(&*self.stored_key(key))),
            None => self
                .download_stored(key)?
                .ok_or_else(|| Error::damaged(key.as_ref(), super::MISSING)),
        }
    }
}
