//! Opens a dense pack with its index, and reads objects by position.

use std::ops::Range;
use std::path::{Path, PathBuf};

use super::block::{Block, BlockHeader, TEXT};
use super::chain::Chain;
use super::header::{self, Coder};
use super::index::{Entry, Extent, Index};
use super::records::{Directory, Fetch, Records, Rows, index_damage};
use super::short_ids::Derived;
use super::window::Window;
use super::{INDEX_EXTENSION, Ids, Parsed, layout, rebuild};
use crate::codec::features::OF_TRANSFORMS;
use crate::disk::{self, Content, HEAP_LIMIT};
use crate::error::{Error, Result};
use crate::object::{HashKind, Header, ObjectId};
use crate::odb::{Cache, Object, Pack, PackFormat, Placement, Sink};

/// A pack in the dense format.
pub(crate) struct DensePack {
    pub(super) records: Records<Index>,
    derived: Derived,
    /// The coder that the header names. It is `None` if the header is damaged, or the pack is in a
    /// bucket.
    coder: Option<Coder>,
    /// Whether the index on disk is damaged, and one in memory stands in for it.
    index_is_stand_in: bool,
}

impl Directory for Index {
    fn extent(&self, block: u32) -> Parsed<Extent> {
        Index::extent(self, block)
    }

    fn block_of(&self, record: u32) -> u32 {
        Index::block_of(self, record)
    }
}

impl DensePack {
    /// Opens a pack. If its index is lost or is not one, another is made.
    pub(crate) fn open(path: &Path, hash: HashKind) -> Result<DensePack> {
        let bytes = Window::new(disk::load(path)?);
        let coder = header::read(path, &bytes, hash)?;
        let found = match disk::load(&path.with_extension(INDEX_EXTENSION)) {
            Err(error) if error.is_absent_file() => None,
            index => Some(Index::parse(index?, hash)),
        };
        // If the index names another checksum than the pack ends with, one of the two is damaged.
        // It is the index only if the pack's own checksum holds.
        let fits = |index: &Index| {
            index.pack_checksum() == header::trailer(&bytes, hash) || !hash.trailer_matches(&bytes)
        };
        let (index, index_is_stand_in) = match found {
            Some(Ok(index)) if fits(&index) => (index, false),
            // A lost index is written again. A damaged one stays on disk for `verify` to report,
            // since the disk may be failing.
            _ => (rebuild::replace_lost(path, &bytes, hash, found.is_none())?, found.is_some()),
        };
        Ok(DensePack {
            index_is_stand_in,
            ..DensePack::of(Records::new(path, bytes, index, hash), coder)
        })
    }

    /// A pack and its index from anywhere. `path` names it in errors and places temporary files.
    pub(crate) fn new(path: &Path, pack: Content, index: Content, hash: HashKind) -> Result<Self> {
        let coder = header::read(path, &pack, hash)?;
        let index = Index::parse(index, hash).map_err(|cause| index_damage(path, cause))?;
        Ok(DensePack::of(Records::new(path, Window::new(pack), index, hash), coder))
    }

    /// A pack from anywhere, with an index that is made in memory.
    pub(crate) fn unindexed(path: &Path, pack: Content, hash: HashKind) -> Result<Self> {
        let (coder, bytes) = (header::read(path, &pack, hash)?, Window::new(pack));
        let index = rebuild::replace_lost(path, &bytes, hash, false)?;
        Ok(DensePack::of(Records::new(path, bytes, index, hash), coder))
    }

    fn of(records: Records<Index>, coder: Option<Coder>) -> DensePack {
        DensePack { records, derived: Derived::new(), coder, index_is_stand_in: false }
    }

    /// A pack whose blocks are fetched as they are needed. It can be read, but not checked.
    pub(crate) fn fetching(
        path: &Path,
        fetch: Box<Fetch>,
        index: Content,
        hash: HashKind,
    ) -> Result<Self> {
        let index = Index::parse(index, hash).map_err(|cause| index_damage(path, cause))?;
        let mut records = Records::new(path, Window::empty(), index, hash);
        records.elsewhere = Some(fetch);
        Ok(DensePack::of(records, None))
    }

