//! Finds the objects that removals have left behind in a bucket, and tells when they are to go.
//!
//! A push takes it for granted that a bucket which has an object has all that it refers to. So
//! they go all at once, or not yet. A push sends only what its refs lead to, so whatever no ref
//! leads to now has been removed or rewritten.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::choose::SMALL_PACK;
use crate::error::Result;
use crate::history::removal::{Cause, LEDGER, Ledger};
use crate::object::{IdMap, IdSet, ObjectId};
use crate::odb::{Odb, Pack};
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
    /// What is to go now, which may be nothing. The older `ledgers` that pages name must stay.
    pub(super) fn find(
        client: &Arc<Client>,
        state: &State,
        open_packs: &mut OpenPacks,
        ledgers: &[ObjectId],
        options: &PackOptions,
    ) -> Result<Reclaim> {
        let (refs, mut reclaim) = (&state.all.refs, Reclaim::default());
        let Some(ledger) = refs.get(LEDGER) else { return Ok(reclaim) };
        let packs = open_packs.packs(state, &options.progress)?;
        map_on_own_threads(&packs, SMALL_AT_ONCE, |pack| pack.warm())?;
        let odb =
            Odb::from_packs(state.manifest.hash, client.url.as_ref(), open_packs::as_packs(&packs));
        let listed = PackHistory::new(client, odb);
        let history = listed.history();
        let mut live = history.reachable(refs.values().copied(), &IdMap::default())?;
        live.extend(history.reachable_despite_damage(ledgers.iter().copied(), &live)?);

        let (mut removed, mut total) = (0u64, 0u64);
        for pack in packs.iter().filter(|pack| pack.ids().any(|id| !live.contains_key(&id))) {
            for placed in
                pack.layout()?.iter().filter(|it| !live.contains_key(&pack.id(it.position)))
            {
                reclaim.ids.insert(pack.id(placed.position));
                removed = removed.saturating_add(placed.stored);
            }
            reclaim.packs.insert(pack.listed.name);
            total = total.saturating_add(pack.listed.size(Part::Pack));
        }
        let is_purging = || -> Result<bool> {
            let done = refs.get(RECLAIMED).map(|&tree| Ledger::read(history, tree)).transpose()?;
            let waiting = Ledger::read(history, *ledger)?.without(&done.unwrap_or_default());
            Ok(waiting.records(history)?.values().any(|removal| removal.cause == Cause::Purge))
        };
        let is_due = options.full
            || client.grace.is_zero()
            || total < SMALL_PACK
            || packer::is_wasteful(removed, total);
        if reclaim.ids.is_empty() || !(is_due || is_purging()?) {
            return Ok(Reclaim::default());
        }
        Ok(reclaim)
    }
}
