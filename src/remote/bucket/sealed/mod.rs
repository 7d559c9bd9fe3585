//! Encrypts all that is written to a bucket and decrypts all that is read, if it has a key.
//!
//! Every file is an age file. Each command begins by reading the manifest, which is when the
//! [`Vault`] learns whether there is a key. `docs/encryption.md` says what this protects.

mod chunks;
#[cfg_attr(not(feature = "encryption"), path = "key_absent.rs")]
mod key;
mod key_files;
mod parity;
mod vault;

use std::borrow::Cow;
use std::io::{self, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

pub(in crate::remote) use self::chunks::Envelope;
use self::chunks::{CHUNK, MAX_HEADER, TEXT_OF_CHUNK};
use self::key::Key;
pub(in crate::remote) use self::vault::Vault;
use super::{Bucket, FileInfo, FileStart, MISSING, PART_OF_UPLOAD, SHORT, Version, damaged};
use crate::codec::parity::Share;
use crate::disk::Content;
use crate::error::{Error, Result};
use crate::odb::Sink;
use crate::progress::{Progress, Stage};
use crate::remote::Password;
use crate::remote::cache::{FileCache, file_name, sending};
use crate::remote::manifest::{MANIFEST, PACKS};

/// The folder for packs. Under their usual name, an older release would try to repair the bucket.
const SEALED_PACKS: &str = "sealed";

const CHANGED: &str = "it does not decrypt, so it was changed or cut short";

/// Bytes of chunks that are decrypted together. Each batch opens the header again, which takes a
/// key exchange, and is held in memory.
const BATCH: u64 = 16 * CHUNK;

/// A range that begins in the first chunk and ends within this many bytes is fetched in one
/// request with the file's header.
const WITH_HEADER: u64 = 1 << 20;

/// A bucket as the rest of the code sees it: in plain text, whether or not it is encrypted.
#[derive(Clone)]
pub(in crate::remote) struct Sealed {
    pub inner: Arc<dyn Bucket>,
    pub vault: Arc<Vault>,
    pub cache: Arc<FileCache>,
    pub url: String,
}

impl Sealed {
    /// Gives a bucket that has no manifest its key, if it is to be encrypted.
    pub(in crate::remote) fn prepare_empty(&self) -> Result<()> {
        self.vault.prepare_empty(&*self.inner)
    }

    pub(in crate::remote) fn change_password(&self, new: &Password) -> Result<()> {
        self.vault.change_password(&*self.inner, new)
    }

    /// Fails as damage if one of the two key files is lost or differs. A plain bucket must have
    /// neither.
    pub(in crate::remote) fn check_key_files(&self) -> Result<()> {
        if !self.vault.is_encrypted() {
            return self.vault.check_keyless(&*self.inner);
        }
        let cause = "it is missing, or differs from the other copy of the key";
        let bad = self.vault.bad_key_files(&*self.inner)?;
        bad.first().map_or(Ok(()), |name| Err(self.damaged(name, cause)))
    }

    /// Writes such a file again, and says what it did.
    pub(in crate::remote) fn mend_key_files(&self) -> Result<Vec<String>> {
        self.vault.mend_key_files(&*self.inner)
    }

    /// Copies a file, as it is stored, to `damaged/`. Returns the copy's key, if there was a file.
    pub(in crate::remote) fn keep_in_damaged(
        &self,
        key: &str,
        progress: &Progress,
    ) -> Result<Option<String>> {
        damaged::keep(&*self.inner, &self.stored_key(key), &self.cache.dir, progress)
    }

    /// The size of what a file holds, given the size that a listing shows.
    pub(in crate::remote) fn size_of_listed(&self, key: &str, listed: u64) -> Result<u64> {
        if !self.vault.is_encrypted() {
            return Ok(listed);
        }
        match self.cached_envelope(key).filter(|file| file.size == listed) {
            Some(file) => Ok(file.text_len()),
            None => match self.fetch_envelope(key, MAX_HEADER) {
                Err(error) if error.is_damage() => Ok(listed),
                found => Ok(found?.map_or(0, |(file, _)| file.text_len())),
            },
        }
    }

    /// The key under which a file or a folder is stored, which for packs depends on encryption.
    fn stored_key<'a>(&self, key: &'a str) -> Cow<'a, str> {
        match key.strip_prefix(PACKS).filter(|_| self.vault.is_encrypted()) {
            Some(rest) => format!("{SEALED_PACKS}{rest}").into(),
            None => key.into(),
        }
    }

    fn damaged(&self, key: &str, cause: &str) -> Error {
        Error::damaged(&Path::new(&self.url).join(&*self.stored_key(key)), cause).in_bucket()
    }

    /// The envelope of a file as the cache has it. If the file has been written again since, the
    /// envelope is stale, and decryption with it fails.
    fn cached_envelope(&self, key: &str) -> Option<Envelope> {
        Envelope::from_bytes(&self.cache.get(&format!("{}.header", file_name(key)))?)
    }

    fn cache_envelope(&self, key: &str, start: &[u8], size: u64) -> Option<Envelope> {
        let file = Envelope::parse(start, size)?;
        if key.starts_with(PACKS) {
            self.cache.put(&format!("{}.header", file_name(key)), &file.to_bytes());
        }
        Some(file)
    }

    /// Fetches the first `len` bytes of a file, and returns them with the envelope that they give.
    fn fetch_envelope(&self, key: &str, len: u64) -> Result<Option<(Envelope, Vec<u8>)>> {
        let Some(FileStart { bytes, size }) = self.inner.read_start(&self.stored_key(key), len)?
        else {
            return Ok(None);
        };
        let file =
            self.cache_envelope(key, &bytes, size).ok_or_else(|| self.damaged(key, CHANGED))?;
        Ok(Some((file, bytes)))
    }

    /// Hands `sink` a range of the text of `file`. Its chunks are fetched, unless they lie within
    /// `start`, the first bytes of the file. The range shrinks by what has been handed over, so
    /// that a caller can go on after a failure.
    fn decrypt(
        &self,
        (secret, key): (&Key, &str),
        (file, start): (&Envelope, &[u8]),
        range: &mut Range<u64>,
        sink: &mut Sink<'_>,
    ) -> Result<()> {
        if range.end > file.text_len() {
            return Err(self.damaged(key, SHORT));
        }
        let stored = file.around(range);
        let mut decrypt_batch = |chunks: &[u8]| {
            let text = secret.open_chunks(file, range.start / TEXT_OF_CHUNK, chunks);
            let text = text.ok_or_else(|| self.damaged(key, CHANGED))?;
            // The range may begin and end in the middle of a chunk.
            let text = text.get((range.start % TEXT_OF_CHUNK) as usize..).unwrap_or_default();
            let text = &text[..text.len().min((range.end - range.start) as usize)];
            range.start += text.len() as u64;
            sink(text)
        };
        let (mut batch, mut bytes_to_come) = (Vec::new(), stored.end - stored.start);
        let mut gather = |mut bytes: &[u8]| {
            while !bytes.is_empty() {
                let (now, later) = bytes.split_at(bytes.len().min(BATCH as usize - batch.len()));
                batch.extend_from_slice(now);
                (bytes, bytes_to_come) = (later, bytes_to_come.saturating_sub(now.len() as u64));
                if batch.len() as u64 == BATCH || bytes_to_come == 0 {
                    decrypt_batch(&batch)?;
                    batch.clear();
                }
            }
            Ok(())
        };
        match start.get(stored.start as usize..stored.end as usize) {
            Some(bytes) => gather(bytes),
            None => self.inner.read_range(&self.stored_key(key), stored, &mut gather),
        }
    }

    fn seal(&self, secret: &Key, text: &[u8]) -> Result<Vec<u8>> {
        let mut file = Vec::with_capacity(text.len() + text.len() / 4096 + MAX_HEADER as usize);
        secret.seal(text, &mut file).map_err(Error::io("encrypt for", self.url.as_ref()))?;
        Ok(file)
    }

    /// Encrypts a large text into the cache, where it stays until it has been sent. Each
    /// encryption gives other bytes, so an interrupted upload can only resume from that copy.
    fn seal_in_cache(&self, secret: &Key, key: &str, text: &[u8]) -> Result<Content> {
        let name = sending(key, "age");
        let holds_text = |sealed: &Content| {
            let Some(file) = Envelope::parse(sealed, sealed.len() as u64) else { return false };
            let (mut rest, mut range) = (text, 0..text.len() as u64);
            // Any error serves to stop the comparison at the first difference.
            let compare = &mut |part: &[u8]| {
                rest = rest.strip_prefix(part).ok_or(Error::Cancelled)?;
                Ok(())
            };
            file.text_len() == range.end
                && self.decrypt((secret, key), (&file, sealed), &mut range, compare).is_ok()
        };
        if let Some(sealed) = self.cache.get(&name).filter(holds_text) {
            return Ok(sealed);
        }
        self.cache.fill(&name, |sink| self.seal_into(secret, text, sink))
    }

    fn seal_into(&self, secret: &Key, text: &[u8], sink: &mut Sink<'_>) -> Result<()> {
        secret
            .seal(text, &mut SinkWriter(sink))
            .map_err(Error::io("encrypt for", self.url.as_ref()))
    }
}