    pub(crate) fn index_bytes(&self) -> &[u8] {
        self.index().bytes()
    }

    pub(super) fn index(&self) -> &Index {
        &self.records.directory
    }

    pub(crate) fn blocks(&self) -> u32 {
        self.index().blocks
    }

    pub(crate) fn extent(&self, block: u32) -> Result<Extent> {
        self.index().extent(block).map_err(|cause| index_damage(self.path(), cause))
    }

    pub(crate) fn block_header(&self, block: u32) -> Result<BlockHeader> {
        Ok(self.records.block(block)?.1.header)
    }

    pub(crate) fn record(&self, position: u32) -> u32 {
        self.index().record(position)
    }

    pub(crate) fn block_of(&self, record: u32) -> u32 {
        self.index().block_of(record)
    }

    /// The feature bits that a reader needs. They read as 0 for a pack in a bucket, whose header is
    /// not fetched.
    pub(crate) fn features(&self) -> u32 {
        header::features(&self.records.bytes)
    }

    /// Whether any blob may be held opened. If none is, no block need be decoded to find that out.
    fn may_have_opened_blobs(&self) -> bool {
        self.features() & OF_TRANSFORMS != 0
    }

    /// The work of the numeric deltas on the way to a blob.
    pub(crate) fn numeric_work(&self, record: u32) -> Result<u64> {
        Chain::numeric_work(&self.records, record)
    }

    pub(super) fn fetch(&self, range: Range<u64>) -> Result<Window> {
        self.records.fetch(range)
    }

    pub(super) fn position(&self, record: u32) -> Result<u32> {
        self.records.position(record)
    }

    /// Decodes a whole block now, so that the threads which then share out its objects do not all
    /// wait for one of them to do it.
    pub(crate) fn prepare(&self, block: u32, heap_limit: usize) -> Result<()> {
        let table = self.records.table(block)?;
        let len = table.block.header.len(TEXT);
        if matches!(table.rows, Rows::Deltas(_)) && len <= HEAP_LIMIT as u64 {
            self.records.start_of(&table, TEXT, len, heap_limit)?;
        }
        Ok(())
    }

    /// The objects of one block, each after its base.
    pub(crate) fn block_layout(&self, block: u32) -> Result<Vec<Placement>> {
        layout::of_block(self, block)
    }

    fn id_of(&self, record: u32) -> Result<ObjectId> {
        self.exact_id(self.position(record)?)
    }

    /// The first position whose id may be `id` or greater. Also returns whether the index has only
    /// the start of that id, and it matches `id` so far.
    fn search(&self, id: &ObjectId) -> (u32, bool) {
        let (index, at) = (self.index(), self.index().lower_bound(id));
        let is_short = index.is_short()
            && at < index.count
            && matches!(index.entry(at), Entry::Short(start) if index.start_alike(&start, id));
        (at, is_short)
    }

    /// Checks that the blocks are where the index says, fill the pack, and pass their CRCs.
    fn check_blocks(&self) -> Result<()> {
        let mut ends = (header::HEADER_LEN as u64, 0);
        for number in 0..self.blocks() {
            let (extent, block): (_, Block) = self.records.block(number)?;
            block.check().map_err(|cause| self.records.damaged_block(&extent, cause))?;
            ends = (extent.bytes.end, extent.records.end);
        }
        let body = self.records.bytes.len() - self.records.hash.id_len();
        if ends != (body as u64, self.count()) {
            return Err(index_damage(self.path(), "it leaves out part of the pack"));
        }
        Ok(())
    }
}

impl Pack for DensePack {
    fn path(&self) -> &Path {
        &self.records.path
    }

    fn files(&self) -> Vec<PathBuf> {
        vec![self.path().to_owned(), self.path().with_extension(INDEX_EXTENSION)]
    }

    fn stored_bytes(&self) -> u64 {
        self.records.bytes.len() as u64 + self.index().bytes().len() as u64
    }

    fn count(&self) -> u32 {
        self.index().count
    }

    fn id(&self, position: u32) -> ObjectId {
        self.exact_id(position).unwrap_or_else(|_| self.index().entry(position).known())
    }

