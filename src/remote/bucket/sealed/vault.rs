//! Finds out whether a bucket is encrypted, gets its key, and remembers that it was.
//!
//! The key is stored twice, as `key` and `key-copy`, since nothing can be read without it.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use super::key::Key;
use crate::disk;
use crate::error::{Error, Result};
use crate::object::{HashKind, ObjectId};
use crate::printable::Printable;
use crate::progress::Progress;
use crate::remote::RemoteOptions;
use crate::remote::bucket::Bucket;
use crate::remote::cache::DISK;
use crate::remote::password::{self, Password};

const KEY_FILES: [&str; 2] = ["key", "key-copy"];
const MAX_KEY_FILE: u64 = 4 << 10;

/// What this machine has noted of an encrypted bucket: `FINGERPRINT GENERATION`.
struct Note {
    path: PathBuf,
    fingerprint: ObjectId,
    generation: u64,
}

impl Note {
    fn read(path: &Path) -> Option<Note> {
        let text = disk::read(path).ok()??;
        let (fingerprint, generation) = str::from_utf8(&text).ok()?.trim().split_once(' ')?;
        let fingerprint = ObjectId::from_hex(fingerprint.as_bytes(), HashKind::Sha256)?;
        Some(Note { path: path.to_owned(), fingerprint, generation: generation.parse().ok()? })
    }
}

/// The key of one remote, once it is known to have one.
pub(in crate::remote) struct Vault {
    url: String,
    password: Option<Password>,
    /// Whether a bucket that is not encrypted is refused, and a new one is made so.
    insists: bool,
    key: OnceLock<Arc<Key>>,
    /// The key file that the password opened. It is locked while a key is being looked for.
    opened: Mutex<Vec<u8>>,
    /// The files with a [`Note`], and how each is written: one in the cache, which anyone may
    /// delete, and one in each store that is used with the bucket.
    notes: Mutex<Vec<(PathBuf, disk::Disk)>>,
}

impl Vault {
    pub(in crate::remote) fn new(url: &str, options: &RemoteOptions, cache: &Path) -> Vault {
        Vault {
            url: url.to_owned(),
            password: options.password.clone(),
            insists: options.encrypt,
            key: OnceLock::new(),
            opened: Mutex::default(),
            notes: Mutex::new(vec![(cache.join("encrypted"), DISK)]),
        }
    }

    pub(super) fn key(&self) -> Option<&Arc<Key>> {
        self.key.get()
    }

    /// Fails if what is written would go in the clear, and must not.
    pub(super) fn key_for_writing(&self) -> Result<Option<&Arc<Key>>> {
        self.key().map_or_else(|| self.check_known(false).map(|()| None), |key| Ok(Some(key)))
    }

    pub(in crate::remote) fn is_encrypted(&self) -> bool {
        self.key().is_some()
    }

    /// Whether a password was given in vain.
    pub(in crate::remote) fn has_idle_password(&self) -> bool {
        !self.is_encrypted() && self.password.as_ref().is_some_and(Password::is_given)
    }

    /// The secret from which the names of an encrypted bucket's files are made.
    pub(in crate::remote) fn salt(&self) -> Option<ObjectId> {
        self.key().map(|key| key.derive("names"))
    }

    /// Keeps a note in one more file.
    pub(in crate::remote) fn note_in(&self, path: PathBuf, disk: disk::Disk) {
        let mut notes = lock(&self.notes);
        notes.retain(|(known, _)| *known != path);
        notes.push((path, disk));
    }

    /// Gets the key, and says whether the bucket has one.
    pub(super) fn unlock(&self, bucket: &dyn Bucket) -> Result<bool> {
        let opened = &mut *lock(&self.opened);
        let (mut password, mut tried) = (None, None);
        for name in KEY_FILES.iter().filter(|_| !self.is_encrypted()) {
            let Some(file) = read_key_file(bucket, name)? else { continue };
            Key::check_supported()?;
            let text = password.take().map_or_else(|| self.password(false), Ok)?;
            let is_new = tried.as_ref() != Some(&file);
            if let Some(key) = is_new.then(|| Key::unwrap(&file, &text)).flatten() {
                *opened = file;
                self.key.get_or_init(|| Arc::new(key));
                break;
            }
            (password, tried) = (Some(text), Some(file));
        }
        if !self.is_encrypted() && tried.is_some() {
            let hint = "check STORE_PASSWORD or STORE_PASSWORD_FILE";
            return Err(self.refusal("the password is wrong", hint));
        }
        Ok(self.is_encrypted())
    }