/// The requests of a [`Bucket`], with keys, sizes and ranges that are those of the plain text.
impl Sealed {
    /// A file that does not decrypt is returned as empty. Every parser refuses an empty file as
    /// damaged, and a repair still learns the version that its conditional write must name.
    pub(in crate::remote) fn read(
        &self,
        key: &str,
        limit: u64,
    ) -> Result<Option<(Vec<u8>, Version)>> {
        let found = self.inner.read(&self.stored_key(key), limit)?;
        if key == MANIFEST {
            self.vault.unlock(&*self.inner, found.as_ref().map(|(file, _)| &file[..]))?;
        }
        let Some(secret) = self.vault.key() else { return Ok(found) };
        Ok(found.map(|(file, version)| (secret.open(&file).unwrap_or_default(), version)))
    }

    pub(in crate::remote) fn read_range(
        &self,
        key: &str,
        mut range: Range<u64>,
        sink: &mut Sink<'_>,
    ) -> Result<()> {
        let Some(secret) = self.vault.key() else { return self.inner.read_range(key, range, sink) };
        if let Some(file) = self.cached_envelope(key) {
            match self.decrypt((secret, key), (&file, &[]), &mut range, sink) {
                Err(error) if error.is_damage() => {}
                outcome => return outcome,
            }
        }
        let is_near_header = range.end <= WITH_HEADER && range.start < TEXT_OF_CHUNK;
        let chunks = if is_near_header { range.end.div_ceil(TEXT_OF_CHUNK) } else { 0 };
        let found = self.fetch_envelope(key, MAX_HEADER + chunks * CHUNK)?;
        let (file, start) = found.ok_or_else(|| self.damaged(key, MISSING))?;
        self.decrypt((secret, key), (&file, &start), &mut range, sink)
    }

