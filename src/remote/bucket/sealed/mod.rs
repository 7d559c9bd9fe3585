//! Encrypts all that is written to a bucket and decrypts all that is read, if it has a key.
//!
//! Every file is an age file. Each command begins by reading the manifest, which is when the
//! [`Vault`] learns whether there is a key. `docs/encryption.md` says what this protects.

mod chunks;
#[cfg_attr(not(feature = "encryption"), path = "key_absent.rs")]
mod key;
mod vault;

use std::borrow::Cow;
use std::io::{self, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

pub(in crate::remote) use self::chunks::Envelope;
use self::chunks::{CHUNK, MAGIC, MAX_HEADER, TEXT_OF_CHUNK};
use self::key::Key;
pub(in crate::remote) use self::vault::Vault;
use super::{Bucket, Found, MISSING, PART_OF_UPLOAD, SHORT, Start, Version};
use crate::disk::Content;
use crate::error::{Error, Result};
use crate::odb::Sink;
use crate::progress::Stage;
use crate::remote::Password;
use crate::remote::cache::{FileCache, file_name, sending};
use crate::remote::manifest::{self, MANIFEST, PACKS};

/// The folder for packs. Under their usual name, an older release would try to repair the bucket.
const SEALED_PACKS: &str = "sealed";

const CHANGED: &str = "it does not decrypt, so it was changed or cut short";

/// Chunks that are decrypted together.
const BATCH: u64 = 16 * CHUNK;

/// The most text that is fetched along with a header.
const WITH_HEADER: u64 = 1 << 20;

#[derive(Clone)]
pub(in crate::remote) struct Sealed {
    pub inner: Arc<dyn Bucket>,
    pub vault: Arc<Vault>,
    pub cache: Arc<FileCache>,
    pub url: String,
}

impl Sealed {
    /// Gives an empty bucket a key, if that was asked for.
    pub(in crate::remote) fn create_key(&self) -> Result<()> {
        self.vault.create(&*self.inner)
    }

    pub(in crate::remote) fn change_password(&self, new: &Password) -> Result<()> {
        self.vault.change_password(&*self.inner, new)
    }

    /// Fails if one of the two key files is lost or differs.
    pub(in crate::remote) fn check_key_files(&self) -> Result<()> {
        let cause = "it is missing, or differs from the other copy of the key";
        self.vault.odd_key_file(&*self.inner)?.map_or(Ok(()), |name| Err(self.damaged(name, cause)))
    }

    /// Writes such a file again, and gives its name.
    pub(in crate::remote) fn mend_key_files(&self) -> Result<Option<&'static str>> {
        self.vault.mend_key_files(&*self.inner)
    }

    /// The size of what a file holds, given the size that a listing shows.
    pub(in crate::remote) fn size_of_listed(&self, key: &str, listed: u64) -> Result<u64> {
        if !self.vault.is_encrypted() {
            return Ok(listed);
        }
        match self.known(key).filter(|file| file.size == listed) {
            Some(file) => Ok(file.text_len()),
            None => match self.learn(key, MAX_HEADER) {
                Err(error) if error.is_damage() => Ok(listed),
                found => Ok(found?.map_or(0, |(file, _)| file.text_len())),
            },
        }
    }

    /// Reads the manifest as it is stored, and gets the key if that shows that there is one.
    fn read_manifest(&self, limit: u64) -> Result<Option<(Vec<u8>, Version)>> {
        let found = self.inner.read(MANIFEST, limit)?;
        let starts_with = |magic: &[u8]| found.as_ref().is_some_and(|it| it.0.starts_with(magic));
        let is_plain = starts_with(manifest::MAGIC.as_bytes());
        if !is_plain && !self.vault.unlock(&*self.inner)? && starts_with(MAGIC) {
            return Err(Error::Remote {
                action: "open",
                url: self.url.clone(),
                cause: "it is encrypted, and both copies of its key are missing".to_owned(),
                hint: "put the file `key` back; nothing can be read without it",
            });
        }
        self.vault.check_known(found.is_none()).map(|()| found)
    }

    /// Where a file or a folder really is.
    fn place<'a>(&self, key: &'a str) -> Cow<'a, str> {
        match key.strip_prefix(PACKS).filter(|_| self.vault.is_encrypted()) {
            Some(rest) => format!("{SEALED_PACKS}{rest}").into(),
            None => key.into(),
        }
    }

    fn damaged(&self, key: &str, cause: &str) -> Error {
        Error::damaged(&Path::new(&self.url).join(&*self.place(key)), cause).in_bucket()
    }

    /// The header of a file as it was when last seen. It may have been written again since.
    fn known(&self, key: &str) -> Option<Envelope> {
        Envelope::from_bytes(&self.cache.get(&format!("{}.header", file_name(key)))?)
    }

    fn remember(&self, key: &str, start: &[u8], size: u64) -> Option<Envelope> {
        let file = Envelope::parse(start, size)?;
        if key.starts_with(PACKS) {
            self.cache.put(&format!("{}.header", file_name(key)), &file.to_bytes());
        }
        Some(file)
    }

    /// Fetches the header of a file, and its first `len` bytes in all.
    fn learn(&self, key: &str, len: u64) -> Result<Option<(Envelope, Vec<u8>)>> {
        let Some(Start { bytes, size }) = self.inner.read_start(&self.place(key), len)? else {
            return Ok(None);
        };
        let file = self.remember(key, &bytes, size).ok_or_else(|| self.damaged(key, CHANGED))?;
        Ok(Some((file, bytes)))
    }

    /// Hands over a range of the text of `file`, whose chunks are fetched unless they are in
    /// its `start`. The range shrinks by what has been handed over.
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
        let (stored, mut waiting) = (file.around(range), Vec::new());
        let mut left = stored.end - stored.start;
        let mut take = |mut bytes: &[u8]| {
            while !bytes.is_empty() {
                let (now, later) = bytes.split_at(bytes.len().min(BATCH as usize - waiting.len()));
                waiting.extend_from_slice(now);
                (bytes, left) = (later, left.saturating_sub(now.len() as u64));
                if waiting.len() as u64 == BATCH || left == 0 {
                    let text = secret.open_chunks(file, range.start / TEXT_OF_CHUNK, &waiting);
                    let text = text.ok_or_else(|| self.damaged(key, CHANGED))?;
                    let text =
                        text.get((range.start % TEXT_OF_CHUNK) as usize..).unwrap_or_default();
                    let text = &text[..text.len().min((range.end - range.start) as usize)];
                    range.start += text.len() as u64;
                    waiting.clear();
                    sink(text)?;
                }
            }
            Ok(())
        };
        match start.get(stored.start as usize..stored.end as usize) {
            Some(bytes) => take(bytes),
            None => self.inner.read_range(&self.place(key), stored, &mut take),
        }
    }

    fn seal(&self, secret: &Key, text: &[u8]) -> Result<Vec<u8>> {
        let mut file = Vec::with_capacity(text.len() + text.len() / 4096 + MAX_HEADER as usize);
        secret.seal(text, &mut file).map_err(Error::io("encrypt for", self.url.as_ref()))?;
        Ok(file)
    }

    /// The age file of a large text. It stays in the cache until it has been sent, since an
    /// upload can go on only with the very same bytes.
    fn seal_in_cache(&self, secret: &Key, key: &str, text: &[u8]) -> Result<Content> {
        let name = sending(key, "age");
        let holds_text = |sealed: &Content| {
            let Some(file) = Envelope::parse(sealed, sealed.len() as u64) else { return false };
            let (mut rest, mut range) = (text, 0..text.len() as u64);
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
        secret.seal(text, &mut Feed(sink)).map_err(Error::io("encrypt for", self.url.as_ref()))
    }
}

