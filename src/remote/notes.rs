//! What this machine remembers of a bucket, so that it notices when the bucket has vanished, has
//! been swapped for another, or has gone back in time.
//!
//! Each store that pushes or pulls keeps a note in `store-remote-HASH`. The note of an encrypted
//! bucket is kept in the cache too, so that it also guards reads in place and other stores.
//!
//! ```text
//! note = "plain" | FINGERPRINT " " GENERATION        one line
//! ```

use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::cache::{DISK, GENERATION};
use crate::disk::{self, Disk};
use crate::object::{HashKind, ObjectId};

/// The cache's file with the note of an encrypted bucket.
const ENCRYPTED: &str = "encrypted";

/// The cache's file that says that a plain bucket was searched for key files, and had none.
const KEYLESS: &str = "keyless";

/// The cache's file that says that a plain bucket was used by a store which has no note of its
/// own, because the store is read-only or because an older release used it.
const USED: &str = "used";

/// What one file says of the bucket.
#[derive(Clone, Copy, PartialEq)]
enum Note {
    Plain,
    /// Generation 0 means that this machine has made the key, but has not yet seen a manifest.
    Encrypted {
        fingerprint: ObjectId,
        generation: u64,
    },
}

impl Note {
    /// A note that cannot be parsed still shows that the bucket was used, so it counts as plain.
    fn read(path: &Path) -> Option<Note> {
        let text = disk::read(path).ok()??;
        Some(Note::parse_encrypted(&text).unwrap_or(Note::Plain))
    }

    fn parse_encrypted(text: &[u8]) -> Option<Note> {
        let (fingerprint, generation) = str::from_utf8(text).ok()?.trim().split_once(' ')?;
        let fingerprint = ObjectId::from_hex(fingerprint.as_bytes(), HashKind::Sha256)?;
        Some(Note::Encrypted { fingerprint, generation: generation.parse().ok()? })
    }

    fn to_text(self) -> String {
        match self {
            Note::Plain => "plain\n".to_owned(),
            Note::Encrypted { fingerprint, generation } => format!("{fingerprint} {generation}\n"),
        }
    }

    fn generation(self) -> u64 {
        match self {
            Note::Plain => 0,
            Note::Encrypted { generation, .. } => generation,
        }
    }
}

/// The place of a note, and the owner and permissions that it is written with.
#[derive(Clone)]
struct NoteFile {
    path: PathBuf,
    disk: Disk,
}

impl NoteFile {
    /// Says whether the note was written. A store may be read-only, which is no failure.
    fn write(&self, note: Note) -> bool {
        self.disk.write(&self.path, note.to_text().as_bytes()).is_ok()
    }
}

/// All the notes about one bucket.
pub(super) struct Notes {
    cache_dir: PathBuf,
    in_stores: Mutex<Vec<NoteFile>>,
}

impl Notes {
    pub(super) fn open(cache_dir: &Path) -> Notes {
        let notes = Notes { cache_dir: cache_dir.to_owned(), in_stores: Mutex::default() };
        // Older releases kept no note of a plain bucket. The only trace of their pushes is the
        // generation in the cache.
        if notes.cache_has(GENERATION) && !notes.cache_has(KEYLESS) && !notes.cache_has(ENCRYPTED) {
            notes.in_cache(USED).write(Note::Plain);
        }
        notes
    }

    /// From now on, also reads and writes the note that a store keeps at `path`.
    pub(super) fn include(&self, path: PathBuf, disk: Disk) {
        let mut files = self.in_stores();
        files.retain(|file| file.path != path);
        files.push(NoteFile { path, disk });
    }

    /// Whether the bucket is known to have held a store.
    pub(super) fn held_a_store(&self) -> bool {
        let saw_manifest = |note: Note| note == Note::Plain || note.generation() > 0;
        self.cache_has(USED) || self.read_all().into_iter().any(|(_, note)| saw_manifest(note))
    }

    /// The fingerprint of each key that the bucket is known to have had, and the file that says so.
    pub(super) fn keys(&self) -> Vec<(PathBuf, ObjectId)> {
        let key_in = |(path, note)| match note {
            Note::Encrypted { fingerprint, .. } => Some((path, fingerprint)),
            Note::Plain => None,
        };
        self.read_all().into_iter().filter_map(key_in).collect()
    }

    /// The newest generation that has been seen of an encrypted bucket, or 0 for any other.
    pub(super) fn generation(&self) -> u64 {
        self.read_all().into_iter().map(|(_, note)| note.generation()).max().unwrap_or(0)
    }

    /// Notes that the bucket holds a store that is not encrypted.
    pub(super) fn saw_plain(&self) {
        for file in self.in_stores().iter().filter(|file| Note::read(&file.path).is_none()) {
            if !file.write(Note::Plain) && !self.cache_has(USED) {
                self.in_cache(USED).write(Note::Plain);
            }
        }
    }

    /// Notes a generation of an encrypted bucket, in each file that does not know of a later one.
    pub(super) fn saw_encrypted(&self, fingerprint: ObjectId, generation: u64) {
        for file in self.files() {
            if Note::read(&file.path).is_none_or(|note| note.generation() < generation) {
                file.write(Note::Encrypted { fingerprint, generation });
            }
        }
    }

    /// Replaces all that is known with the key of a bucket that is about to get its first manifest.
    pub(super) fn start_again(&self, fingerprint: ObjectId) {
        let _ = DISK.remove(&self.cache_dir.join(USED));
        for file in self.files() {
            file.write(Note::Encrypted { fingerprint, generation: 0 });
        }
    }

    /// Whether this machine has searched the bucket for key files before, and found none.
    pub(super) fn was_keyless(&self) -> bool {
        self.cache_has(KEYLESS)
    }

    pub(super) fn saw_keyless(&self) {
        if !self.was_keyless() {
            self.in_cache(KEYLESS).write(Note::Plain);
        }
    }

    fn read_all(&self) -> Vec<(PathBuf, Note)> {
        let read = |NoteFile { path, .. }| Note::read(&path).map(|note| (path, note));
        self.files().into_iter().filter_map(read).collect()
    }

    fn files(&self) -> Vec<NoteFile> {
        [&[self.in_cache(ENCRYPTED)], &self.in_stores()[..]].concat()
    }

    fn in_cache(&self, name: &str) -> NoteFile {
        NoteFile { path: self.cache_dir.join(name), disk: DISK }
    }

    fn cache_has(&self, name: &str) -> bool {
        self.cache_dir.join(name).exists()
    }

    fn in_stores(&self) -> MutexGuard<'_, Vec<NoteFile>> {
        self.in_stores.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
