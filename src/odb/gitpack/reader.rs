//! Opens a pack with its index, and finds entries in it.
//!
//! ```text
//! pack = "PACK", version 2 or 3, count, entry*, hash of everything before
//! ```

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use super::HEADER_LEN;
use super::deep::DeepChains;
use super::entry::{Entry, Form};
use super::index::Index;
use crate::codec::delta::Instructions;
use crate::disk::{self, Content, Slice};
use crate::error::{Error, Result};
use crate::object::{HashKind, Header, ObjectId};
use crate::odb::cache::{Cache, Owner};
use crate::odb::pack::{Object, Pack, Placement, Sink};
use crate::odb::{PackFormat, Ranged, limits, zlib};

/// A pack in Git's format.
pub(crate) struct GitPack {
    path: PathBuf,
    bytes: Arc<Content>,
    pub index: Index,
    pub(super) hash: HashKind,
    pub(super) owner: Owner,
    /// Each entry's offset and position, by offset. Made when first needed.
    by_offset: OnceLock<Vec<(u64, u32)>>,
    /// The offsets of entries whose chains were refused as cycles or too deep, so that such a chain
    /// is not walked again for each of its links.
    pub(super) endless: OnceLock<Mutex<foldhash::HashSet<u64>>>,
    pub(super) deep: DeepChains,
}

impl GitPack {
    pub(crate) fn open(path: &Path, index_path: &Path, hash: HashKind) -> Result<GitPack> {
        let index = Index::parse(index_path, disk::load(index_path)?, hash)?;
        GitPack::new(path, disk::load(path)?, index, hash)
    }

    /// Opens a pack from its bytes. Its header and checksum are not looked at, so that the objects
    /// can be read even if those are damaged.
    pub(crate) fn new(path: &Path, bytes: Content, index: Index, hash: HashKind) -> Result<Self> {
        if bytes.len() < HEADER_LEN + hash.id_len() {
            return Err(Error::damaged(path, "it ends early"));
        }
        let (owner, by_offset) = (Owner::unique(), OnceLock::new());
        Ok(GitPack {
            path: path.to_owned(),
            bytes: Arc::new(bytes),
            index,
            hash,
            owner,
            by_offset,
            endless: OnceLock::new(),
            deep: DeepChains::default(),
        })
    }

    /// Everything but the final checksum.
    pub(crate) fn body(&self) -> &[u8] {
        &self.bytes[..self.bytes.len() - self.hash.id_len()]
    }

    /// Some of the pack's bytes, which stay readable when the pack is closed.
    pub(super) fn slice(&self, range: Range<usize>) -> Slice {
        Slice { content: Arc::clone(&self.bytes), range }
    }

    /// The entry at `offset`, and the rest of the pack from its zlib stream on.
    #[inline(always)]
    pub(crate) fn entry(&self, offset: u64) -> Result<(Entry, &[u8])> {
        let start = usize::try_from(offset).ok().filter(|&start| start >= HEADER_LEN);
        let bytes = start.and_then(|start| self.bytes.get(start..)).unwrap_or_default();
        match Entry::parse(bytes, offset, self.hash) {
            Some(entry) => Ok((entry, &bytes[entry.header_len..])),
            None => Err(self.no_entry(offset)),
        }
    }

    #[cold]
    fn no_entry(&self, offset: u64) -> Error {
        self.damaged(format!("there is no entry at offset {offset}"))
    }

    /// The offset of the entry that one of this form is a delta against.
    #[inline]
    pub(super) fn base_offset(&self, form: Form) -> Result<Option<u64>> {
        match form {
            Form::Whole(_) => Ok(None),
            Form::DeltaAt(offset) => Ok(Some(offset)),
            Form::DeltaOf(id) => match self.find(&id) {
                Some(position) => self.index.offset(position).map(Some),
                None => Err(self.damaged(format!("the base {id} is not in the pack"))),
            },
        }
    }

    /// The size of the object that an entry yields.
    pub(super) fn object_size(&self, entry: Entry, stream: &[u8]) -> Result<u64> {
        limits::check_size(entry.size, stream.len()).map_err(|cause| self.damaged(cause))?;
        if let Form::Whole(_) = entry.form {
            return Ok(entry.size);
        }
        let mut sizes = [0; 20];
        let delta = Instructions::new(zlib::peek(&self.path, stream, &mut sizes)?);
        let size = delta.map_err(|cause| self.damaged(cause))?.target_size;
        limits::check_size(size, usize::MAX).map_err(|cause| self.damaged(cause))?;
        Ok(size)
    }

    /// Each entry's offset and position, in the order of the file.
    pub(crate) fn by_offset(&self) -> Result<&[(u64, u32)]> {
        if let Some(entries) = self.by_offset.get() {
            return Ok(entries);
        }
        let entries =
            (0..self.count()).map(|position| Ok((self.index.offset(position)?, position)));
        let mut entries = entries.collect::<Result<Vec<_>>>()?;
        entries.sort_unstable();
        Ok(self.by_offset.get_or_init(|| entries))
    }

