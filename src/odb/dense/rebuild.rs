//! Makes the index of a pack from the pack alone.
//!
//! The objects that are stored as plain bytes are hashed first. A tree or a commit contains the ids
//! of the objects that it links to, so it can be hashed only after them, and those are visited
//! depth first.

use std::io::Write;
use std::path::Path;

use super::block::Block;
use super::header::{self, HEADER_LEN};
use super::index::{Contents, Extent, Index};
use super::records::{Directory, Records, Rows};
use super::window::Window;
use super::{DensePack, INDEX_EXTENSION, Parsed, short_ids};
use crate::codec;
use crate::codec::features::SHORT_IDS;
use crate::disk::{self, Access, Content, Disk, HEAP_LIMIT};
use crate::error::{Error, Result};
use crate::object::{HashKind, ObjectId};
use crate::odb::{Cache, Pack};
use crate::workers::{map_on_own_threads, on_own_pool};

/// The size of each thread's cache of the objects that it has just hashed, which are the bases of
/// the next.
const CACHE_BYTES: usize = 16 << 20;

/// Most blocks that are hashed at once. Each holds its streams and a few objects.
const THREADS: usize = 4;

impl Directory for Vec<Extent> {
    fn extent(&self, block: u32) -> Parsed<Extent> {
        self.get(block as usize).cloned().ok_or(codec::Error::Invalid("a record is in no block"))
    }

    fn block_of(&self, record: u32) -> u32 {
        self.partition_point(|extent| extent.records.end <= record) as u32
    }
}

/// Replaces the index of the dense pack at `path`. Follow with `Odb::reopen`.
pub(crate) fn rebuild_index(disk: Disk, path: &Path, hash: HashKind) -> Result<()> {
    let bytes = Window::new(disk::load(path)?);
    header::read(path, &bytes, hash)?;
    save(disk, path, &build(path, &bytes, hash)?)
}

/// Makes an index for a pack that has no usable one. With `keep` it is also saved, if the disk
/// allows.
pub(super) fn replace_lost(
    path: &Path,
    bytes: &Window,
    hash: HashKind,
    keep: bool,
) -> Result<Index> {
    // A packer deletes a pack first and its index second. If the pack has gone too, nothing was
    // lost: the error makes the caller list the packs again.
    path.metadata().map_err(Error::io("read", path))?;
    // The list of packs is locked while a pack is opened, and jobs on the pool may wait for it.
    let index = on_own_pool(|| build(path, bytes, hash))?;
    if keep {
        let _ = save(Disk::following(disk::parent(path)), path, &index);
    }
    Index::parse(Content::Heap(index), hash).map_err(|cause| Error::damaged(path, cause))
}

fn save(disk: Disk, pack: &Path, index: &[u8]) -> Result<()> {
    let (dir, path) = (disk::parent(pack), pack.with_extension(INDEX_EXTENSION));
    let mut file = disk.temp_file(dir, Access::ReadOnly)?;
    file.write_all(index).map_err(Error::io("write", &path))?;
    file.persist(&path)?;
    disk.sync_dir(dir)
}

pub(super) fn build(path: &Path, bytes: &Window, hash: HashKind) -> Result<Vec<u8>> {
    let extents = scan(bytes, hash).map_err(|cause| Error::damaged(path, cause))?;
    let records = Records::new(path, bytes.clone(), extents, hash);
    let blocks: Vec<u32> = (0..records.directory.len() as u32).collect();
    let threads = std::thread::available_parallelism().map_or(1, usize::from).min(THREADS);
    let mut ids = Vec::new();
    for blocks in blocks.chunks(threads) {
        for hashed in map_on_own_threads(blocks, threads, |&block| hash_bytes(&records, block))? {
            ids.try_reserve(hashed.len())
                .map_err(|_| records.damaged("it has too many objects"))?;
            ids.extend(hashed);
        }
    }
    hash_linked(&records, &mut ids)?;
    let mut rows: Vec<(ObjectId, u32)> = ids.into_iter().flatten().zip(0..).collect();
    rows.sort_unstable();
    index_of(&records, &records.directory, &rows, Ids::AsTheHeaderSays)
}

/// How much an index keeps of the ids of trees and commits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ids {
    /// Every id is whole, so that the index can be searched without its pack. A bucket needs that.
    Whole,
    /// Ids are short where they can be, if the pack has the feature bit for that.
    AsTheHeaderSays,
}

impl Ids {
    /// Whether that makes some ids short, in a pack with these `features`.
    fn are_short(self, features: u32) -> bool {
        self != Ids::Whole && features & SHORT_IDS != 0
    }
}

