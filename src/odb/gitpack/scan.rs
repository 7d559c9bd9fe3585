//! Reads a pack without its index: to make one, or to save what is left of a damaged pack.
//!
//! Entries are found by inflating one after another. After a damaged entry, every later offset is
//! tried until one starts a stream that passes its checksum. The objects are then rebuilt, starting
//! from the whole ones.

use std::io::Write;
use std::path::Path;

use foldhash::HashMap;

use super::entry::{Entry, Form};
use super::index::{self, Row};
use super::{Chain, GitPack, HEADER_LEN};
use crate::codec::{self, delta};
use crate::disk::{self, Access, Disk, HEAP_LIMIT, Spool};
use crate::error::{Error, Result};
use crate::object::{HashKind, IdMap, ObjectId};
use crate::odb::{Cache, Object, Owner, Pack, limits, zlib};
use crate::sort;

/// The size of the cache for bases that are needed again.
const CACHE_BYTES: usize = 64 << 20;

/// An entry whose zlib stream inflates and passes its checksum.
struct SoundEntry<'a> {
    offset: u64,
    bytes: &'a [u8],
    form: Form,
}

/// Writes the index of the pack at `path`, which must be sound. Follow with `Odb::reopen`.
pub(crate) fn rebuild_index(disk: Disk, path: &Path, hash: HashKind) -> Result<()> {
    let (dir, index_path) = (disk::parent(path), path.with_extension("idx"));
    let index = build_index(path, &disk::load(path)?, hash)?;
    let mut file = disk.temp_file(dir, Access::ReadOnly)?;
    file.write_all(&index).map_err(Error::io("write", &index_path))?;
    file.persist(&index_path)?;
    disk.sync_dir(dir)
}

/// The index of a sound pack.
pub(crate) fn build_index(path: &Path, pack: &[u8], hash: HashKind) -> Result<Vec<u8>> {
    if pack.len() < HEADER_LEN + hash.id_len() || !hash.trailer_matches(pack) {
        return Err(Error::damaged(path, "its checksum does not match"));
    }
    let mut rows = Vec::new();
    scan(path, pack, hash, &mut |row, _| {
        rows.push(row);
        Ok(())
    })?;
    if pack[8..HEADER_LEN] != (rows.len() as u32).to_be_bytes() {
        return Err(Error::damaged(path, "some of its entries cannot be read"));
    }
    sort::by_key(&mut rows, |row| (row.id, row.offset));
    let checksum = ObjectId::new(&pack[pack.len() - hash.id_len()..]);
    let mut index = Vec::new();
    index::write(&rows, &checksum, hash, &mut index).map_err(Error::io("index", path))?;
    Ok(index)
}

/// Visits every object that can be rebuilt from `pack`, each after its base.
pub(crate) fn scan(
    path: &Path,
    pack: &[u8],
    hash: HashKind,
    visit: &mut dyn FnMut(Row, Object) -> Result<()>,
) -> Result<()> {
    let entries = find_entries(path, pack, hash);
    // The deltas that are waiting for each base, and a stack of entries to visit with their depths.
    let mut by_offset: HashMap<u64, Vec<usize>> = HashMap::default();
    let mut by_id: IdMap<Vec<usize>> = IdMap::default();
    let mut pending = Vec::new();
    for (place, entry) in entries.iter().enumerate().rev() {
        match entry.form {
            Form::Whole(_) => pending.push((place, 0)),
            Form::DeltaAt(base) => by_offset.entry(base).or_default().push(place),
            Form::DeltaOf(base) => by_id.entry(base).or_default().push(place),
        }
    }
    let (owner, cache) = (Owner::unique(), Cache::new(CACHE_BYTES));
    let mut chain: Vec<&SoundEntry<'_>> = Vec::new();
    while let Some((place, depth)) = pending.pop() {
        let entry = &entries[place];
        chain.truncate(depth);
        chain.push(entry);
        let links = chain.iter().rev().map(|link| (link.offset, link.bytes));
        let object = match Chain::of_entries(path, owner, hash, links)?.read(&cache) {
            Err(error) if error.is_damage() => continue,
            object => object?,
        };
        let id = hash.object_id(object.kind, &object.data);
        visit(Row { id, offset: entry.offset, crc: crc32fast::hash(entry.bytes) }, object)?;
        let deltas = by_offset.remove(&entry.offset).into_iter().chain(by_id.remove(&id));
        pending.extend(deltas.flatten().map(|delta| (delta, depth + 1)));
    }
    Ok(())
}

impl GitPack {
    /// Reads an object from its own entry, but gets any base from `read`. That lets a repair use a
    /// sound copy of a base whose entry in this pack is damaged.
    pub(crate) fn read_on(
        &self,
        position: u32,
        read: impl FnOnce(ObjectId) -> Result<Object>,
    ) -> Result<Object> {
        let (entry, stream) = self.entry(self.index.offset(position)?)?;
        let content = zlib::inflate(self.path(), stream, 0, entry.size, HEAP_LIMIT)?.0;
        let base = read(match entry.form {
            Form::Whole(kind) => return Ok(Object::new(kind, content)),
            Form::DeltaOf(base) => base,
            Form::DeltaAt(offset) => {
                let entries = self.by_offset()?;
                let place = entries.binary_search_by_key(&offset, |entry| entry.0);
                self.id(entries[place.map_err(|_| self.damaged("a base is not an entry"))?].1)
            }
        })?;
        let limit = limits::expansion_limit((base.data.len() + content.len()) as u64);
        if self.object_size(entry, stream)? > limit {
            return Err(self.damaged(codec::Error::TooLarge { limit }));
        }
        let mut target = Spool::new(disk::parent(self.path()), HEAP_LIMIT);
        for part in delta::slices(&base.data, &content).map_err(|cause| self.damaged(cause))? {
            target.append(part.map_err(|cause| self.damaged(cause))?)?;
        }
        Ok(Object::new(base.kind, target.finish()?))
    }
}

/// The bases that the deltas of a pack name by id.
pub(super) fn bases_by_id(path: &Path, pack: &[u8], hash: HashKind) -> Vec<ObjectId> {
    let forms = find_entries(path, pack, hash).into_iter().map(|entry| entry.form);
    forms
        .filter_map(|form| if let Form::DeltaOf(base) = form { Some(base) } else { None })
        .collect()
}

fn find_entries<'a>(path: &Path, pack: &'a [u8], hash: HashKind) -> Vec<SoundEntry<'a>> {
    let (mut entries, mut offset, mut scratch) = (Vec::new(), HEADER_LEN, Vec::new());
    while let Some(rest) = pack.get(offset..) {
        let found = Entry::parse(rest, offset as u64, hash).and_then(|entry| {
            let stream = &rest[entry.header_len..];
            // The first byte of a zlib stream names its method. Testing it rules out most offsets
            // cheaply.
            stream.first().filter(|&first| first & 0x8f == 8)?;
            scratch.clear();
            let end = if entry.size <= HEAP_LIMIT as u64 {
                zlib::inflate_into(path, stream, entry.size as usize, &mut scratch)
            } else {
                zlib::stream(path, stream, 0, entry.size, &mut |_| Ok(()))
            };
            let bytes = &rest[..entry.header_len + end.ok()?.used];
            Some(SoundEntry { offset: offset as u64, bytes, form: entry.form })
        });
        offset += found.as_ref().map_or(1, |entry| entry.bytes.len());
        entries.extend(found);
    }
    entries
}