    /// The bytes of the entry at a place in [`GitPack::by_offset`].
    pub(crate) fn entry_bytes(&self, place: usize) -> Result<&[u8]> {
        let entries = self.by_offset()?;
        let end = entries.get(place + 1).map_or(self.body().len() as u64, |next| next.0);
        let bytes = self.body().get(entries[place].0 as usize..end as usize);
        bytes.ok_or_else(|| self.damaged("an entry lies past its end"))
    }

    /// The place in [`GitPack::by_offset`] of the entry at `offset`.
    pub(super) fn place(&self, offset: u64) -> Result<usize> {
        let place = self.by_offset()?.binary_search_by_key(&offset, |entry| entry.0);
        place.map_err(|_| self.no_entry(offset))
    }

    /// Checks the CRC of the entry at a place in [`GitPack::by_offset`], and returns it.
    pub(super) fn check_entry(&self, place: usize) -> Result<u32> {
        let (offset, position) = self.by_offset()?[place];
        let crc = crc32fast::hash(self.entry_bytes(place)?);
        if self.index.crc(position).is_some_and(|known| known != crc) {
            return Err(self.damaged(format!("the entry at offset {offset} fails its CRC")));
        }
        Ok(crc)
    }

    pub(super) fn damaged(&self, cause: impl ToString) -> Error {
        Error::damaged(&self.path, cause)
    }
}

impl Pack for GitPack {
    fn path(&self) -> &Path {
        &self.path
    }

    fn files(&self) -> Vec<PathBuf> {
        ["idx", "pack", "rev", "bitmap"].map(|ending| self.path.with_extension(ending)).into()
    }

    fn stored_bytes(&self) -> u64 {
        self.bytes.len() as u64 + self.index.size()
    }

    fn count(&self) -> u32 {
        self.index.count()
    }

    fn id(&self, position: u32) -> ObjectId {
        self.index.id(position)
    }

    fn lower_bound(&self, id: &ObjectId) -> u32 {
        self.index.lower_bound(id)
    }

    fn header(&self, position: u32) -> Result<Header> {
        let offset = self.index.offset(position)?;
        let (entry, stream) = self.entry(offset)?;
        Ok(Header { kind: self.kind(offset)?, size: self.object_size(entry, stream)? })
    }

    fn read(&self, position: u32, cache: &Cache) -> Result<Object> {
        self.read_at(self.index.offset(position)?, cache, u64::MAX)
    }

    fn read_up_to(&self, position: u32, cache: &Cache, limit: u64) -> Result<Option<Object>> {
        // An object's size is inside its compressed delta, which takes time to look up. So just try
        // the read, and look at the size only if that fails.
        let offset = self.index.offset(position)?;
        if let Ok(object) = self.read_at(offset, cache, limit) {
            return Ok((object.header().size <= limit).then_some(object));
        }
        let (entry, stream) = self.entry(offset)?;
        (self.object_size(entry, stream)? <= limit).then(|| self.read(position, cache)).transpose()
    }

    fn stream(&self, position: u32, cache: &Cache, sink: &mut Sink<'_>) -> Result<()> {
        match self.open_patched(position)? {
            Some(mut patched) => patched.stream_from(0, sink),
            None => self.chain(self.index.offset(position)?)?.stream(cache, sink),
        }
    }

    fn ranged(&self, position: u32) -> Result<Option<Box<dyn Ranged>>> {
        Ok(self.open_patched(position)?.map(|patched| Box::new(patched) as _))
    }

    /// A zlib stream is checked only at its end, so the CRC of each entry in the chain is compared.
    fn check_before_streaming(&self, position: u32) -> Result<()> {
        self.index.check()?;
        let chain = self.chain(self.index.offset(position)?)?;
        chain.offsets().try_for_each(|offset| self.check_entry(self.place(offset)?).map(drop))
    }

    fn stored_size(&self, position: u32) -> Result<u64> {
        let key = (self.index.offset(position)?, position);
        let place = self.by_offset()?.partition_point(|&entry| entry < key);
        Ok(self.entry_bytes(place)?.len() as u64)
    }

    fn layout(&self) -> Result<Vec<Placement>> {
        super::layout::layout(self)
    }

    fn check_index(&self) -> Result<()> {
        self.index.check()
    }

    fn check(&self) -> Result<()> {
        self.index.check()?;
        if !self.hash.trailer_matches(&self.bytes) {
            return Err(self.damaged("its checksum does not match"));
        }
        let count = self.count().to_be_bytes();
        if !matches!(self.bytes[..8], [b'P', b'A', b'C', b'K', 0, 0, 0, 2 | 3]) {
            return Err(self.damaged("it is not a pack of version 2"));
        }
        if self.bytes[8..12] != count || !self.bytes.ends_with(self.index.pack_checksum()) {
            return Err(Error::damaged(self.index.path(), "it was made for another pack"));
        }
        (0..self.by_offset()?.len()).try_for_each(|place| self.check_entry(place).map(drop))
    }

    fn local_format(&self) -> Option<PackFormat> {
        Some(PackFormat::Git)
    }

    fn bytes_of(&self, object: &Placement) -> Result<Option<Range<u64>>> {
        let start = self.index.offset(object.position)?;
        Ok(Some(start..start + object.stored))
    }

    fn as_git(&self) -> Option<&GitPack> {
        Some(self)
    }
}
