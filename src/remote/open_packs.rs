//! Opens the packs that a manifest lists, and keeps them open from one manifest to the next.
//!
//! A compaction may delete a pack while it is being read. [`Successors`] then finds the
//! same object in the pack that has replaced it.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use super::client::Client;
use super::client::SMALL_AT_ONCE;
use super::manifest::Name;
use super::pack::RemotePack;
use super::state::State;
use crate::error::Result;
use crate::history::Memory;
use crate::history::{History, Location};
use crate::object::ObjectId;
use crate::odb::{Odb, Pack};
use crate::progress::Progress;
use crate::workers::map_on_own_threads;

/// The packs that have been opened so far, so that a newer manifest costs only what is new in it.
pub(super) struct OpenPacks {
    client: Arc<Client>,
    open: BTreeMap<Name, Arc<RemotePack>>,
    successors: Option<Arc<Successors>>,
}

impl OpenPacks {
    /// A read of a pack that has been deleted fails as damage.
    pub(super) fn new(client: &Arc<Client>) -> OpenPacks {
        OpenPacks { client: Arc::clone(client), open: BTreeMap::new(), successors: None }
    }

    /// A read of a pack that has been deleted goes to the pack that has replaced it.
    pub(super) fn following(client: &Arc<Client>, state: &State) -> OpenPacks {
        let successors = Successors(Mutex::new((state.clone(), OpenPacks::new(client))));
        OpenPacks { successors: Some(Arc::new(successors)), ..OpenPacks::new(client) }
    }

    /// Every pack of a state, those with the most objects first.
    pub(super) fn packs(
        &mut self,
        state: &State,
        progress: &Progress,
    ) -> Result<Vec<Arc<RemotePack>>> {
        self.open.retain(|name, _| state.all.packs.contains_key(name));
        let new = state.all.packs.values().filter(|pack| !self.open.contains_key(&pack.name));
        let new: Vec<_> = new.copied().collect();
        if !new.is_empty() {
            let (cached, stage) =
                (self.client.cache.names(), progress.stage("Reading indexes", new.len()));
            let opened = map_on_own_threads(&new, SMALL_AT_ONCE, |&listed| {
                let (hash, successors) = (state.manifest.hash, self.successors.clone());
                let pack = RemotePack::open(&self.client, listed, hash, &cached, successors)?;
                stage.advance(1)?;
                Ok((listed.name, Arc::new(pack)))
            })?;
            self.open.extend(opened);
        }
        let mut packs: Vec<_> = self.open.values().cloned().collect();
        packs.sort_by_key(|pack| std::cmp::Reverse(pack.count()));
        Ok(packs)
    }
}

/// The newest state that a reader has seen. Packs come and go, and only removed objects leave.
pub(super) struct Successors(Mutex<(State, OpenPacks)>);

impl Successors {
    /// Where an object is now, if the pack `old` is no longer listed.
    pub(super) fn find(&self, old: Name, id: ObjectId) -> Result<Option<(Arc<RemotePack>, u32)>> {
        let (state, open_packs) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let client = Arc::clone(&open_packs.client);
        if state.all.packs.contains_key(&old) {
            state.reread(&client)?;
            if state.all.packs.contains_key(&old) {
                return Ok(None);
            }
        }
        let packs = state
            .retry_if_replaced(&client, |state| open_packs.packs(state, &Progress::default()))?;
        Ok(packs.into_iter().find_map(|pack| pack.find(&id).map(|position| (pack, position))))
    }
}

/// Fetches the history in the packs that others have sent, since it is about to be followed.
pub(super) fn warm_unknown(packs: &[Arc<RemotePack>], ours: &Odb) -> Result<()> {
    let is_known =
        |pack: &RemotePack| pack.ids().take(4).all(|id| ours.contains(id).unwrap_or(false));
    let warm = |pack: &Arc<RemotePack>| if is_known(pack) { Ok(()) } else { pack.warm() };
    map_on_own_threads(packs, SMALL_AT_ONCE, warm).map(drop)
}

/// The same packs, as any other part of the store takes them.
pub(super) fn as_packs(packs: &[Arc<RemotePack>]) -> Vec<Arc<dyn Pack>> {
    packs.iter().map(|pack| Arc::clone(pack) as _).collect()
}

/// Some packs of a bucket as a store without refs, so that their history can be followed.
pub(super) struct PackHistory {
    odb: Odb,
    location: Location,
    memory: Memory,
}

impl PackHistory {
    pub(super) fn new(client: &Client, odb: Odb) -> PackHistory {
        let location = Location::Bucket { url: client.url.clone(), refs: Default::default() };
        PackHistory { odb, location, memory: Default::default() }
    }

    pub(super) fn history(&self) -> History<'_> {
        History { odb: &self.odb, refs: &self.location, memory: &self.memory }
    }
}
