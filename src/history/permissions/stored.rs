//! Reads the record of a snapshot from its commit, and writes a commit with a record.
//!
//! A short record is written out in every commit. A long one names an earlier commit as its
//! base and lists what differs, so that adding one file to a large folder writes little.

use std::sync::Arc;

use super::{Permissions, Record, Scope, is_within, text};
use crate::error::{Error, ErrorKind, Result};
use crate::history::History;
use crate::object::commit::Commit;
use crate::object::tree::Mode;
use crate::object::{IdMap, ObjectId};

/// Longest record that is repeated in each commit. Packs store a repeat in fewer bytes than
/// the id of a base, but loose commits pay for all of it.
const REPEAT_UP_TO: usize = 512;

/// Most commits that are read for one record. Fewer would write long records out more often.
const MAX_CHAIN: usize = 128;

/// A record, and the chain of commits that it was put together from.
#[derive(Clone)]
pub(super) struct Stored {
    pub record: Arc<Record>,
    /// The newest commit that has a rule of it, unless the chain is broken.
    base: Option<ObjectId>,
    links: usize,
    /// Bytes in all the headers of the chain.
    bytes: usize,
}

impl Stored {
    fn without_chain(record: Record) -> Stored {
        Stored { record: Arc::new(record), base: None, links: 0, bytes: 0 }
    }
}

/// What tells where a commit's permissions are recorded, without reading it.
#[derive(Clone, Copy)]
pub(crate) struct Noted {
    pub commit: ObjectId,
    /// As [`Commit::permissions_hash`].
    pub hash: Option<u64>,
    /// Whether it has an ancestor's record to inherit, if it has none of its own.
    pub is_inherited: bool,
}

/// Reads the records of many snapshots, as far as they concern one name.
pub(crate) struct RecordReader<'a> {
    pub(super) history: History<'a>,
    name: &'a [u8],
    /// Whether the names below it matter.
    is_deep: bool,
    known: IdMap<Stored>,
    /// The record that [`RecordReader::of`] read last, and its hash. Most commits repeat it.
    last: Option<(u64, Arc<Record>)>,
    /// Why a record could not be read. All in it then counts as private.
    pub lost: Option<Error>,
}

impl<'a> RecordReader<'a> {
    /// A reader for `name`, the folders above it and all below it.
    pub(crate) fn new(history: History<'a>, name: &'a [u8]) -> Self {
        RecordReader {
            history,
            name,
            is_deep: true,
            known: IdMap::default(),
            last: None,
            lost: None,
        }
    }

    /// A reader for `name` alone.
    pub(crate) fn of_one(history: History<'a>, name: &'a [u8]) -> Self {
        RecordReader { is_deep: false, ..RecordReader::new(history, name) }
    }

    /// The permissions of the name itself, in a snapshot that has a record.
    pub(crate) fn permissions(&mut self, snapshot: ObjectId, kind: Mode) -> Result<Permissions> {
        Ok(self.stored(snapshot)?.record.get(self.name, kind))
    }

    pub(super) fn concerns(&self, name: &[u8]) -> bool {
        self.is_deep && is_within(name, self.name) || is_within(self.name, name)
    }

    /// The record in a commit that has one.
    pub(super) fn stored(&mut self, id: ObjectId) -> Result<Stored> {
        match self.follow_chain(id) {
            // Neither damage nor a shallow clone may keep the files from coming back.
            Err(error) if matches!(error.kind(), ErrorKind::Damaged | ErrorKind::NotFound) => {
                self.lost = Some(error);
                let mut record = Record::default();
                for (scope, mode) in Scope::ALL.into_iter().zip([0o700, 0o700, 0o600, 0o700]) {
                    record.put(b"", scope, Some(Permissions { mode: Some(mode), owner: None }));
                }
                Ok(Stored::without_chain(record))
            }
            outcome => outcome,
        }
    }

