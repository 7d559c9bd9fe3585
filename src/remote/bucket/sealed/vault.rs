//! Finds out whether a bucket is encrypted, holds its key, and refuses a bucket that is not the
//! one that the user expects.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use super::SEALED_PACKS;
use super::chunks::MAGIC;
use super::key::Key;
use super::key_files::{self, KEY_FILES, KeyFile, KeySearch};
use crate::error::{Error, Result};
use crate::notices::Notices;
use crate::object::ObjectId;
use crate::printable::Printable;
use crate::progress::Progress;
use crate::remote::bucket::{Bucket, damaged};
use crate::remote::notes::Notes;
use crate::remote::password::{self, Password, Secret};
use crate::remote::{RemoteOptions, manifest};

/// The key of one remote, once it is known to have one.
pub(in crate::remote) struct Vault {
    pub notes: Notes,
    /// Told, once, that a password was given for a bucket which is not encrypted.
    pub warnings: Notices,
    notices: Arc<Notices>,
    url: String,
    cache_dir: PathBuf,
    password: Option<Password>,
    /// Whether a bucket that is not encrypted is refused, and a new one is made encrypted.
    requires_encryption: bool,
    key: OnceLock<Key>,
    /// The content of the key file that `key` came from. The lock is held during the search for
    /// the key, so that two threads do not both ask for the password.
    key_file: Mutex<Vec<u8>>,
    /// Whether the bucket has been searched for key files since it was opened, and had none.
    is_keyless: AtomicBool,
    has_warned: AtomicBool,
}

impl Vault {
    pub(in crate::remote) fn new(
        url: &str,
        options: &RemoteOptions,
        cache_dir: &Path,
        notices: Arc<Notices>,
    ) -> Vault {
        Vault {
            notes: Notes::open(cache_dir),
            warnings: Notices::default(),
            notices,
            url: url.to_owned(),
            cache_dir: cache_dir.to_owned(),
            password: options.password.clone(),
            requires_encryption: options.encrypt,
            key: OnceLock::new(),
            key_file: Mutex::default(),
            is_keyless: AtomicBool::new(false),
            has_warned: AtomicBool::new(false),
        }
    }

    pub(super) fn key(&self) -> Option<&Key> {
        self.key.get()
    }

    /// As [`Vault::key`], but fails if there is none and nothing may be sent in the clear.
    pub(super) fn key_for_writing(&self) -> Result<Option<&Key>> {
        if !self.is_encrypted() {
            self.check_expected()?;
        }
        Ok(self.key())
    }

    pub(in crate::remote) fn is_encrypted(&self) -> bool {
        self.key().is_some()
    }

    /// The secret from which the names of an encrypted bucket's files are made.
    pub(in crate::remote) fn salt(&self) -> Option<ObjectId> {
        self.key().map(|key| key.derive("names"))
    }

    /// Notes that the bucket holds a manifest of this generation.
    pub(in crate::remote) fn note_generation(&self, generation: u64) {
        match self.key() {
            Some(key) => self.notes.saw_encrypted(key.fingerprint(), generation),
            None => self.notes.saw_plain(),
        }
    }

    /// Gets the key if the bucket has one, given its `manifest` as it is stored. Fails if the
    /// bucket is not the one that the options and the notes lead us to expect.
    pub(super) fn unlock(&self, bucket: &dyn Bucket, manifest: Option<&[u8]>) -> Result<()> {
        let starts_with = |magic: &[u8]| manifest.is_some_and(|text| text.starts_with(magic));
        if self.is_encrypted() {
            return self.check_expected();
        }
        if starts_with(manifest::MAGIC.as_bytes()) {
            return self.accept_plain(bucket);
        }
        if self.find_key(bucket, manifest)? {
            return self.check_expected();
        }
        if starts_with(MAGIC) || !bucket.list(SEALED_PACKS)?.is_empty() {
            // Another machine may have made its key and its first pack since the search above.
            if self.find_key(bucket, manifest)? {
                return self.check_expected();
            }
            return Err(self.refusal(
                "it is encrypted, and both copies of its key are missing",
                "put the file `key` back; nothing can be read without it",
            ));
        }
        self.is_keyless.store(true, Ordering::Relaxed);
        // What to do about a place with no manifest is for the caller to say.
        manifest.map_or(Ok(()), |_| self.check_expected())
    }

