//! Remembers the ids of a folder's files, so that unchanged ones are not read again.
//!
//! ```text
//! file   = "storestat2", time of writing (8), count of packs (4), pack*, record*, CRC-32
//! pack   = hash of its path (8), time of its last change (8)
//! record = hash of the path, inode, size, time modified, time changed (8 each), id
//!        | hash of a folder's listing, padded to 40 bytes, id of its tree
//! ```
//!
//! A file gets a record only if it is *settled*: sure to get a new stamp from any later change.
//! Records are sorted, and are searched in the file without being parsed.
//!
//! A record is believed only while its object is in the store, in a file that has not changed
//! since the time of writing. So if an object is lost or damaged, the next add reads its file
//! again and heals it. Damage that leaves no trace in a file's times, such as a bit that flips on
//! the disk, clears the cache once any read meets it.

use std::fs::{File, Metadata};
use std::hash::BuildHasher;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::slice::ChunksExact;
use std::sync::Arc;
use std::time::SystemTime;

use foldhash::quality::FixedState;

use crate::disk::user_file::{Stamp, nanoseconds};
use crate::disk::{self, Content, Disk, in_use, side_file};
use crate::error::Result;
use crate::history::Node;
use crate::object::ObjectId;
use crate::object::tree::Entry;
use crate::odb::{Odb, PackSet, Repository};

const FOLDER: &str = "store-cache";
const MAGIC: &[u8] = b"storestat2";
const KEY_LEN: usize = 40;

/// The length of a pack's entry in the file.
const PACK_LEN: usize = 16;

/// A file's path and stamp.
pub(super) type Key = [u8; KEY_LEN];

/// The id of a file or a tree, and what it is looked up by.
#[derive(Clone, Copy)]
pub(super) struct Record {
    pub key: Key,
    pub id: ObjectId,
}

/// The cache of one added folder, as it was when the add began.
pub(super) struct StatCache<'a> {
    odb: &'a Odb,
    packs: Arc<PackSet>,
    path: PathBuf,
    /// When this add began, in nanoseconds since 1970.
    began: i64,
    /// When the cache was written, by the clock of the store's file system.
    written: i64,
    file: Content,
    /// Where the records are in `file`.
    records: Range<usize>,
    /// The number of the first record in each [slot](slot_of), and then the count of records.
    starts: Vec<u32>,
}

impl<'a> StatCache<'a> {
    /// Loads the cache of the absolute path `folder`. It is empty if it cannot be read or may be
    /// out of date, if the user asked to `reread`, or if there is no `repository` on this machine.
    pub(super) fn load(
        repository: Option<&Repository>,
        odb: &'a Odb,
        folder: &Path,
        reread: bool,
    ) -> Self {
        let name = odb.hash.checksum(folder.as_os_str().as_encoded_bytes()).to_string();
        let path = repository.map(|at| at.dir.join(FOLDER).join(name)).unwrap_or_default();
        let began = nanoseconds(SystemTime::now());
        let file = disk::load(&path).unwrap_or(Content::Heap(Vec::new()));
        let (packs, records, starts) = (odb.packs(), 0..0, Vec::new());
        let mut cache = StatCache { odb, packs, path, began, written: 0, file, records, starts };
        if let Some((written, records)) = cache.check().filter(|_| !reread) {
            (cache.written, cache.records) = (written, records);
        }
        cache.starts = cache.index();
        cache
    }

    /// The time of writing and the place of the records, if the file may be used.
    fn check(&self) -> Option<(i64, Range<usize>)> {
        let body = side_file::body(&self.file, MAGIC)?;
        let (written, rest) = body.split_first_chunk()?;
        let (count, rest) = rest.split_first_chunk()?;
        let packs_len = (u32::from_le_bytes(*count) as usize).checked_mul(PACK_LEN)?;
        let (packs, records) = rest.split_at_checked(packs_len)?;
        let (written, end) = (i64::from_le_bytes(*written), MAGIC.len() + body.len());
        (!self.is_any_pack_touched(packs, written)).then_some((written, end - records.len()..end))
    }

    /// Whether one of the `listed` packs may have changed since the cache was `written`.
    fn is_any_pack_touched(&self, listed: &[u8], written: i64) -> bool {
        self.pack_times().any(|(name, changed)| {
            let entries = listed.chunks_exact(PACK_LEN);
            let mut times = entries.filter_map(|entry| entry.strip_prefix(&name.to_le_bytes()));
            // A time later than `written` is from a tick that had not ended yet.
            times.any(|then| then != changed.to_le_bytes() || changed > written)
        })
    }