    fn exact_id(&self, position: u32) -> Result<ObjectId> {
        self.derived.id(&self.records, position)
    }

    fn lower_bound(&self, id: &ObjectId) -> u32 {
        let (at, is_short) = self.search(id);
        at + u32::from(is_short && self.exact_id(at).is_ok_and(|exact| exact < *id))
    }

    fn find(&self, id: &ObjectId) -> Option<u32> {
        let at = Some(self.index().lower_bound(id)).filter(|&at| at < self.count())?;
        let is_there = match self.index().entry(at) {
            Entry::Whole(whole) => whole == *id,
            Entry::Short(start) => {
                self.index().start_alike(&start, id) && self.exact_id(at).ok() == Some(*id)
            }
        };
        is_there.then_some(at)
    }

    fn check_search(&self, lowest: &ObjectId, wanted: &dyn Fn(&ObjectId) -> bool) -> Result<()> {
        let (at, is_short) = self.search(lowest);
        let may_be_wanted = || at < self.count() && wanted(&self.index().entry(at).known());
        if is_short || may_be_wanted() { self.exact_id(at).map(drop) } else { Ok(()) }
    }

    fn header(&self, position: u32) -> Result<Header> {
        let (table, place) = self.records.locate(self.record(position))?;
        Ok(table.describe(place).header)
    }

    fn read(&self, position: u32, cache: &Cache) -> Result<Object> {
        self.records.read_linking(self.record(position), cache, |record| self.id_of(record))
    }

    fn stream(&self, position: u32, cache: &Cache, sink: &mut Sink<'_>) -> Result<()> {
        self.records.stream(self.record(position), cache, |record| self.id_of(record), sink)
    }

    fn stored_size(&self, position: u32) -> Result<u64> {
        let (table, place) = self.records.locate(self.record(position))?;
        Ok(table.share(place))
    }

    fn layout(&self) -> Result<Vec<Placement>> {
        layout::of_pack(self)
    }

    fn check_index(&self) -> Result<()> {
        if !self.records.hash.trailer_matches(self.index().bytes()) {
            return Err(index_damage(self.path(), "its checksum does not match"));
        }
        Ok(())
    }

    fn check(&self) -> Result<()> {
        self.check_index()?;
        let Records { bytes, hash, .. } = &self.records;
        if !hash.trailer_matches(bytes) {
            return Err(Error::damaged(self.path(), "its checksum does not match"));
        }
        if self.index_is_stand_in {
            return Err(index_damage(self.path(), "it is not the index of its pack"));
        }
        if self.index().pack_checksum() != header::trailer(bytes, *hash) {
            return Err(index_damage(self.path(), "it was made for another pack"));
        }
        self.check_blocks()
    }

    fn local_format(&self) -> Option<PackFormat> {
        let is_max = self.coder == Some(Coder::Mixing);
        Some(if is_max { PackFormat::Max } else { PackFormat::Dense })
    }

    fn bytes_of(&self, object: &Placement) -> Result<Option<Range<u64>>> {
        Ok(Some(self.extent(self.block_of(self.record(object.position)))?.bytes))
    }

    fn has_stand_in_index(&self) -> bool {
        self.index_is_stand_in
    }

    fn index_with(&self, ids: Ids) -> Result<Option<Vec<u8>>> {
        self.other_index(ids)
    }

    fn opened_size(&self, position: u32) -> Result<Option<u64>> {
        if !self.may_have_opened_blobs() {
            return Ok(None);
        }
        let (table, place) = self.records.locate(self.record(position))?;
        Ok(table.opened(place).map(|(_, size)| size))
    }

    fn read_opened(&self, position: u32, cache: &Cache) -> Result<Option<Object>> {
        if !self.may_have_opened_blobs() {
            return Ok(None);
        }
        let record = self.record(position);
        let (table, place) = self.records.locate(record)?;
        let opened = table.opened(place);
        opened.map(|_| Chain::walk(&self.records, table, record, cache)?.read(cache)).transpose()
    }

    fn as_dense(&self) -> Option<&DensePack> {
        Some(self)
    }
}
