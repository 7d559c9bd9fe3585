//! The key of an encrypted bucket, and all use of the `age` crate.
//!
//! The key is an X25519 identity. Its public half is never stored, so only those who have the key
//! can make a file that it opens.
#![allow(deprecated, reason = "the `age` tool reads the post-quantum kind only from release 1.3")]

use std::io::{self, Read, Seek, SeekFrom, Write};

use age::secrecy::{ExposeSecret, SecretString};
use age::{Decryptor, Encryptor, scrypt, x25519};
use zeroize::Zeroizing;

use super::chunks::{Envelope, TEXT_OF_CHUNK};
use crate::error::Result;
use crate::object::ObjectId;
use crate::remote::naming::keyed_hash;
use crate::remote::password::Secret;

/// The cost of a guess at the password, as the `age` tool sets it: 256 MiB and about a second.
const WORK: u8 = if cfg!(test) { 8 } else { 18 };
/// The most that a key file may ask for: 1 GiB.
const MOST_WORK: u8 = 20;

pub(in crate::remote) struct Key {
    identity: x25519::Identity,
    recipient: x25519::Recipient,
}

impl Key {
    /// Fails in a build that has no encryption.
    pub(super) fn check_supported() -> Result<()> {
        Ok(())
    }

    /// Makes a key at random. Fails in a build that has no encryption.
    pub(super) fn generate() -> Result<Key> {
        Ok(Key::of(x25519::Identity::generate()))
    }

    fn of(identity: x25519::Identity) -> Key {
        Key { recipient: identity.to_public(), identity }
    }

    /// The key as a file of identities that is encrypted with a password, which `age -i` takes.
    pub(super) fn wrap(&self, password: &Secret) -> io::Result<Vec<u8>> {
        let mut recipient = scrypt::Recipient::new(SecretString::from(password.as_str()));
        recipient.set_work_factor(WORK);
        let text = Zeroizing::new([self.identity.to_string().expose_secret(), "\n"].concat());
        age::encrypt(&recipient, text.as_bytes()).map_err(io::Error::other)
    }

    /// Gives `None` if the password is wrong, or the file damaged.
    pub(super) fn unwrap(file: &[u8], password: &Secret) -> Option<Key> {
        let mut identity = scrypt::Identity::new(SecretString::from(password.as_str()));
        identity.set_max_work_factor(MOST_WORK);
        let text = Zeroizing::new(age::decrypt(&identity, file).ok()?);
        str::from_utf8(&text).ok()?.trim().parse().ok().map(Key::of)
    }

    /// Tells this key from others, and gives nothing of it away.
    pub(super) fn fingerprint(&self) -> ObjectId {
        self.derive("fingerprint")
    }

    /// Whether a file was encrypted with this key. Only its header is looked at, so its chunks
    /// may be damaged.
    pub(super) fn fits(&self, file: &Envelope) -> bool {
        Decryptor::new(&file.header[..])
            .and_then(|decryptor| decryptor.decrypt([&self.identity as _].into_iter()))
            .is_ok()
    }

    /// A secret for one `purpose`, which tells nothing of the key or of those for other purposes.
    pub(super) fn derive(&self, purpose: &str) -> ObjectId {
        keyed_hash(self.identity.to_string().expose_secret().as_bytes(), purpose.as_bytes())
    }

    /// Writes `text` as an age file.
    pub(super) fn seal(&self, text: &[u8], out: &mut dyn Write) -> io::Result<()> {
        let encryptor = Encryptor::with_recipients([&self.recipient as _].into_iter());
        let mut writer = encryptor.map_err(io::Error::other)?.wrap_output(out)?;
        writer.write_all(text).and_then(|()| writer.finish()).map(drop)
    }

    /// The text of a whole age file, unless it was changed or is not of this key.
    pub(super) fn open(&self, file: &[u8]) -> Option<Vec<u8>> {
        age::decrypt(&self.identity, file).ok()
    }

    /// As [`Key::open`], for some whole `chunks` of a file, the first of which has this `number`.
    pub(super) fn open_chunks(
        &self,
        file: &Envelope,
        number: u64,
        chunks: &[u8],
    ) -> Option<Vec<u8>> {
        let start = file.start_of_chunk(number);
        let decryptor = Decryptor::new(Sparse { file, chunks, start, at: 0 }).ok()?;
        let mut reader = decryptor.decrypt([&self.identity as _].into_iter()).ok()?;
        let mut text = vec![0; Envelope::text_in(chunks.len() as u64) as usize];
        // A seek straight to the start of a chunk makes `age` check the file's last chunk, which
        // has not been fetched. A seek to the next byte loads the right chunk, and the second seek
        // then stays within it.
        let offset = number * TEXT_OF_CHUNK;
        for to in [offset + 1, offset].into_iter().filter(|_| number > 0) {
            reader.seek(SeekFrom::Start(to)).ok()?;
        }
        reader.read_exact(&mut text).ok().map(|()| text)
    }
}

/// Reads an age file of which only the header and some `chunks` have been fetched. Those begin at
/// the offset `start`, and the file seems to end after them.
struct Sparse<'a> {
    file: &'a Envelope,
    chunks: &'a [u8],
    start: u64,
    at: u64,
}

impl Read for Sparse<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let rest = match self.at.checked_sub(self.start) {
            Some(offset) => self.chunks.get(offset as usize..),
            None => self.file.header.get(self.at as usize..),
        };
        rest.unwrap_or_default().read(out).inspect(|&len| self.at += len as u64)
    }
}

impl Seek for Sparse<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let at = match to {
            SeekFrom::Start(at) => Some(at),
            SeekFrom::Current(step) => self.at.checked_add_signed(step),
            SeekFrom::End(_) => None,
        };
        at.inspect(|&at| self.at = at).ok_or(io::ErrorKind::Unsupported.into())
    }
}
