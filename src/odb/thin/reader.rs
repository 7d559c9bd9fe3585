//! One thin pack: its head, which is in memory, and its streams, which are fetched by range.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::{Bases, Entry, Head, Link};
use crate::disk::{Ranges, Slice};
use crate::error::{Error, Result};
use crate::object::{HashKind, Header, IdMap, ObjectId};
use crate::odb::{Cache, Object, Pack, Placement};
use crate::sort;

/// A thin pack on its own, which cannot rebuild an object without its [`Bases`].
pub(crate) struct ThinFile {
    pub path: PathBuf,
    pub head: Head,
    /// The hash of the head, which stands for the whole pack.
    pub checksum: ObjectId,
    pub bytes: Arc<dyn Ranges>,
    hash: HashKind,
    /// Where each entry's stream starts, and where the last ends.
    offsets: Vec<u64>,
    /// The first entry of each id, in the order of the ids.
    by_id: Vec<u32>,
    /// The entry that yields each opened form, by the hash of that form.
    by_form: IdMap<u32>,
    /// The range of the file that holds the commits and trees, which come first.
    history: Range<u64>,
    /// The cache key of its first entry. The others follow on, and no other pack has any of these
    /// keys.
    pub(super) first_key: u64,
}

impl ThinFile {
    /// Opens a pack of `len` bytes. The first `front` bytes are fetched at once, in the hope that
    /// they cover the head. `is_its_own` is given the hash of the head, and says whether that is
    /// the expected one.
    pub(crate) fn open(
        path: &Path,
        bytes: Arc<dyn Ranges>,
        (len, front): (u64, u64),
        hash: HashKind,
        is_its_own: &dyn Fn(ObjectId) -> bool,
    ) -> Result<ThinFile> {
        static NEXT_KEY: AtomicU64 = AtomicU64::new(0);
        let damaged = |cause| Error::damaged(path, cause);
        let head_len = Head::length(path, &bytes.one(0..front.max(Head::PREFIX as u64).min(len))?)?;
        let head = bytes.one(0..head_len.min(len))?;
        let checksum = hash.checksum(&head);
        if !is_its_own(checksum) {
            return Err(damaged("its checksum does not match"));
        }
        let head = Head::parse(path, &head, hash)?;
        let entries = &head.entries;
        let mut offsets = vec![head_len];
        entries
            .iter()
            .for_each(|it| offsets.push(it.stored.saturating_add(offsets[offsets.len() - 1])));
        if offsets[entries.len()] != len {
            return Err(damaged("it does not have the length that it declares"));
        }
        let mut by_id = Vec::from_iter(0..entries.len() as u32);
        sort::by_key(&mut by_id, |&number| entries[number as usize].id);
        by_id.dedup_by_key(|number| entries[*number as usize].id);
        let forms = entries.iter().zip(0..).filter_map(|(it, number)| Some((it.form?, number)));
        Ok(ThinFile {
            path: path.to_owned(),
            by_form: forms.collect(),
            history: head_len..offsets[entries.iter().take_while(|it| it.is_history()).count()],
            first_key: NEXT_KEY.fetch_add(entries.len() as u64, Ordering::Relaxed),
            head,
            checksum,
            bytes,
            hash,
            offsets,
            by_id,
        })
    }

    pub(crate) fn len(&self) -> u64 {
        self.offsets[self.head.entries.len()]
    }

    /// The range of the file that holds its commits and trees. All that comes before is the head.
    pub(crate) fn history(&self) -> Range<u64> {
        self.history.clone()
    }

    pub(crate) fn entry(&self, number: u32) -> &Entry {
        &self.head.entries[number as usize]
    }

    /// The streams of some entries, in at most one request.
    pub(crate) fn streams(&self, numbers: impl Iterator<Item = u32>) -> Result<Vec<Slice>> {
        self.bytes.get(&Vec::from_iter(numbers.map(|number| self.extent(number))), &self.history)
    }

    /// Checks the streams against the head.
    pub(crate) fn check(&self) -> Result<()> {
        let all = self.bytes.one(0..self.len())?;
        let (head, streams) = all.split_at(self.history.start as usize);
        if [head, streams].map(|it| self.hash.checksum(it)) != [self.checksum, self.head.streams] {
            return Err(Error::damaged(&self.path, "its checksum does not match"));
        }
        Ok(())
    }

    /// The number of an entry for the object `id`. If a `form` is given, the entry must yield that
    /// opened form.
    pub(super) fn provider(&self, id: &ObjectId, form: Option<&ObjectId>) -> Option<u32> {
        match form {
            Some(form) => self.by_form.get(form).copied(),
            None => self.by_id.get(self.lower_bound(id) as usize).copied(),
        }
        .filter(|&number| self.entry(number).id == *id)
    }

    fn lower_bound(&self, id: &ObjectId) -> u32 {
        self.by_id.partition_point(|&number| self.entry(number).id < *id) as u32
    }

    fn extent(&self, number: u32) -> Range<u64> {
        self.offsets[number as usize]..self.offsets[number as usize + 1]
    }
}

/// A thin pack among the packs that hold its bases.
#[derive(Clone)]
pub(crate) struct ThinPack {
    pub file: Arc<ThinFile>,
    pub bases: Arc<Bases>,
}

impl ThinPack {
    /// The bytes of an object's own stream.
    pub(crate) fn extent(&self, position: u32) -> Range<u64> {
        self.file.extent(self.file.by_id[position as usize])
    }

    fn entry(&self, position: u32) -> &Entry {
        self.file.entry(self.file.by_id[position as usize])
    }
}

impl Pack for ThinPack {
    fn path(&self) -> &Path {
        &self.file.path
    }

    fn files(&self) -> Vec<PathBuf> {
        vec![self.file.path.clone()]
    }

    fn stored_bytes(&self) -> u64 {
        self.file.len()
    }

    fn count(&self) -> u32 {
        self.file.by_id.len() as u32
    }

    fn id(&self, position: u32) -> ObjectId {
        self.entry(position).id
    }

    fn lower_bound(&self, id: &ObjectId) -> u32 {
        self.file.lower_bound(id)
    }

    fn header(&self, position: u32) -> Result<Header> {
        Ok(self.entry(position).header)
    }

    fn read(&self, position: u32, cache: &Cache) -> Result<Object> {
        let number = self.file.by_id[position as usize];
        self.bases.object(Link { file: Arc::clone(&self.file), number }, cache)
    }

    fn stored_size(&self, position: u32) -> Result<u64> {
        Ok(self.entry(position).stored)
    }

    fn layout(&self) -> Result<Vec<Placement>> {
        let mut positions = Vec::from_iter(0..self.count());
        sort::by_key(&mut positions, |&position| self.file.by_id[position as usize]);
        let place = |position| {
            let Entry { header, stored, base, .. } = self.entry(position);
            let near = base.as_ref().filter(|base| base.near.is_some());
            let base = near.and_then(|base| self.find(&base.id));
            Placement { position, header: *header, stored: *stored, base }
        };
        Ok(positions.into_iter().map(place).collect())
    }

    /// The head was checked when the pack was opened.
    fn check_index(&self) -> Result<()> {
        Ok(())
    }

    fn check(&self) -> Result<()> {
        self.file.check()
    }

    fn as_thin(&self) -> Option<&ThinPack> {
        Some(self)
    }
}