    /// Fails if the bucket is not the one that this machine knows. `is_empty` says that it has no
    /// manifest.
    pub(super) fn check_known(&self, is_empty: bool) -> Result<()> {
        let own = self.key().map(|key| key.derive("fingerprint"));
        if self.insists && own.is_none() {
            let hint = "push to a new prefix with --encrypt, and delete the old one";
            let refusal = || Err(self.refusal("it is not encrypted, and cannot become so", hint));
            return if is_empty { Ok(()) } else { refusal() };
        }
        let others = self.notes().into_iter().filter(|note| Some(note.fingerprint) != own);
        let others = Vec::from_iter(others.map(|note| Printable::path(&note.path).to_string()));
        let (now, hint) = match own {
            _ if others.is_empty() => return Ok(()),
            None if is_empty => ("is now empty", "`store push --encrypt URL` fills it again"),
            None => ("is now not encrypted", "if that is as it should be, delete the note"),
            Some(_) => ("now has another key", "if that is as it should be, delete the note"),
        };
        let cause = format!("it was encrypted, and {now} (noted in {})", others.join(" and "));
        Err(self.refusal(&cause, hint))
    }

    /// Gives an empty bucket a key, if that was asked for and it has none.
    pub(super) fn create(&self, bucket: &dyn Bucket) -> Result<()> {
        if !self.insists || self.is_encrypted() {
            return Ok(());
        }
        Key::check_supported()?;
        let Some(key) = Key::generate() else { return Ok(()) };
        let file = self.wrap(&key, &self.password(true)?)?;
        // Whether or not this write counts, what matters is whose key is there afterwards.
        bucket.write_if(KEY_FILES[0], &file, None)?;
        if read_key_file(bucket, KEY_FILES[0])?.as_ref() == Some(&file) {
            *lock(&self.opened) = file;
            self.key.get_or_init(|| Arc::new(key));
        } else if !self.unlock(bucket)? {
            return Err(self.refusal("its key vanished as it was written", "try again"));
        }
        self.note_generation(0, true);
        self.mend_key_files(bucket).map(drop)
    }

    pub(super) fn change_password(&self, bucket: &dyn Bucket, new: &Password) -> Result<()> {
        let hint = "`store push --encrypt URL` makes a bucket that is";
        let key = self.key().ok_or_else(|| self.refusal("it is not encrypted", hint))?;
        let file = self.wrap(key, &new.get(&self.url, true)?)?;
        // Until both are written, either password opens one of them.
        KEY_FILES.iter().rev().try_for_each(|name| write_key_file(bucket, name, &file))?;
        *lock(&self.opened) = file;
        Ok(())
    }

    /// The key file that differs from the one that the password opened, if one does.
    pub(super) fn odd_key_file(&self, bucket: &dyn Bucket) -> Result<Option<&'static str>> {
        if !self.is_encrypted() {
            return Ok(None);
        }
        let [first, second] = KEY_FILES.map(|name| read_key_file(bucket, name));
        let (first, second, opened) = (first?, second?, Some(lock(&self.opened).clone()));
        // Two that agree are sound, even if the password has been changed since.
        let is_sound = first.is_some() && first == second;
        Ok((!is_sound).then(|| KEY_FILES[usize::from(first == opened)]))
    }

    /// Writes that file again, and gives its name.
    pub(super) fn mend_key_files(&self, bucket: &dyn Bucket) -> Result<Option<&'static str>> {
        let odd = self.odd_key_file(bucket)?;
        odd.map_or(Ok(()), |name| write_key_file(bucket, name, &lock(&self.opened))).map(|()| odd)
    }

    /// The newest generation of the manifest that this machine has seen, if it knows the bucket.
    pub(in crate::remote) fn generation(&self) -> u64 {
        self.notes().iter().map(|note| note.generation).max().unwrap_or(0)
    }

    /// Notes a generation of an encrypted bucket: if it is newer, or else if it is a `fresh` start.
    pub(in crate::remote) fn note_generation(&self, generation: u64, fresh: bool) {
        let Some(fingerprint) = self.key().map(|key| key.derive("fingerprint")) else { return };
        for (path, disk) in &*lock(&self.notes) {
            if fresh || Note::read(path).is_none_or(|note| note.generation < generation) {
                // A store may be read-only.
                let _ = disk.write(path, format!("{fingerprint} {generation}\n").as_bytes());
            }
        }
    }

    fn notes(&self) -> Vec<Note> {
        lock(&self.notes).iter().filter_map(|(path, _)| Note::read(path)).collect()
    }

    fn password(&self, is_new: bool) -> Result<String> {
        self.password.as_ref().ok_or_else(|| password::absent(&self.url))?.get(&self.url, is_new)
    }

    fn wrap(&self, key: &Key, password: &str) -> Result<Vec<u8>> {
        key.wrap(password).map_err(Error::io("make a key for", self.url.as_ref()))
    }

    fn refusal(&self, cause: &str, hint: &'static str) -> Error {
        Error::Remote { action: "open", url: self.url.clone(), cause: cause.to_owned(), hint }
    }
}

fn read_key_file(bucket: &dyn Bucket, name: &str) -> Result<Option<Vec<u8>>> {
    match bucket.read(name, MAX_KEY_FILE) {
        Err(error) if error.is_damage() => Ok(Some(Vec::new())),
        found => Ok(found?.map(|(file, _)| file)),
    }
}

fn write_key_file(bucket: &dyn Bucket, name: &str, file: &[u8]) -> Result<()> {
    bucket.write(name, file, &Progress::default().stage("", 0))
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
