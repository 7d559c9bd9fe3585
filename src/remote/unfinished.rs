//! Keeps each large upload in the cache until it is published, so that the next push can resume it.
//!
//! An empty file, `sending-NAME.mark`, says that the upload of a pack has begun. If the pack was
//! made for the push, a copy is kept as `sending-NAME.kept`, since the next push might make a
//! different one. A pack of the local store needs no copy.

use std::sync::Arc;

use super::bucket::PART_OF_UPLOAD;
use super::cache::{SENDING, sending};
use super::client::Client;
use super::manifest::{Listed, PACKS, Part};
use super::upload::Outgoing;
use crate::disk;
use crate::object::{HashKind, ObjectId};
use crate::odb::thin::Bases;

const MARK: &str = "mark";
const KEPT: &str = "kept";

/// The uploads that earlier pushes began.
pub(super) struct Unfinished<'a> {
    client: &'a Client,
    /// The names of the cache's files about them.
    files: Vec<String>,
    packs: Vec<Listed>,
}

impl<'a> Unfinished<'a> {
    pub(super) fn find(client: &'a Client, hash: HashKind) -> Self {
        let mut files = client.cache.names();
        files.retain(|name| name.starts_with(SENDING));
        let marked = files.iter().filter_map(|name| name[SENDING.len()..].strip_suffix(MARK));
        let packs =
            marked.filter_map(|file| Some(Listed::of_file(file.strip_suffix('.')?, hash)?.0));
        Unfinished { client, packs: packs.collect(), files }
    }

    /// The generation in the name under which the upload of this pack began, if that is in `range`.
    pub(super) fn generation(&self, checksum: ObjectId, range: &Generations) -> Option<u64> {
        let hash = self.client.naming.of(checksum);
        let mut names = self.packs.iter().map(|pack| pack.name);
        names
            .find(|name| name.hash == hash && range.contains(&name.generation))
            .map(|it| it.generation)
    }

    /// The packs of which a copy was kept, and whose generation is in `range`.
    pub(super) fn kept(&self, range: &Generations, bases: &Arc<Bases>) -> Vec<Outgoing> {
        let load = |pack: &Listed| {
            let path = |part| self.client.cache.dir.join(sending(&pack.key(part), KEPT));
            let outgoing = match pack.thin_front {
                Some(_) => Outgoing::thin(
                    &path(Part::Pack),
                    disk::load(&path(Part::Pack)).ok()?.into(),
                    bases,
                ),
                None => {
                    Outgoing::load(pack.format, [&path(Part::Pack), &path(Part::Index)], bases.hash)
                }
            };
            outgoing.ok().filter(|it| self.client.naming.of(it.checksum) == pack.name.hash)
        };
        self.packs
            .iter()
            .filter(|it| range.contains(&it.name.generation))
            .filter_map(load)
            .collect()
    }

    /// Notes that a pack is about to be sent, and keeps a copy if it `is_new`: made for this push.
    pub(super) fn begin(&mut self, outgoing: &Outgoing, listed: &Listed, is_new: bool) {
        if listed.size(Part::Pack) <= PART_OF_UPLOAD as u64 {
            return;
        }
        let parts = listed.parts().iter().filter(|&&part| is_new && part != Part::Table);
        let kept = parts.map(|&part| (sending(&listed.key(part), KEPT), outgoing.bytes(part)));
        for (name, bytes) in kept.chain([(sending(&listed.key(Part::Pack), MARK), &[][..])]) {
            if disk::has_room(&self.client.cache.dir, bytes.len() as u64) {
                self.client.cache.put(&name, bytes);
                self.files.push(name);
            }
        }
    }

    /// Forgets them all, and has the server drop the parts of those that were never completed.
    pub(super) fn clear(self) {
        for name in &self.files {
            if let Some((file, _)) = name[SENDING.len()..].rsplit_once('.') {
                self.client.bucket.abandon(&format!("{PACKS}/{file}"));
            }
        }
        self.files.iter().for_each(|name| self.client.cache.remove(name));
    }
}

/// The generations with which a pack may still be added: from a manifest's floor to its own.
pub(super) type Generations = std::ops::RangeInclusive<u64>;
