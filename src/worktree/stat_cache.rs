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
//!
//! Records are sorted, and searched where they lie. A record is believed only while
//! its object is there and untouched, so adding again heals a store. Damage that
//! leaves no trace in a file's times drops the cache once any read meets it.

use std::fs::{File, Metadata};
use std::hash::BuildHasher;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::slice::ChunksExact;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use foldhash::quality::FixedState;

use super::writers;
use crate::disk::user_file::{Stamp, nanoseconds};
use crate::disk::{self, Content, Disk, side_file};
use crate::history::Node;
use crate::object::ObjectId;
use crate::object::tree::Entry;
use crate::odb::{Odb, PackSet, Repository};

const FOLDER: &str = "store-cache";
const MAGIC: &[u8] = b"storestat2";
const KEY_LEN: usize = 40;
const SECOND: i64 = 1_000_000_000;

/// How old a time must be before another change is sure to give a new one: several
/// ticks of the system's clock, or of a file system that keeps only whole seconds.
const FINE_TICK: i64 = SECOND / 40;
const COARSE_TICK: i64 = 3 * SECOND;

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
    began: i64,
    written: i64,
    file: Content,
    records: Range<usize>,
    /// The first record of each bucket, and then the count of records.
    starts: Vec<u32>,
}

impl<'a> StatCache<'a> {
    /// A cache that cannot be read, or may be out of date, is empty. So is one for `reread`.
    /// So is that of a bucket, which has no `repository`.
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
        let (then, records) = rest.split_at_checked(u32::from_le_bytes(*count) as usize * 16)?;
        let touched = self.pack_marks().any(|now| {
            then.as_chunks::<16>()
                .0
                .iter()
                .any(|then| then[..8] == now[..8] && then[8..] != now[8..])
        });
        let end = MAGIC.len() + body.len();
        (!touched).then_some((i64::from_le_bytes(*written), end - records.len()..end))
    }

    fn records(&self) -> ChunksExact<'_, u8> {
        self.file[self.records.clone()].chunks_exact(KEY_LEN + self.odb.hash.id_len())
    }

    fn index(&self) -> Vec<u32> {
        let count = self.records().len();
        let mut starts = Vec::with_capacity(count + 1);
        for (at, record) in self.records().enumerate() {
            starts.resize(starts.len().max(bucket(record, count) + 1), at as u32);
        }
        starts.resize(count + 1, count as u32);
        starts
    }

    fn pack_marks(&self) -> impl Iterator<Item = Vec<u8>> {
        let packs = self.odb.packs().all.clone();
        packs.into_iter().map(|pack| {
            let changed = pack.path().metadata().map_or(0, |found| Stamp::of(&found).changed);
            let name = FixedState::default().hash_one(pack.path().file_name());
            [name.to_le_bytes(), changed.to_le_bytes()].concat()
        })
    }

    /// The key of a file in `folder`; none if it could still change without its stamp changing.
    pub(super) fn key(&self, folder: &[u8], name: &[u8], stamp: Stamp) -> Option<Key> {
        let Stamp { inode, size, modified, changed } = stamp;
        if !Stamp::SHOWS_EVERY_CHANGE || modified.max(changed) > self.began - tick(&stamp) {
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

    pub(super) fn get(&self, key: &Key) -> Option<ObjectId> {
        let bucket = bucket(key, self.starts.len() - 1);
        let (start, end) = (self.starts[bucket] as usize, *self.starts.get(bucket + 1)? as usize);
        let mut candidates = self.records().skip(start).take(end - start);
        let id = ObjectId::new(candidates.find_map(|record| record.strip_prefix(key))?);
        let untouched = |found| Stamp::of(&found).changed <= self.written;
        let stored = self.packs.all.iter().any(|pack| pack.find(&id).is_some())
            || self.odb.loose().path(&id).metadata().is_ok_and(untouched);
        stored.then_some(id)
    }

    /// Replaces the cache. The objects must be committed. Failure only makes the next add slower.
    pub(super) fn save(&self, mut records: Vec<Record>) {
        records.sort_unstable_by_key(|record| {
            record.key.first_chunk().copied().map(u64::from_be_bytes)
        });
        let packs: Vec<_> = self.pack_marks().collect();
        let now = nanoseconds(SystemTime::now()).to_le_bytes();
        let mut file = [MAGIC, &now, &(packs.len() as u32).to_le_bytes(), &packs.concat()].concat();
        for Record { key, id } in &records {
            file.extend_from_slice(key);
            file.extend_from_slice(id.as_bytes());
        }
        let file = side_file::seal(file);
        let (disk, dir) = (Disk { sync: false, ..self.odb.disk }, disk::parent(&self.path));
        disk.clear_stale(dir);
        let _ = disk.create_dir(dir).and_then(|()| disk.write(&self.path, &file));
    }
}

fn tick(stamp: &Stamp) -> i64 {
    if stamp.changed % SECOND == 0 { COARSE_TICK } else { FINE_TICK }
}

fn age(stamp: &Stamp) -> Duration {
    let age = nanoseconds(SystemTime::now()).saturating_sub(stamp.changed);
    Duration::from_nanos(age.try_into().unwrap_or(0))
}

/// Waits until another change to a file would give it another stamp.
pub(super) fn wait_for_next_tick(stamp: &Stamp) {
    std::thread::sleep(Duration::from_nanos(tick(stamp) as u64).saturating_sub(age(stamp)));
}

/// Whether a file that is about to be read cannot be changed through a map without a new stamp.
pub(super) fn is_settled(file: &File, metadata: &Metadata) -> bool {
    writers::next_write_shows(file, age(&Stamp::of(metadata)))
}

/// Keys begin with a hash, so they spread evenly over as many buckets as there are records.
fn bucket(key: &[u8], buckets: usize) -> usize {
    let hash = key.first_chunk().map_or(0, |&start| u64::from_be_bytes(start));
    ((u128::from(hash) * buckets as u128) >> 64) as usize
}

/// Forgets every file, so that the next add reads them all and heals what it can.
pub(crate) fn clear(repository: &Repository) {
    let dir = repository.dir.join(FOLDER);
    for name in disk::list(&dir).unwrap_or_default() {
        // A store that cannot be written to cannot be healed either.
        let _ = repository.disk.remove(&dir.join(name));
    }
}