    fn records(&self) -> ChunksExact<'_, u8> {
        self.file[self.records.clone()].chunks_exact(KEY_LEN + self.odb.hash.id_len())
    }

    fn index(&self) -> Vec<u32> {
        let count = self.records().len();
        let mut starts = Vec::with_capacity(count + 1);
        for (at, record) in self.records().enumerate() {
            starts.resize(starts.len().max(slot_of(record, count) + 1), at as u32);
        }
        starts.resize(count + 1, count as u32);
        starts
    }

    /// The hash of each pack's name, and the time of its last change.
    fn pack_times(&self) -> impl Iterator<Item = (u64, i64)> {
        let packs = self.odb.packs().all.clone();
        packs.into_iter().map(|pack| {
            let changed = Stamp::at(pack.path()).map_or(0, |stamp| stamp.changed);
            (FixedState::default().hash_one(pack.path().file_name()), changed)
        })
    }

    /// The key of a file in `folder`; none if it could still change without its stamp changing.
    pub(super) fn key(&self, folder: &[u8], name: &[u8], stamp: Stamp) -> Option<Key> {
        let Stamp { inode, size, modified, changed } = stamp;
        if !Stamp::SHOWS_EVERY_CHANGE
            || modified.max(changed) > self.began - stamp.tick().as_nanos() as i64
        {
            return None;
        }
        let path = FixedState::default().hash_one((folder, name));
        let fields = [path, inode, size, modified as u64, changed as u64].map(u64::to_be_bytes);
        fields.as_flattened().try_into().ok()
    }

    /// The key of a folder's tree: a hash of its entries as they were listed. An
    /// unchanged folder is listed in the same order, so it need not be sorted.
    pub(super) fn tree_key(&self, entries: &[(&[u8], Node)]) -> Key {
        let mut listing = Vec::new();
        for &(name, Node { mode, id }) in entries {
            Entry { mode, name, id }.write_to(&mut listing);
        }
        let id = self.odb.hash.checksum(&listing);
        let mut key = [0; KEY_LEN];
        key[..id.as_bytes().len()].copy_from_slice(id.as_bytes());
        key
    }

    /// The id that `key` had, if that object is still stored and its file is untouched.
    pub(super) fn get(&self, key: &Key) -> Option<ObjectId> {
        let slot = slot_of(key, self.starts.len() - 1);
        let (start, end) = (self.starts[slot] as usize, *self.starts.get(slot + 1)? as usize);
        let mut candidates = self.records().skip(start).take(end - start);
        let id = ObjectId::new(candidates.find_map(|record| record.strip_prefix(key))?);
        let is_untouched = |stamp: Stamp| stamp.changed <= self.written;
        let stored = self.packs.all.iter().any(|pack| pack.find(&id).is_some())
            || Stamp::at(&self.odb.loose().path(&id)).is_some_and(is_untouched);
        stored.then_some(id)
    }

    /// Replaces the cache. The objects must be committed.
    pub(super) fn save(&self, mut records: Vec<Record>) -> Result<()> {
        records.sort_unstable_by_key(|record| {
            record.key.first_chunk().copied().map(u64::from_be_bytes)
        });
        let (disk, dir) = (Disk { sync: false, ..self.odb.disk }, disk::parent(&self.path));
        disk.clear_stale(dir);
        disk.create_dir(dir)?;
        let packs: Vec<_> = self.pack_times().collect();
        // The system's clock runs ahead of the one that stamps files. By that clock, an object
        // that is damaged straight after this add would look older than the cache.
        let written = disk.time_before_all_later_changes(dir)?;
        let mut file =
            [MAGIC, &written.to_le_bytes(), &(packs.len() as u32).to_le_bytes()].concat();
        for (name, changed) in packs {
            file.extend([name.to_le_bytes(), changed.to_le_bytes()].as_flattened());
        }
        for Record { key, id } in &records {
            file.extend_from_slice(key);
            file.extend_from_slice(id.as_bytes());
        }
        disk.write(&self.path, &side_file::seal(file))
    }
}

/// Whether a file that is about to be read cannot be changed through a map without a new stamp.
pub(super) fn is_settled(file: &File, metadata: &Metadata) -> bool {
    in_use::next_write_shows(file, Stamp::of(metadata).age())
}

/// Which of so many equal ranges of keys a key is in. Keys begin with a hash, so with as many
/// slots as records, each slot has about one.
fn slot_of(key: &[u8], slots: usize) -> usize {
    let hash = key.first_chunk().map_or(0, |&start| u64::from_be_bytes(start));
    ((u128::from(hash) * slots as u128) >> 64) as usize
}

/// Forgets every file, so that the next add reads them all and heals what it can.
pub(crate) fn clear(repository: &Repository) {
    let dir = repository.dir.join(FOLDER);
    for name in disk::list(&dir).unwrap_or_default() {
        // A store that cannot be written to cannot be healed either.
        let _ = repository.disk.remove(&dir.join(name));
    }
}