    /// Checks that a bucket with a plain manifest was meant to be plain.
    fn accept_plain(&self, bucket: &dyn Bucket) -> Result<()> {
        let has_password = self.password.as_ref().is_some_and(Password::is_given);
        // The search takes two requests, which a machine that knows the bucket as plain is spared,
        // unless a password suggests that its user believes otherwise.
        if !self.is_keyless.load(Ordering::Relaxed) && (has_password || !self.notes.was_keyless()) {
            self.check_keyless(bucket)?;
        }
        self.check_expected()?;
        if self.is_keyless.load(Ordering::Relaxed) {
            self.notes.saw_keyless();
        }
        if has_password && !self.has_warned.swap(true, Ordering::Relaxed) {
            self.warnings.send(format!("a password is set, but {} is not encrypted", self.url));
        }
        Ok(())
    }

    /// Fails if a bucket with a plain manifest has a key file. Someone without the password may
    /// have put that manifest there, so that the next push sends plain text.
    pub(super) fn check_keyless(&self, bucket: &dyn Bucket) -> Result<()> {
        for name in KEY_FILES {
            match key_files::read(bucket, name) {
                // To access keys that may not list, S3 reports an absent file as forbidden.
                Ok(None) | Err(Error::Remote { .. }) => {}
                Err(error) => return Err(error),
                Ok(Some(_)) => {
                    return Err(self.refusal(
                        &format!(
                            "its manifest is not encrypted, but lies beside the key file `{name}`, \
                             so it may have been replaced"
                        ),
                        "if the bucket was encrypted, move `manifest` away and run `store --store \
                         URL verify --repair`; if it never was, move the key files away",
                    ));
                }
            }
        }
        self.is_keyless.store(true, Ordering::Relaxed);
        Ok(())
    }

    /// Says whether the bucket has a key, which is then at hand.
    fn find_key(&self, bucket: &dyn Bucket, manifest: Option<&[u8]>) -> Result<bool> {
        let mut key_file = self.key_file();
        if self.is_encrypted() {
            return Ok(true);
        }
        let known = Vec::from_iter(self.notes.keys().into_iter().map(|(_, key)| key));
        match key_files::search(bucket, manifest, &known, || self.password(false))? {
            KeySearch::NoKeyFiles => Ok(false),
            KeySearch::WrongPassword => Err(self
                .refusal("the password is wrong", "check STORE_PASSWORD or STORE_PASSWORD_FILE")),
            KeySearch::ForeignKey => Err(self.refusal(
                "it has another key than the one that its packs were encrypted with",
                "put its own `key` or `key-copy` back, and check that the password is this \
                 bucket's; no repair can do without them",
            )),
            KeySearch::Opened { file, has_bad_copy } => {
                let KeyFile { key, bytes } = *file;
                *key_file = bytes;
                self.key.get_or_init(|| key);
                if has_bad_copy {
                    let url = &self.url;
                    self.notices.send(format!(
                        "the two copies of the key of {url} differ; \
                         `store --store {url} verify --repair` replaces the wrong one"
                    ));
                }
                Ok(true)
            }
        }
    }

    /// Fails if the bucket is plain and must not be, or lacks the key that this machine has noted.
    fn check_expected(&self) -> Result<()> {
        let fingerprint = self.key().map(Key::fingerprint);
        if self.requires_encryption && fingerprint.is_none() {
            return Err(self.refusal(
                "it is not encrypted, and cannot become so",
                "if it was encrypted, someone has replaced it; otherwise push to a new prefix \
                 with --encrypt, and delete the old one",
            ));
        }
        let mut contrary = self.notes.keys();
        contrary.retain(|(_, noted)| Some(*noted) != fingerprint);
        if contrary.is_empty() {
            return Ok(());
        }
        let files = contrary.iter().map(|(path, _)| Printable::path(path).to_string());
        let files = Vec::from_iter(files).join(" and ");
        let now =
            if fingerprint.is_some() { "now has another key" } else { "is now not encrypted" };
        let cause = format!("it was encrypted, and {now} (noted in {files})");
        Err(self.refusal(&cause, "if that is as it should be, delete the note"))
    }

