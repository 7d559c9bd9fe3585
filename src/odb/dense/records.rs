//! Reads objects by record: fetches blocks, decodes them, and keeps the recent ones.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};

use super::block::{Block, Form, STREAMS, TEXT};
use super::block_cache::BlockCache;
use super::chain::Chain;
use super::commits::Commits;
use super::deltas::Deltas;
use super::index::{Extent, Index};
use super::links::FindId;
use super::trees::Trees;
use super::window::Window;
use super::{INDEX_EXTENSION, Parsed, numeric, require};
use crate::codec;
use crate::codec::transform::Joiner;
use crate::disk::{Content, HEAP_LIMIT};
use crate::error::{Error, Result};
use crate::object::{HashKind, Header, ObjectId};
use crate::odb::{Cache, Object, Owner, Sink};

/// The sizes of the caches for parsed blocks, for their decoded streams, and for checkpoints. Reads
/// in any order are fast as long as a pack's decoded streams fit. Past that, each read may have to
/// decode a block.
const TABLE_BYTES: usize = 32 << 20;
const TEXT_BYTES: usize = 64 << 20;
const CHECKPOINT_BYTES: usize = 32 << 20;
/// The size of the cache for the rebuilt members of opened files.
const MEMBER_BYTES: usize = 16 << 20;

/// For the cache, this many bytes in a temporary file count as one byte on the heap.
const FILE_DISCOUNT: usize = 128;

/// Knows where the blocks of a pack lie. It is the index, or a plain list while an index is being
/// made.
pub(super) trait Directory: Sync {
    fn extent(&self, block: u32) -> Parsed<Extent>;

    /// The block that holds a record, or the number of blocks.
    fn block_of(&self, record: u32) -> u32;
}

/// Fetches a range of a pack that is in a bucket. Returns some content, and where in it that range
/// lies.
pub(crate) type Fetch = dyn Fn(Range<u64>) -> Result<(Arc<Content>, Range<usize>)> + Send + Sync;

/// The records of a pack, with the caches for reading them.
pub(super) struct Records<D> {
    pub path: PathBuf,
    pub bytes: Window,
    /// For a pack in a bucket, the way to fetch its bytes. `bytes` is then empty.
    pub elsewhere: Option<Box<Fetch>>,
    pub directory: D,
    pub hash: HashKind,
    pub owner: Owner,
    pub checkpoints: Cache,
    /// Whether a chain of deltas has been read before. Checkpoints are kept only from the second
    /// on, since a process that reads one object has no use for them.
    pub has_read_a_chain: AtomicBool,
    pub joiner: Joiner,
    tables: BlockCache<Arc<Table>>,
    /// The decoded starts of streams, by block and stream.
    texts: BlockCache<Window>,
}

/// A block whose records have been parsed. A record's *place* is its index within the block.
pub(super) struct Table {
    pub number: u32,
    pub extent: Extent,
    pub block: Block,
    pub rows: Rows,
    /// For each record, the sum of the weights of those before it, and last the sum of all.
    weights: OnceLock<Vec<u64>>,
}

pub(super) enum Rows {
    Deltas(Deltas),
    Trees(Trees),
    Commits(Commits),
}

/// What a block says of one record.
pub(super) struct Description {
    pub header: Header,
    pub base: Option<u32>,
    /// A measure of what the record puts into the block's streams.
    weight: u64,
}

impl Table {
    pub(super) fn describe(&self, place: usize) -> Description {
        let (size, base, weight) = match &self.rows {
            Rows::Deltas(deltas) => {
                let row = &deltas.rows[place];
                let size = row.original.unwrap_or(row.size);
                (size, row.base, 1 + row.literals.end - row.literals.start + 8 * row.copies)
            }
            Rows::Trees(trees) => {
                let (size, base, weight) = trees.describe(place);
                (size, base.map(|base| self.extent.records.start + base), weight)
            }
            Rows::Commits(commits) => {
                let (size, weight) = commits.describe(place);
                (size, None, weight)
            }
        };
        Description { header: Header { kind: self.block.header.form.kind(), size }, base, weight }
    }

    /// The records that a tree or a commit links to.
    pub(super) fn links(&self, place: usize) -> Vec<u32> {
        match &self.rows {
            Rows::Trees(trees) => trees.links(place).collect(),
            Rows::Commits(commits) => commits.links(place).collect(),
            _ => Vec::new(),
        }
    }

