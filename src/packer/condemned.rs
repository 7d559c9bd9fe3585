//! The list of objects whose grace period is over, and that have not left the store yet.
//!
//! ```text
//! store-removed = "storeremoved1", 1 if a purge is unfinished or else 0, id*, CRC-32
//! ```
//!
//! An object on the list is only a candidate. It is dropped when its pack is next rewritten, and
//! only if no ref leads to it by then.

use crate::disk::{self, side_file};
use crate::error::Result;
use crate::object::{HashKind, IdSet, ObjectId};
use crate::odb::Repository;
use crate::printable::Printable;

const FILE: &str = "store-removed";
const MAGIC: &[u8] = b"storeremoved1";

#[derive(Default)]
pub(crate) struct Condemned {
    pub ids: IdSet,
    /// Whether a purge is waiting for them to go.
    pub is_urgent: bool,
}

impl Condemned {
    /// Reads the list. A damaged one counts as empty, which is safe: its objects only stay in the
    /// store.
    pub(crate) fn load(repository: &Repository) -> Result<Condemned> {
        let path = repository.dir.join(FILE);
        let Some(bytes) = disk::read(&path)? else { return Ok(Condemned::default()) };
        Ok(Condemned::parse(&bytes, repository.hash).unwrap_or_else(|| {
            let path = Printable::path(&path);
            repository.notices.send(format!("{path} is damaged, so some removed objects stay"));
            Condemned::default()
        }))
    }

    pub(crate) fn parse(bytes: &[u8], hash: HashKind) -> Option<Condemned> {
        let (&urgent, ids) = side_file::body(bytes, MAGIC)?.split_first()?;
        let ids = ids.chunks_exact(hash.id_len()).map(ObjectId::new);
        Some(Condemned { ids: ids.collect(), is_urgent: urgent == 1 })
    }

    /// Durably replaces the list. The caller must hold the lock for reclaiming.
    pub(super) fn save(&self, repository: &Repository) -> Result<()> {
        let (path, disk) = (repository.dir.join(FILE), repository.disk);
        if self.ids.is_empty() {
            return disk.remove(&path).and_then(|_| disk.sync_dir(&repository.dir));
        }
        let mut ids = Vec::from_iter(&self.ids);
        ids.sort_unstable();
        let mut bytes = [MAGIC, &[u8::from(self.is_urgent)]].concat();
        bytes.extend(ids.into_iter().flat_map(ObjectId::as_bytes));
        disk.write(&path, &side_file::seal(bytes))
    }
}
