//! Takes a push by Git into a store on this machine: first the objects, durably, and then the refs.

use std::collections::BTreeSet;
use std::time::Duration;

use rayon::prelude::*;

use crate::disk;
use crate::error::{Error, Result};
use crate::history::exchange::{Rejection, Request, Ruling};
use crate::history::refs::RefMap;
use crate::history::removal::LEDGER;
use crate::history::{History, RefWriter};
use crate::object::ObjectId;
use crate::odb::{Batch, Odb, Usage};
use crate::packer::{self, PackOptions};
use crate::store::Store;
use crate::worktree::origins::OriginsWriter;

/// A push of this many objects that also doubles the store is packed as it arrives. Any other is
/// stored as an add is, and becomes deltas against the older versions at the next pack.
const MANY_OBJECTS: usize = 512;

/// Packing is due once the loose objects take this share of the packs' space, within these bounds.
/// A smaller share keeps the store nearer to its least size, and makes more pushes wait for a pack.
const LOOSE_SHARE: u64 = 8;
const LEAST_LOOSE_BYTES: u64 = 256 << 10;
const MOST_LOOSE_BYTES: u64 = 64 << 20;

/// Packing is also due at this many loose objects, since each push has to list them.
const MOST_LOOSE: usize = 1000;

/// What a push to a store has done.
pub(super) struct Received {
    pub rejections: Vec<Option<Rejection>>,
    /// Whether so much was stored without deltas that it should be packed at once.
    pub is_bulky: bool,
}

impl Store {
    /// Carries out a push from the repository `clone`.
    pub(super) fn receive(
        &self,
        clone: &Store,
        request: &Request,
        options: &PackOptions,
    ) -> Result<Received> {
        let repository = self.repository()?;
        self.admit_store(clone)?;
        let _objects = repository.hold_objects()?;
        let scratch = disk::temporary_folder(&std::env::temp_dir())?;
        let both = clone.odb.with_scratch_and_store(scratch.path(), &self.odb)?;
        let history = History { odb: &both, ..self.history() };
        let state =
            || Ok::<_, Error>((self.location.all_at_once()?, self.location.follow(b"HEAD")?.0));
        let (mut stored, mut is_bulky) = (BTreeSet::new(), false);
        loop {
            let (refs, head) = state()?;
            let ruling = history.rule(&refs, &head, request, &options.progress)?;
            let new = ruling.objects.keys().filter(|&&id| stored.insert(id));
            is_bulky |= self.take_in(&both, &Vec::from_iter(new.copied()), options)?;

            let _origins = OriginsWriter::new(self.history(), true)?;
            let writer = RefWriter::new(repository, true)?;
            // If another writer came first, the push is ruled on again, and may now be rejected.
            if state()? == (refs.clone(), head.clone()) {
                self.move_refs(&writer, &refs, &head, &ruling, request.is_atomic)?;
                return Ok(Received { rejections: ruling.rejections, is_bulky });
            }
        }
    }

    /// Copies objects in, checks their hashes, and makes them durable. Says whether many of them
    /// are left without deltas.
    fn take_in(&self, source: &Odb, ids: &[ObjectId], options: &PackOptions) -> Result<bool> {
        let packed: usize = self.odb.rescan()?.all.iter().map(|pack| pack.count() as usize).sum();
        let is_first = packed == 0 && self.location.all()?.is_empty();
        if is_first || ids.len() >= MANY_OBJECTS.max(packed) {
            packer::import(self.repository()?, &self.odb, source, ids, options)?;
            // What was in a pack already may be from a process that died before it synced.
            if packed > 0 {
                self.odb.disk.sync_all(self.path())?;
            }
            return Ok(false);
        }
        let batch = Batch::new(&self.odb, ids.len(), true);
        let stage = options.progress.stage("Storing objects", ids.len());
        ids.par_iter().with_min_len(4).try_for_each(|&id| {
            let object = source.read(id)?;
            batch.put(object.kind, &object.data)?;
            stage.advance(1)
        })?;
        batch.commit().map(|()| ids.len() >= MANY_OBJECTS)
    }

    fn move_refs(
        &self,
        writer: &RefWriter<'_>,
        old: &RefMap,
        head: &[u8],
        ruling: &Ruling,
        is_atomic: bool,
    ) -> Result<()> {
        let set_head = || writer.overwrite(b"HEAD", &[b"ref: ", &ruling.head[..], b"\n"].concat());
        // After a kill, Git would find the branches up to date and never push again. So a `HEAD`
        // that names none of them yet is set first.
        let is_unborn = !old.contains_key(head);
        if ruling.head != head && is_unborn {
            set_head()?;
        }
        if ruling.refs.get(LEDGER) != old.get(LEDGER) {
            self.repository()?.allow_removals()?;
        }
        // The file of a ref that goes may be in the way of a new one's folder.
        let mut between = old.clone();
        if !is_atomic && ruling.refs.keys().any(|name| crate::history::collides(old, name)) {
            between.retain(|name, _| ruling.refs.contains_key(name));
            between.extend(ruling.refs.get(LEDGER).map(|&id| (LEDGER.to_vec(), id)));
        }
        if !writer.change(old, &between)? || !writer.change(&between, &ruling.refs)? {
            return Err(Error::busy("Git has moved a ref of the store meanwhile", "push again"));
        }
        if ruling.head != head && !is_unborn { set_head() } else { Ok(()) }
    }

    /// Packs the store if that is due, since nobody may ever run `store pack` on it.
    pub(super) fn pack_if_due(&self, received: &Received, options: &PackOptions) -> Result<()> {
        if self.repository()?.config.get("gc.auto") == Some("0") {
            return Ok(());
        }
        let loose = self.odb.loose().list()?;
        let share = Usage::of_packs(&self.odb).bytes / LOOSE_SHARE;
        let limit = share.clamp(LEAST_LOOSE_BYTES, MOST_LOOSE_BYTES);
        if received.is_bulky
            || loose.len() >= MOST_LOOSE
            || Usage::of_loose(&self.odb, &loose).allocated >= limit
        {
            // Only the owner's own `pack` ends the time in which a forget can be undone.
            self.pack(&PackOptions { grace: Duration::MAX, ..options.clone() })?;
        }
        Ok(())
    }
}
