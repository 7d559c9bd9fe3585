//! Finds the objects that removals have left behind in a bucket, and decides when they go.
//!
//! A push sends only what its refs lead to, so an object that no ref leads to any more has been
//! removed or rewritten. Such objects are dropped all together or not at all, because a push takes
//! it that a bucket with an object also has all that the object refers to.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::choose::SMALL_PACK;
use crate::error::Result;
use crate::history::History;
use crate::history::refs::RefMap;
use crate::history::removal::{Cause, LEDGER, Ledger};
use crate::object::{IdMap, IdSet, ObjectId};
use crate::odb::Pack;
use crate::packer::{self, PackOptions};
use crate::remote::client::{Client, SMALL_AT_ONCE};
use crate::remote::manifest::{Name, Part, RECLAIMED};
use crate::remote::open_packs::{self, OpenPacks, PackHistory};
use crate::remote::state::State;
use crate::workers::map_on_own_threads;

/// The objects to drop, and the packs that must be replaced for that.
#[derive(Default)]
pub(super) struct Reclaim {
    pub ids: IdSet,
    pub packs: BTreeSet<Name>,
}

impl Reclaim {
    /// What is to go now, which may be nothing. The `old_ledgers` that pages name must stay, since
    /// an audit reads them to tell whether those pages are spare.
    pub(super) fn find(
        client: &Arc<Client>,
        state: &State,
        open_packs: &mut OpenPacks,
        old_ledgers: &[ObjectId],
        options: &PackOptions,
    ) -> Result<Reclaim> {
        let (refs, mut reclaim) = (&state.all.refs, Reclaim::default());
        if !refs.contains_key(LEDGER) {
            return Ok(reclaim);
        }
        let packs = open_packs.packs(state, &options.progress)?;
        map_on_own_threads(&packs, SMALL_AT_ONCE, |pack| pack.warm())?;
        let listed =
            PackHistory::of_packs(client, state.manifest.hash, open_packs::as_packs(&packs));
        let history = listed.history();
        let mut live = history.reachable(refs.values().copied(), &IdMap::default())?;
        live.extend(history.reachable_despite_damage(old_ledgers.iter().copied(), &live)?);

        let (mut bytes_freed, mut bytes_rewritten) = (0u64, 0u64);
        for pack in packs.iter().filter(|pack| pack.ids().any(|id| !live.contains_key(&id))) {
            for placement in pack.layout()? {
                let id = pack.id(placement.position);
                if !live.contains_key(&id) {
                    reclaim.ids.insert(id);
                    let stored = if pack.listed.is_large() { 0 } else { placement.stored };
                    bytes_freed = bytes_freed.saturating_add(stored);
                }
            }
            reclaim.packs.insert(pack.listed.name);
            bytes_rewritten = bytes_rewritten.saturating_add(pack.listed.size(Part::Pack));
        }
        let shelf = open_packs.bases().large.get();
        bytes_freed = bytes_freed.saturating_add(packer::large::freed_by(&shelf, &reclaim.ids));
        // A nightly forget must not mean a nightly rewrite of a large pack. A purge cannot wait.
        let is_worthwhile = options.full
            || client.grace.is_zero()
            || bytes_rewritten < SMALL_PACK
            || packer::is_wasteful(bytes_freed, bytes_rewritten);
        if reclaim.ids.is_empty() || !(is_worthwhile || has_waiting_purge(history, refs)?) {
            return Ok(Reclaim::default());
        }
        Ok(reclaim)
    }
}

/// Whether a purge has arrived since removed objects were last dropped.
fn has_waiting_purge(history: History<'_>, refs: &RefMap) -> Result<bool> {
    let done = refs.get(RECLAIMED).map(|&tree| Ledger::read(history, tree)).transpose()?;
    let waiting = Ledger::of(history, refs)?.without(&done.unwrap_or_default());
    Ok(waiting.records(history)?.values().any(|removal| removal.cause == Cause::Purge))
}