/// The requests of a [`Bucket`], with keys, sizes and ranges that are those of the plain text.
impl Sealed {
    /// A file that does not decrypt is given as empty. No parser takes that, and a repair still
    /// learns the version that it has to replace.
    pub(in crate::remote) fn read(
        &self,
        key: &str,
        limit: u64,
    ) -> Result<Option<(Vec<u8>, Version)>> {
        let found = match key {
            MANIFEST => self.read_manifest(limit)?,
            _ => self.inner.read(&self.place(key), limit)?,
        };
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
        if let Some(file) = self.known(key) {
            match self.decrypt((secret, key), (&file, &[]), &mut range, sink) {
                Err(error) if error.is_damage() => {}
                outcome => return outcome,
            }
        }
        let is_near = range.end <= WITH_HEADER && range.start < TEXT_OF_CHUNK;
        let chunks = if is_near { range.end.div_ceil(TEXT_OF_CHUNK) } else { 0 };
        let found = self.learn(key, MAX_HEADER + chunks * CHUNK)?;
        let (file, start) = found.ok_or_else(|| self.damaged(key, MISSING))?;
        self.decrypt((secret, key), (&file, &start), &mut range, sink)
    }

    pub(in crate::remote) fn size(&self, key: &str) -> Result<Option<u64>> {
        let stored = self.inner.size(&self.place(key))?;
        stored.map(|stored| self.size_of_listed(key, stored)).transpose()
    }

    pub(in crate::remote) fn write(
        &self,
        key: &str,
        bytes: &[u8],
        stage: &Stage<'_>,
    ) -> Result<()> {
        let Some(secret) = self.vault.key_for_writing()? else {
            return self.inner.write(key, bytes, stage);
        };
        let file = match bytes.len() <= PART_OF_UPLOAD {
            true => Content::Heap(self.seal(secret, bytes)?),
            false => {
                let source = &mut |sink: &mut Sink<'_>| self.seal_into(secret, bytes, sink);
                if let Some(written) = self.inner.write_from(&self.place(key), source, stage) {
                    return written;
                }
                self.seal_in_cache(secret, key, bytes)?
            }
        };
        self.inner.write(&self.place(key), &file, stage)?;
        self.remember(key, &file, file.len() as u64);
        self.cache.remove(&sending(key, "age"));
        Ok(())
    }

    pub(in crate::remote) fn abandon(&self, key: &str) {
        self.inner.abandon(&self.place(key));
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

    pub(in crate::remote) fn list(&self, folder: &str) -> Result<Vec<Found>> {
        self.inner.list(&self.place(folder))
    }

    pub(in crate::remote) fn delete(&self, key: &str) -> Result<()> {
        self.inner.delete(&self.place(key))
    }
}

/// A sink as a writer.
struct Feed<'a, 's>(&'a mut Sink<'s>);

impl Write for Feed<'_, '_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0(bytes).map(|()| bytes.len()).map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