    /// If a record holds an opened form, the size of the blob and the size of that form.
    pub(super) fn opened(&self, place: usize) -> Option<(u64, u64)> {
        let Rows::Deltas(deltas) = &self.rows else { return None };
        let row = &deltas.rows[place];
        Some((row.original?, row.size))
    }

    /// The bytes of the compressed block that are put down to one record, in proportion to its
    /// weight.
    pub(super) fn share(&self, place: usize) -> u64 {
        let count = self.extent.records.len();
        let weights = self.weights.get_or_init(|| {
            let mut sums = vec![0];
            (0..count).for_each(|at| sums.push(sums[at] + self.describe(at).weight.max(1)));
            sums
        });
        let before = |place: usize| {
            u128::from(self.block.stored) * u128::from(weights[place]) / u128::from(weights[count])
        };
        (before(place + 1) - before(place)) as u64
    }
}

impl<D: Directory> Records<D> {
    pub(super) fn new(path: &Path, bytes: Window, directory: D, hash: HashKind) -> Self {
        Records {
            path: path.to_owned(),
            bytes,
            elsewhere: None,
            directory,
            hash,
            owner: Owner::unique(),
            checkpoints: Cache::new(CHECKPOINT_BYTES),
            has_read_a_chain: AtomicBool::new(false),
            joiner: Joiner::new(MEMBER_BYTES),
            tables: BlockCache::new(TABLE_BYTES),
            texts: BlockCache::new(TEXT_BYTES),
        }
    }

    /// A range of the pack's bytes, whether the pack is on this machine or in a bucket.
    pub(super) fn fetch(&self, range: Range<u64>) -> Result<Window> {
        if let Some(fetch) = &self.elsewhere {
            return fetch(range).map(|(content, range)| Window { content, range });
        }
        self.bytes.part(range).ok_or_else(|| self.damaged("a block lies past its end"))
    }

    /// Reads the header of a block, and checks that it agrees with the directory.
    pub(super) fn block(&self, number: u32) -> Result<(Extent, Block)> {
        let extent = self.directory.extent(number).map_err(|cause| self.damaged(cause))?;
        let block = Block::parse(&self.fetch(extent.bytes.clone())?).and_then(|block| {
            let listed = (extent.records.len(), extent.parent.map_or(0, |parent| number - parent));
            let agrees = listed == (block.header.records as usize, block.header.parent)
                && block.stored == extent.bytes.end - extent.bytes.start;
            require(agrees, "it is not as the index says").map(|()| block)
        });
        let block = block.map_err(|cause| self.damaged_block(&extent, cause))?;
        Ok((extent, block))
    }

    /// A block with its records parsed, from the cache if it is there.
    pub(super) fn table(&self, number: u32) -> Result<Arc<Table>> {
        let load = |_| {
            let (extent, block) = self.block(number)?;
            let rows = self.parse(&extent, &block)?;
            let weight = match &rows {
                Rows::Deltas(deltas) => deltas.heap_bytes(),
                Rows::Trees(trees) => trees.heap_bytes(),
                Rows::Commits(commits) => commits.heap_bytes(),
            };
            Ok((Arc::new(Table { number, extent, block, rows, weights: OnceLock::new() }), weight))
        };
        self.tables.get(number.into(), |_| true, load)
    }

    fn parse(&self, extent: &Extent, block: &Block) -> Result<Rows> {
        let stream = |stream| block.stream(stream, &self.path);
        let all =
            || Ok::<_, Error>([stream(0)?, stream(1)?, stream(2)?, stream(3)?, stream(TEXT)?]);
        let records = (extent.records.start, block.header.records);
        let rows = match block.header.form {
            form @ (Form::Deltas(_) | Form::Opened) => {
                let numbers = [stream(0)?, stream(1)?, stream(2)?, stream(3)?];
                Deltas::parse(records, numbers, block.header.len(TEXT), form == Form::Opened)
                    .map(Rows::Deltas)
            }
            Form::Numeric => {
                numeric::parse(records.0, &block.header, &stream(0)?).map(Rows::Deltas)
            }
            Form::Trees => Trees::parse(records.1, all()?, self.hash).map(Rows::Trees),
            Form::Commits => Commits::parse(records, all()?, self.hash).map(Rows::Commits),
        };
        rows.map_err(|cause| self.damaged_block(extent, cause))
    }

