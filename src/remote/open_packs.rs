//! Opens the packs that a manifest lists, and keeps them open from one manifest to the next.
//!
//! A compaction may delete a pack while it is being read. [`Successors`] then finds the
//! same object in the pack that has replaced it.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use super::client::{Client, SMALL_AT_ONCE, downloads_at_once};
use super::manifest::{Listed, Name, Part};
use super::pack::{PackContext, RemotePack};
use super::state::State;
use crate::error::Result;
use crate::history::Memory;
use crate::history::{History, Location};
use crate::object::{HashKind, ObjectId};
use crate::odb::thin::Bases;
use crate::odb::{Odb, Pack};
use crate::progress::Progress;
use crate::workers::map_on_own_threads;

/// The packs that have been opened so far, so that a newer manifest costs only what is new in it.
pub(super) struct OpenPacks {
    context: PackContext,
    open: BTreeMap<Name, Arc<RemotePack>>,
    /// How many files had been mended from parity when they were opened.
    stand_ins: usize,
}

impl OpenPacks {
    /// For a caller that starts again if a pack is replaced: a read of a deleted pack fails as
    /// damage. A base that the `local` store has is not fetched.
    pub(super) fn new(client: &Arc<Client>, state: &State, local: Option<Arc<Odb>>) -> OpenPacks {
        let (client, bases) = (Arc::clone(client), Bases::new(state.manifest.hash, local));
        OpenPacks {
            context: PackContext { client, bases, successors: None, afresh: false },
            open: BTreeMap::new(),
            stand_ins: 0,
        }
    }

    /// For reads in place: a read of a deleted pack goes to the pack that has replaced it. With
    /// `afresh`, nothing is taken from the cache.
    pub(super) fn following(
        client: &Arc<Client>,
        state: &State,
        local: Option<Arc<Odb>>,
        afresh: bool,
    ) -> OpenPacks {
        let [later, mut now] = [(); 2].map(|()| OpenPacks::new(client, state, local.clone()));
        now.context.successors = Some(Arc::new(Successors(Mutex::new((state.clone(), later)))));
        now.context.afresh = afresh;
        now
    }

    /// Where thin packs find their bases: in the packs that [`OpenPacks::packs`] last returned.
    pub(super) fn bases(&self) -> &Arc<Bases> {
        &self.context.bases
    }

    /// One pack, listed or not. `cached` is the sorted list of the cache's files.
    pub(super) fn open(&self, listed: Listed, cached: &[String]) -> Result<Arc<RemotePack>> {
        RemotePack::open(&self.context, listed, cached).map(Arc::new)
    }

    /// Every pack of a state: the full ones first, and then those with the most objects.
    pub(super) fn packs(
        &mut self,
        state: &State,
        progress: &Progress,
    ) -> Result<Vec<Arc<RemotePack>>> {
        // An open pack may hold damaged bytes of a file that has been mended since.
        let stand_ins = self.context.client.stand_ins().count();
        if std::mem::replace(&mut self.stand_ins, stand_ins) != stand_ins {
            self.open.clear();
        }
        self.open.retain(|name, _| state.all.packs.contains_key(name));
        let new = state.all.packs.values().filter(|pack| !self.open.contains_key(&pack.name));
        let new: Vec<_> = new.copied().collect();
        if !new.is_empty() {
            let cached = self.context.client.cache.names();
            let stage = progress.stage("Reading indexes", new.len());
            let opened = map_on_own_threads(&new, SMALL_AT_ONCE, |&listed| {
                let pack = self.open(listed, &cached)?;
                stage.advance(1).map(|()| (listed.name, pack))
            })?;
            self.open.extend(opened);
        }
        let mut packs: Vec<_> = self.open.values().cloned().collect();
        packs.sort_by_key(|pack| (pack.listed.is_thin(), std::cmp::Reverse(pack.count())));
        self.bases().set(as_packs(&packs));
        Ok(packs)
    }
}

/// The newest state that a reader has seen, and its packs. A compaction moves objects to other
/// packs, but drops only those that were removed.
pub(super) struct Successors(Mutex<(State, OpenPacks)>);