/// The index of a pack whose sorted ids and records are `rows`.
pub(super) fn index_of<D: Directory>(
    records: &Records<D>,
    extents: &[Extent],
    rows: &[(ObjectId, u32)],
    ids: Ids,
) -> Result<Vec<u8>> {
    let Records { bytes, hash, path, .. } = records;
    let is_short = ids.are_short(header::features(bytes));
    let derivable = is_short.then(|| short_ids::derivable(records, extents.len() as u32));
    let derivable = derivable.transpose()?;
    let (checksum, derivable) = (header::trailer(bytes, *hash), derivable.as_deref());
    let contents = Contents { rows, extents, checksum, hash: *hash, derivable };
    contents.to_vec().map_err(Error::io("index", path))
}

impl DensePack {
    /// What [`Pack::index_with`] gives for a dense pack.
    pub(super) fn other_index(&self, ids: Ids) -> Result<Option<Vec<u8>>> {
        if self.index().is_short() == ids.are_short(self.features()) {
            return Ok(None);
        }
        self.check()?;
        let extents = (0..self.blocks()).map(|block| self.extent(block));
        let extents = extents.collect::<Result<Vec<_>>>()?;
        index_of(&self.records, &extents, &self.rows(self.count())?, ids).map(Some)
    }

    /// The ids of the first `count` records, sorted, each with its record.
    pub(super) fn rows(&self, count: u32) -> Result<Vec<(ObjectId, u32)>> {
        let positions = (0..self.count()).filter(|&position| self.record(position) < count);
        let row = |position| Ok((self.exact_id(position)?, self.record(position)));
        let rows = positions.map(row).collect::<Result<Vec<_>>>()?;
        let mut seen = vec![false; count as usize];
        rows.iter().for_each(|&(_, record)| seen[record as usize] = true);
        if rows.len() != seen.len() || seen.contains(&false) || !rows.is_sorted() {
            return Err(self.records.damaged("its index does not give each record one id"));
        }
        Ok(rows)
    }
}

/// Finds every block by going from one header to the next.
fn scan(bytes: &Window, hash: HashKind) -> Parsed<Vec<Extent>> {
    let (mut extents, mut start) = (Vec::new(), HEADER_LEN as u64);
    let end = (bytes.len() - hash.id_len()) as u64;
    while let Some(rest) = bytes.part(start..end).filter(|rest| !rest.is_empty()) {
        let Block { header, stored, .. } = Block::parse(&rest)?;
        extents.push(Extent::after(&extents, stored, header.records, header.parent)?);
        start += stored;
    }
    Ok(extents)
}

/// The ids of a block's records. They are all `None` for a block of trees or commits.
fn hash_bytes(records: &Records<Vec<Extent>>, block: u32) -> Result<Vec<Option<ObjectId>>> {
    let (table, cache) = (records.table(block)?, Cache::new(CACHE_BYTES));
    let no_links = |_| Err(records.damaged("plain bytes have no links"));
    let id = |(place, record)| {
        let Rows::Deltas(_) = table.rows else { return Ok(None) };
        let header = table.describe(place).header;
        let mut hasher = records.hash.object_hasher(header);
        if header.size <= HEAP_LIMIT as u64 {
            hasher.update(&records.read_linking(record, &cache, no_links)?.data);
        } else {
            records.stream(record, &cache, no_links, &mut |part| {
                hasher.update(part);
                Ok(())
            })?;
        }
        Ok(Some(hasher.finish()))
    };
    table.extent.records.clone().enumerate().map(id).collect()
}

/// Fills in the ids of trees and commits. Each is read with a placeholder for any id that is still
/// unknown. If there was one, those objects go on the stack, and it is read again after them.
fn hash_linked(records: &Records<Vec<Extent>>, ids: &mut [Option<ObjectId>]) -> Result<()> {
    let (cache, placeholder) = (Cache::new(0), records.hash.checksum(&[]));
    let mut entered = vec![false; ids.len()];
    // The oldest come last, and link to the fewest that are still unknown.
    let mut pending: Vec<u32> = (0..ids.len() as u32).collect();
    while let Some(&record) = pending.last() {
        let before = pending.len();
        if ids[record as usize].is_some() {
            pending.pop();
            continue;
        }
        let object = records.read(record, &cache, &mut |link| {
            let known =
                ids.get(link as usize).ok_or(codec::Error::Invalid("a link is out of range"))?;
            pending.extend(known.is_none().then_some(link));
            Ok(known.unwrap_or(placeholder))
        })?;
        if pending.len() == before {
            ids[record as usize] = Some(records.hash.object_id(object.kind, &object.data));
        } else if std::mem::replace(&mut entered[record as usize], true) {
            return Err(records.damaged("its links form a cycle"));
        }
    }
    Ok(())
}