    pub(in crate::remote) fn size(&self, key: &str) -> Result<Option<u64>> {
        let stored = self.inner.size(&self.stored_key(key))?;
        stored.map(|stored| self.size_of_listed(key, stored)).transpose()
    }

    /// Writes a file, and then its parity if it is to have a `share`. Returns the parity's size.
    pub(in crate::remote) fn write(
        &self,
        key: &str,
        bytes: &[u8],
        share: Option<Share>,
        stage: &Stage<'_>,
    ) -> Result<usize> {
        let cover = |stored: &[u8]| share.map_or(Ok(0), |it| self.write_parity(key, stored, it));
        let Some(secret) = self.vault.key_for_writing()? else {
            return self.inner.write(key, bytes, stage).and_then(|()| cover(bytes));
        };
        let file = match bytes.len() <= PART_OF_UPLOAD {
            true => Content::Heap(self.seal(secret, bytes)?),
            false => {
                let source = &mut |sink: &mut Sink<'_>| self.seal_into(secret, bytes, sink);
                if let Some(written) = self.inner.write_from(&self.stored_key(key), source, stage) {
                    return written.and_then(|()| cover(&self.read_back(key)?));
                }
                self.seal_in_cache(secret, key, bytes)?
            }
        };
        self.inner.write(&self.stored_key(key), &file, stage)?;
        self.cache_envelope(key, &file, file.len() as u64);
        self.cache.remove(&sending(key, "age"));
        cover(&file)
    }

    pub(in crate::remote) fn abandon(&self, key: &str) {
        self.inner.abandon(&self.stored_key(key));
    }

    pub(in crate::remote) fn write_if(
        &self,
        key: &str,
        bytes: &[u8],
        expected: Option<&Version>,
    ) -> Result<bool> {
        let sealed =
            self.vault.key_for_writing()?.map(|secret| self.seal(secret, bytes)).transpose()?;
        self.inner.write_if(key, sealed.as_deref().unwrap_or(bytes), expected)
    }

    pub(in crate::remote) fn list(&self, folder: &str) -> Result<Vec<FileInfo>> {
        self.inner.list(&self.stored_key(folder))
    }

    pub(in crate::remote) fn delete(&self, key: &str) -> Result<()> {
        self.inner.delete(&self.stored_key(key))
    }
}

/// A sink as a writer.
struct SinkWriter<'a, 's>(&'a mut Sink<'s>);

impl Write for SinkWriter<'_, '_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0(bytes).map(|()| bytes.len()).map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