    /// The table that has a record, and its place there.
    pub(super) fn locate(&self, record: u32) -> Result<(Arc<Table>, usize)> {
        let table = self.table(self.directory.block_of(record))?;
        if !table.extent.records.contains(&record) {
            return Err(self.damaged("a record is in no block"));
        }
        let place = (record - table.extent.records.start) as usize;
        Ok((table, place))
    }

    /// At least the first `wanted` bytes of a stream. If that is more than `heap`, they go to a
    /// temporary file.
    ///
    /// The newest versions come first in a block, so a first read decodes only as far as it must.
    /// If a later read needs more, the whole stream is decoded.
    pub(super) fn start_of(
        &self,
        table: &Table,
        stream: usize,
        wanted: u64,
        heap: usize,
    ) -> Result<Window> {
        let load = |again: bool| {
            let (len, slow) = (table.block.header.len(stream), table.block.is_slow(stream));
            let wanted = if again || (!slow && wanted > len / 2) { len } else { wanted };
            // A stream that is slow to decode must not push another such stream out of the cache.
            // If there is no room, it goes to a file.
            let heap = if slow { heap.min(self.texts.room()) } else { heap };
            let text = table.block.stream_start(stream, wanted, heap, &self.path)?;
            let weight = text.heap_bytes().max(text.len() / FILE_DISCOUNT).min(HEAP_LIMIT);
            Ok((text, weight))
        };
        let key = u64::from(table.number) * STREAMS as u64 + stream as u64;
        self.texts.get(key, |text| text.len() as u64 >= wanted, load)
    }

    /// As [`Records::read`], for a `find` that fails with the store's errors and not the codec's.
    pub(super) fn read_linking(
        &self,
        record: u32,
        cache: &Cache,
        mut find: impl FnMut(u32) -> Result<ObjectId>,
    ) -> Result<Object> {
        let mut failure = None;
        let read = self.read(record, cache, &mut |link| {
            find(link).map_err(|error| {
                failure = Some(error);
                codec::Error::Invalid("a link has no id")
            })
        });
        failure.map_or(read, Err)
    }

    /// The object of a record. `find` gives the id of each record that a tree or a commit links to.
    pub(super) fn read(&self, record: u32, cache: &Cache, find: &mut FindId<'_>) -> Result<Object> {
        let (table, place) = self.locate(record)?;
        let content = match &table.rows {
            Rows::Deltas(_) => {
                let opened = table.opened(place);
                let bytes = Chain::walk(self, table, record, cache)?.read(cache)?;
                let Some((size, _)) = opened else { return Ok(bytes) };
                return self.joined(&bytes, size, cache);
            }
            Rows::Trees(trees) => trees.read(place, find),
            Rows::Commits(commits) => commits.read(place, find),
        };
        let content = content.map_err(|cause| self.damaged_block(&table.extent, cause))?;
        Ok(Object::new(table.block.header.form.kind(), Content::Heap(content)))
    }

    pub(super) fn stream(
        &self,
        record: u32,
        cache: &Cache,
        find: impl FnMut(u32) -> Result<ObjectId>,
        sink: &mut Sink<'_>,
    ) -> Result<()> {
        let (table, place) = self.locate(record)?;
        if let Some((size, _)) = table.opened(place) {
            let opened = Chain::walk(self, table, record, cache)?.read(cache)?;
            return self.join(&opened, size, cache, sink);
        }
        match table.rows {
            Rows::Deltas(_) => Chain::walk(self, table, record, cache)?.stream(sink),
            _ => sink(&self.read_linking(record, cache, find)?.data),
        }
    }

    pub(super) fn damaged(&self, cause: impl ToString) -> Error {
        Error::damaged(&self.path, cause)
    }

    pub(super) fn index_damage(&self, cause: impl ToString) -> Error {
        index_damage(&self.path, cause)
    }

    pub(super) fn damaged_block(&self, extent: &Extent, cause: impl std::fmt::Display) -> Error {
        self.damaged(format!("in the block at offset {}, {cause}", extent.bytes.start))
    }
}

impl Records<Index> {
    /// The row of the index that has a record.
    pub(super) fn position(&self, record: u32) -> Result<u32> {
        self.directory.position(record).map_err(|cause| self.index_damage(cause))
    }
}

pub(super) fn index_damage(pack: &Path, cause: impl ToString) -> Error {
    Error::damaged(&pack.with_extension(INDEX_EXTENSION), cause)
}
