//! Keeps a repair from bringing back removed versions, and recovers the refs that record removals.

use super::Repair;
use crate::error::{Result, unless_damaged};
use crate::history::refs::RefMap;
use crate::history::removal::{Backup, LEDGER, Ledger, history_refs};
use crate::history::{Lineage, Purpose, RefWriter};
use crate::object::{IdMap, IdSet, Kind, ObjectId};
use crate::packer::Condemned;

impl Repair<'_> {
    /// Strikes from `commits` the backups, and the snapshots that removals have replaced. Gives
    /// each backup that is not among the `sound` refs its ref again.
    pub(super) fn leave_out_removed(
        &mut self,
        writer: &RefWriter<'_>,
        sound: &RefMap,
        commits: &mut IdMap<usize>,
    ) -> Result<()> {
        let (history, condemned) =
            (self.store.history(), Condemned::load(self.store.repository()?)?);
        let mut backups = Vec::new();
        for &id in commits.keys().filter(|id| !condemned.ids.contains(id)) {
            let commit = history.commit(id)?;
            backups.extend(Backup::parse(&commit.message, history.odb.hash).map(|it| (id, it)));
        }
        backups.sort_by_key(|(id, backup)| (backup.number, *id));
        let snapshots = |ids: Vec<ObjectId>| -> Result<IdSet> {
            let peeled = ids.into_iter().filter_map(|id| history.peel(id).ok());
            let tips: Vec<_> = peeled.filter(|it| it.1 == Kind::Commit).map(|it| it.0).collect();
            Ok(Lineage::snapshots_of(&history, &tips, Purpose::Salvage)?
                .iter()
                .map(|it| it.id)
                .collect())
        };
        let mut replaced = condemned.ids.clone();
        for (id, backup) in &backups {
            replaced.extend(snapshots(history_refs(&backup.was).into_values().collect())?);
            replaced = &replaced - &snapshots(backup.now.clone())?;
            replaced.insert(*id);
        }
        commits.retain(|id, _| !replaced.contains(id));
        for (id, backup) in backups.iter().filter(|(_, it)| !sound.contains_key(&it.name())) {
            // One of a removal that died before its switch would bring nothing back.
            if backup.roots(*id).all(|root| history.odb.contains(root).unwrap_or(false)) {
                self.set_ref(writer, &backup.name(), *id)?;
            }
        }
        Ok(())
    }

    /// Points the ledger's ref at the longest list of removals, if there is any.
    pub(super) fn recover_ledger(&mut self, writer: &RefWriter<'_>) -> Result<()> {
        let (history, mut longest) = (self.store.history(), None);
        for id in history.odb.all_ids()? {
            if unless_damaged(history.odb.header(id))?.is_some_and(|it| it.kind == Kind::Tree)
                && let Some(ledger) = unless_damaged(Ledger::read(history, id))?
                && !ledger.0.is_empty()
                && unless_damaged(ledger.records(history))?.is_some()
            {
                longest = longest.max(Some((ledger.0.len(), id)));
            }
        }
        longest.map_or(Ok(()), |(_, id)| self.set_ref(writer, LEDGER, id))
    }
}