    fn follow_chain(&mut self, newest: ObjectId) -> Result<Stored> {
        let (history, mut headers, mut next) = (self.history, Vec::new(), Some(newest));
        let mut stored = Stored::without_chain(Record::default());
        while let Some(id) = next {
            if let Some(known) = self.known.get(&id) {
                stored = known.clone();
                break;
            }
            let header = history.commit(id)?.permissions.unwrap_or_default();
            next = text::base(&header, history.odb.hash).map_err(history.malformed(id))?;
            headers.push((id, header));
        }
        for (id, header) in headers.iter().rev().filter(|(_, header)| header.contains(&b'\n')) {
            text::apply(header, Arc::make_mut(&mut stored.record), |name| self.concerns(name))
                .map_err(history.malformed(*id))?;
            stored.base = Some(*id);
            stored.links += 1;
            stored.bytes += header.len();
        }
        // History is read in order, so only the last few are asked for again.
        if self.known.len() >= 16 {
            self.known.clear();
        }
        self.known.extend(stored.base.into_iter().chain([newest]).map(|id| (id, stored.clone())));
        Ok(stored)
    }
}

impl History<'_> {
    /// The permissions of all names in a snapshot.
    pub(crate) fn permissions(&self, snapshot: ObjectId) -> Result<Record> {
        RecordReader::new(*self, b"").record(snapshot)
    }

    /// A new snapshot's commit, with `record` as its permissions. Its parents must be readable:
    /// a long record may refer to one in their history, and never to one outside it.
    pub(crate) fn with_permissions(&self, commit: Commit, record: &Record) -> Result<Commit> {
        Ok(Commit { permissions: self.header_for(&commit, record)?, ..commit })
    }

    /// Gives `None` if the commit need not say anything, and no bytes if all is ordinary.
    fn header_for(&self, commit: &Commit, record: &Record) -> Result<Option<Vec<u8>>> {
        let whole = text::write(None, &Record::default(), record);
        if whole.len() <= REPEAT_UP_TO && *record != Record::unknown() {
            return Ok(Some(whole));
        }
        let mut reader = RecordReader::new(*self, b"");
        let noted = commit.parents.iter().map(|&parent| reader.nearest_noted(parent));
        let noted = noted.collect::<Result<Vec<_>>>()?;
        if whole.len() <= REPEAT_UP_TO {
            return Ok(noted.iter().any(|found| !found.is_empty()).then_some(whole));
        }
        let mut shortest = whole;
        let whole_len = shortest.len();
        for id in noted.concat() {
            let old = reader.stored(id)?;
            let changes = text::write(old.base, &old.record, record);
            let is_same = *old.record == *record;
            let fits =
                is_same || old.links < MAX_CHAIN && old.bytes + changes.len() < 2 * whole_len;
            if old.base.is_some() && fits && changes.len() < shortest.len() {
                shortest = changes;
            }
        }
        Ok(Some(shortest))
    }
}

impl RecordReader<'_> {
    /// The record in a commit that has one, or that of a history without any.
    pub(super) fn noted_or_unknown(&mut self, id: Option<ObjectId>) -> Result<Arc<Record>> {
        id.map_or_else(|| Ok(Arc::new(Record::unknown())), |id| Ok(self.stored(id)?.record))
    }

    /// As [`RecordReader::record`], for a commit of which that much is known.
    pub(crate) fn of(&mut self, noted: Noted) -> Result<Arc<Record>> {
        match (noted.hash, &self.last) {
            (None, _) if noted.is_inherited => self.record(noted.commit).map(Arc::new),
            (None, _) => Ok(Arc::new(Record::unknown())),
            (Some(0), _) => Ok(Arc::default()),
            (Some(hash), Some((last, record))) if hash == *last => Ok(Arc::clone(record)),
            (Some(hash), _) => {
                let record = self.stored(noted.commit)?.record;
                self.last = Some((hash, Arc::clone(&record)));
                Ok(record)
            }
        }
    }

    /// The record of a snapshot.
    pub(crate) fn record(&mut self, snapshot: ObjectId) -> Result<Record> {
        match self.history.commit(snapshot)? {
            Commit { permissions: None, tree, .. } => self.inherited(snapshot, tree),
            _ => Ok(Record::clone(&self.stored(snapshot)?.record)),
        }
    }
}
