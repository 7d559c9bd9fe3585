//! Sends a pack to a bucket: a thin one alone, and a full one with its index and its table.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::client::Client;
use super::manifest::{Listed, Name, Part};
use super::pack::EAGER_HISTORY;
use super::parity;
use super::range_cache::{self, RangeCache};
use super::table;
use crate::disk::{self, Content};
use crate::error::{Error, Result};
use crate::object::{HashKind, Kind, ObjectId};
use crate::odb::dense::Ids;
use crate::odb::large::{LargeFile, LargePack, SharedShelf};
use crate::odb::thin::Bases;
use crate::odb::{Pack, PackId, Placement};
use crate::packer::{self, PackFormat};
use crate::workers::map_on_own_threads;

/// A pack's commits and trees count as lying together if the range that holds them is at most twice
/// their size, plus this many bytes.
const HISTORY_SLACK: u64 = 4 << 10;

/// A pack on this machine, ready to be sent. It stays readable if its files are deleted.
pub(super) struct Outgoing {
    pub pack: Arc<dyn Pack>,
    pub checksum: ObjectId,
    /// Whether it is laid out as a new pack would be, so that reads in place are cheap.
    pub is_orderly: bool,
    /// The bytes of each of its [`Part`]s.
    files: Vec<Arc<Content>>,
}

impl Outgoing {
    /// Loads a pack and its index, and makes its table.
    pub(super) fn load(format: PackFormat, paths: [&Path; 2], hash: HashKind) -> Result<Outgoing> {
        let load = || Ok::<_, Error>([disk::load(paths[0])?, disk::load(paths[1])?]);
        let [bytes, index] = load()?;
        let checksum = bytes.len().checked_sub(hash.id_len()).map(|at| ObjectId::new(&bytes[at..]));
        let checksum = checksum.ok_or_else(|| Error::damaged(paths[0], "it ends early"))?;
        let pack = PackId { format, checksum }.open(paths[0], load()?, hash)?;
        let index = pack.index_with(Ids::Whole)?.map_or(index, Content::Heap);
        let Description { table, is_orderly } = describe(&*pack, checksum, hash)?;
        let files = [bytes, index, Content::Heap(table)].map(Arc::new).into();
        Ok(Outgoing { pack, checksum, is_orderly, files })
    }

    /// A thin pack from its `bytes`. `path` only names it in errors.
    pub(super) fn thin(path: &Path, bytes: Arc<Content>, bases: &Arc<Bases>) -> Result<Outgoing> {
        let pack = packer::thin::open(path, &bytes, Arc::clone(bases))?;
        let checksum = pack.file.checksum;
        Ok(Outgoing { pack: Arc::new(pack), checksum, is_orderly: true, files: vec![bytes] })
    }

    /// A large pack on this machine, whose deltas find their bases on `shelf`.
    pub(super) fn large(file: Arc<LargeFile>, shelf: SharedShelf) -> Outgoing {
        let files = vec![file.content.clone().expect("the pack is on this machine")];
        let checksum = file.checksum;
        Outgoing { pack: Arc::new(LargePack::new(file, shelf)), checksum, is_orderly: true, files }
    }

    /// Its entry in the manifest, under a name of this `generation`.
    pub(super) fn listed(&self, client: &Client, generation: u64) -> Listed {
        let name = Name { generation, hash: client.naming.of(self.checksum) };
        let size = |part: Part| self.bytes(part).len() as u64;
        if let Some(large) = self.pack.as_large() {
            return Listed::large(name, size(Part::Pack), large.file.tail);
        }
        match self.pack.as_thin().map(|thin| thin.file.history()) {
            Some(Range { start, end }) => Listed::thin(
                name,
                size(Part::Pack),
                if end - start <= EAGER_HISTORY { end } else { start },
            ),
            None => {
                let format = PackFormat::of(&*self.pack);
                Listed { name, format, sizes: Part::ALL.map(size), thin_front: None }
            }
        }
    }

    pub(super) fn bytes(&self, part: Part) -> &[u8] {
        &self.files[part as usize]
    }

    /// Uploads the files under a name of this `generation`.
    pub(super) fn send(&self, client: &Client, generation: u64) -> Result<Listed> {
        let listed = self.listed(client, generation);
        self.send_parts(client, &listed, listed.parts()).map(|()| listed)
    }

    /// Uploads some of the files, and keeps in the cache those that the next push will want.
    pub(super) fn send_parts(
        &self,
        client: &Client,
        listed: &Listed,
        parts: &[Part],
    ) -> Result<()> {
        let total = parts.iter().map(|&part| self.bytes(part).len()).sum();
        let stage = client.progress.stage("Uploading bytes", total);
        let send = |&part: &Part| {
            let (key, bytes) = (listed.key(part), self.bytes(part));
            client.send(&key, bytes, &stage)?;
            if part != Part::Pack {
                client.cache.put(&key, bytes);
            } else if let Some(tail) = listed.thin_front.filter(|_| listed.is_large()) {
                RangeCache::keep(client, listed, &bytes[bytes.len() - tail as usize..]);
            } else if listed.is_thin() {
                RangeCache::keep(client, listed, bytes);
            }
            Ok(())
        };
        map_on_own_threads(parts, parts.len(), send)?;
        // The push that sent the pack may have stopped before its parity.
        if parts.contains(&Part::Pack) { Ok(()) } else { parity::cover_if_bare(client, listed) }
    }
}

/// What a look at a whole pack tells.
pub(super) struct Description {
    pub table: Vec<u8>,
    /// Whether its commits and trees lie together, and so does each chain of deltas.
    is_orderly: bool,
}

pub(super) fn describe(pack: &dyn Pack, checksum: ObjectId, hash: HashKind) -> Result<Description> {
    let layout = pack.layout()?;
    let extents = layout.iter().map(|placement| extent(pack, placement));
    let extents = extents.collect::<Result<Vec<_>>>()?;
    let is_history =
        |placement: &Placement| matches!(placement.header.kind, Kind::Commit | Kind::Tree);
    let history = layout.iter().zip(&extents).filter(|(placement, _)| is_history(placement));
    let own_bytes: u64 = history.clone().map(|(placement, _)| placement.stored).sum();
    let history = range_cache::span(history.map(|(_, extent)| extent.clone())).unwrap_or(0..0);
    let is_orderly = extents.is_sorted_by_key(|extent| extent.start)
        && history.end - history.start <= 2 * own_bytes + HISTORY_SLACK
        && layout.iter().any(|placement| placement.base.is_some());
    Ok(Description { table: table::write(&layout, history, checksum, hash), is_orderly })
}

/// The bytes of a pack that hold an object: its entry, or the block that it is in.
fn extent(pack: &dyn Pack, placement: &Placement) -> Result<Range<u64>> {
    Ok(pack.bytes_of(placement)?.expect("a whole pack is on this machine, and is not thin"))
}