    /// Gives a bucket that has no manifest its key files, if encryption was asked for or the
    /// bucket used to be encrypted.
    pub(super) fn prepare_empty(&self, bucket: &dyn Bucket) -> Result<()> {
        if !self.is_encrypted() && (self.requires_encryption || !self.notes.keys().is_empty()) {
            self.create_key(bucket)?;
        }
        if let Some(key) = self.key() {
            self.notes.start_again(key.fingerprint());
        }
        self.mend_key_files(bucket).map(drop)
    }

    fn create_key(&self, bucket: &dyn Bucket) -> Result<()> {
        let key = Key::generate()?;
        let file = self.wrap(&key, &self.password(true)?)?;
        // Another machine may be making a key too, and the answer to a write can be lost. So the
        // key to use is whichever is there afterwards.
        bucket.write_if(KEY_FILES[0], &file, None)?;
        if key_files::read(bucket, KEY_FILES[0])?.as_ref() == Some(&file) {
            *self.key_file() = file;
            self.key.get_or_init(|| key);
        } else if !self.find_key(bucket, None)? {
            return Err(self.refusal("its key vanished as it was written", "try again"));
        }
        Ok(())
    }

    pub(super) fn change_password(&self, bucket: &dyn Bucket, new: &Password) -> Result<()> {
        let hint = "`store push --encrypt URL` makes a bucket that is";
        let key = self.key().ok_or_else(|| self.refusal("it is not encrypted", hint))?;
        let file = self.wrap(key, &new.get(&self.url, true)?)?;
        // A file that differs may be the last copy of some other key.
        for name in self.bad_key_files(bucket)? {
            damaged::keep(bucket, name, &self.cache_dir, &Progress::default())?;
        }
        // Until both are written, either password opens one of them.
        KEY_FILES.iter().rev().try_for_each(|name| write_key_file(bucket, name, &file))?;
        *self.key_file() = file;
        let kept = bucket.list(damaged::DAMAGED).unwrap_or_default();
        if kept.iter().any(|file| file.name.starts_with(KEY_FILES[0])) {
            self.notices.send(format!(
                "{}/damaged holds old key files, which an old password may still open; \
                 delete them unless another bucket needs them",
                self.url
            ));
        }
        Ok(())
    }

    /// The key files that are missing, or differ from the one that is in use.
    pub(super) fn bad_key_files(&self, bucket: &dyn Bucket) -> Result<Vec<&'static str>> {
        if !self.is_encrypted() {
            return Ok(Vec::new());
        }
        let [first, second] = KEY_FILES.map(|name| key_files::read(bucket, name));
        let (files, in_use) = ([first?, second?], Some(self.key_file().clone()));
        // Two that agree are sound, even if another machine has changed the password meanwhile.
        if files[0].is_some() && files[0] == files[1] {
            return Ok(Vec::new());
        }
        let bad = KEY_FILES.into_iter().zip(files).filter(|(_, file)| *file != in_use);
        Ok(bad.map(|(name, _)| name).collect())
    }

    /// Writes the bad key files again, keeps what they held, and says what it did.
    pub(super) fn mend_key_files(&self, bucket: &dyn Bucket) -> Result<Vec<String>> {
        let mut done = Vec::new();
        for name in self.bad_key_files(bucket)? {
            let copy = damaged::keep(bucket, name, &self.cache_dir, &Progress::default())?;
            done.extend(copy.map(|copy| format!("kept the old {name} as {copy}")));
            write_key_file(bucket, name, &self.key_file())?;
            done.push(format!("wrote {name} again"));
        }
        Ok(done)
    }

    fn password(&self, is_new: bool) -> Result<Secret> {
        self.password.as_ref().ok_or_else(|| password::absent(&self.url))?.get(&self.url, is_new)
    }

    fn wrap(&self, key: &Key, password: &Secret) -> Result<Vec<u8>> {
        key.wrap(password).map_err(Error::io("make a key for", self.url.as_ref()))
    }

    fn key_file(&self) -> MutexGuard<'_, Vec<u8>> {
        self.key_file.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn refusal(&self, cause: &str, hint: &'static str) -> Error {
        Error::Remote { action: "open", url: self.url.clone(), cause: cause.to_owned(), hint }
    }
}

fn write_key_file(bucket: &dyn Bucket, name: &str, file: &[u8]) -> Result<()> {
    bucket.write(name, file, &Progress::default().stage("", 0))
}
