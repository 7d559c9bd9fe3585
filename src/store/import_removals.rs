//! Adjusts what an import copies, when versions have been removed from either side.

use super::Store;
use crate::disk;
use crate::error::Result;
use crate::history::exchange::Agreed;
use crate::history::refs::{MAIN, RefMap};
use crate::history::removal::{Backup, LEDGER, history_refs};
use crate::history::{History, RefMove};
use crate::object::{IdMap, IdSet, ObjectId};
use crate::odb::Odb;
use crate::packer::Condemned;

/// Stands for the source's current branch among its refs.
const HEAD: &[u8] = b"HEAD";

/// The source of an import, once both sides lack what was removed.
pub(super) struct Offer {
    pub agreed: Agreed,
    /// The objects of both sides, and those that were rewritten.
    pub odb: Odb,
    _scratch: tempfile::TempDir,
}

impl Offer {
    /// Rewrites the source's `refs` and `head`, and takes what was removed out of the objects that
    /// are `offered`. Gives `None` if neither side has a removal.
    pub(super) fn new(
        store: &Store,
        ours: &RefMap,
        source: &Store,
        refs: &mut RefMap,
        head: &mut Option<ObjectId>,
        offered: &mut IdSet,
    ) -> Result<Option<Offer>> {
        let mut theirs = std::mem::replace(refs, history_refs(refs));
        if !ours.contains_key(LEDGER) && !theirs.contains_key(LEDGER) {
            return Ok(None);
        }
        theirs.extend(head.map(|id| (HEAD.to_vec(), id)));
        let scratch = disk::temporary_folder(&std::env::temp_dir())?;
        let odb = store.odb.with_scratch_and_store(scratch.path(), &source.odb)?;
        let (history, mut grafts) =
            (History { odb: &odb, ..store.history() }, store.history().grafts()?);
        grafts.0.extend(source.history().grafts()?.0);

        let mut old: Vec<_> = theirs.values().copied().collect();
        old.extend(Backup::all(history, &theirs)?.iter().flat_map(|(id, it)| it.roots(*id)));
        let mut agreed = history.agree(ours, &theirs, &grafts)?;
        // An import merges nothing, so our side would lose versions and not get the later ones.
        let has_diverged = |agreed: &Agreed, name: &[u8]| {
            let step = agreed.theirs.get(name).map(|&id| history.step_to(&agreed.ours, name, id));
            matches!(step, Some(Ok(RefMove::Diverged) | Err(_)))
        };
        let any_diverged = agreed.theirs.keys().any(|name| has_diverged(&agreed, name));
        if any_diverged && agreed.changes(ours) {
            agreed = history.agree_on_our_removals(ours, &theirs, &grafts)?;
            if has_diverged(&agreed, MAIN) {
                agreed.ours = history_refs(ours);
            }
        }

        let tips = agreed.ours.values().chain(agreed.theirs.values()).copied();
        let needed =
            history.reachable_despite_damage(tips.chain(agreed.ledger), &IdMap::default())?;
        let mut removed =
            source.repository().map_or_else(|_| Ok(Condemned::default()), Condemned::load)?.ids;
        removed.extend(history.reachable_despite_damage(old, &needed)?.into_keys());
        offered.retain(|id| needed.contains_key(id) || !removed.contains(id));
        let present = odb.all_ids()?;
        offered.extend(needed.into_keys().filter(|id| present.contains(id)));
        *refs = agreed.theirs.clone();
        *head = refs.remove(HEAD);
        Ok(Some(Offer { agreed, odb, _scratch: scratch }))
    }
}