impl Successors {
    /// The pack that now holds the object `id`, and its position there, after a read of it from
    /// the pack `old` has failed. Returns `None` if no compaction explains the failure.
    pub(super) fn find(
        &self,
        old: &RemotePack,
        id: ObjectId,
    ) -> Result<Option<(Arc<RemotePack>, u32)>> {
        let (state, open_packs) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let (client, name) = (Arc::clone(&open_packs.context.client), old.listed.name);
        // A thin pack that was opened under an earlier state looks for its bases in that state's
        // packs, which may have been replaced even if it has not.
        let has_old_bases =
            old.as_thin().is_some_and(|it| !Arc::ptr_eq(&it.bases, open_packs.bases()))
                || old.as_large().is_some_and(|it| !it.shelf.is(&open_packs.bases().large));
        if state.all.packs.contains_key(&name) && !has_old_bases {
            let before = state.all.packs.clone();
            state.reread(&client)?;
            let is_same = if old.listed.is_thin() {
                state.all.packs == before
            } else {
                state.all.packs.contains_key(&name)
            };
            if is_same {
                return Ok(None);
            }
        }
        let packs = state
            .retry_if_replaced(&client, |state| open_packs.packs(state, &Progress::default()))?;
        Ok(packs.into_iter().find_map(|pack| pack.find(&id).map(|position| (pack, position))))
    }
}

/// Fetches the history in the packs that others have sent, since it is about to be followed. A pack
/// is taken for our own if the store has its first few objects; a wrong guess only costs requests.
pub(super) fn warm_unknown(packs: &[Arc<RemotePack>], ours: &Odb) -> Result<()> {
    let is_known =
        |pack: &RemotePack| pack.ids().take(4).all(|id| ours.contains(id).unwrap_or(false));
    let warm = |pack: &Arc<RemotePack>| if is_known(pack) { Ok(()) } else { pack.warm() };
    map_on_own_threads(packs, SMALL_AT_ONCE, warm).map(drop)
}

/// Downloads some packs, and hands each outcome to `check`.
pub(super) fn download(
    packs: &[Arc<RemotePack>],
    progress: &Progress,
    check: impl Fn(Result<Arc<dyn Pack>>) -> Result<()> + Sync,
) -> Result<()> {
    let sizes = || packs.iter().map(|pack| pack.listed.size(Part::Pack));
    let stage = progress.stage("Downloading bytes", sizes().fold(0, u64::saturating_add) as usize);
    let at_once = downloads_at_once(sizes().max().unwrap_or(0));
    map_on_own_threads(packs, at_once, |pack| check(pack.download(&stage))).map(drop)
}

/// The same packs, as any other part of the store takes them.
pub(super) fn as_packs(packs: &[Arc<RemotePack>]) -> Vec<Arc<dyn Pack>> {
    packs.iter().map(|pack| Arc::clone(pack) as _).collect()
}

/// As [`as_packs`], but with the copy on this machine in place of each pack that has one.
pub(super) fn nearest(packs: &[Arc<RemotePack>]) -> Vec<Arc<dyn Pack>> {
    packs.iter().map(|it| it.downloaded().cloned().unwrap_or_else(|| Arc::clone(it) as _)).collect()
}

/// Some packs of a bucket as a store without refs, so that their history can be followed.
pub(super) struct PackHistory {
    odb: Odb,
    location: Location,
    memory: Memory,
}

impl PackHistory {
    pub(super) fn new(client: &Client, odb: Odb) -> PackHistory {
        let location =
            Location::InMemory { name: client.url.clone(), refs: Default::default(), head: None };
        PackHistory { odb, location, memory: Default::default() }
    }

    /// As [`PackHistory::new`], for `packs` that are only read.
    pub(super) fn of_packs(client: &Client, hash: HashKind, packs: Vec<Arc<dyn Pack>>) -> Self {
        PackHistory::new(client, Odb::from_packs(hash, client.url.as_ref(), packs))
    }

    pub(super) fn history(&self) -> History<'_> {
        History { odb: &self.odb, refs: &self.location, memory: &self.memory }
    }
}
