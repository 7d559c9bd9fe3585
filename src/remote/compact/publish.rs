//! Lists the new packs of a compaction in the manifest, in place of the old ones.
//!
//! Others may have written the manifest since the new packs were planned. Usually the replacement
//! is still good, and is simply applied to the newer manifest.

use super::Compaction;
use super::replace::Replacement;
use crate::error::Result;
use crate::history::removal::LEDGER;
use crate::remote::bucket::damaged::DAMAGED;
use crate::remote::manifest::{Entries, Listed, RECLAIMED};
use crate::remote::open_packs::OpenPacks;
use crate::remote::state::{Edit, State, now};

/// A replaced thin pack gets a `retired` line only while the manifest has fewer than this many, so
/// that it stays small. Without the line, the pack's grace period runs from when it was written,
/// which in so busy a bucket is only a little earlier.
const MOST_RETIRED: usize = 16;

impl Compaction<'_> {
    /// Returns `false` if another writer has made the replacement useless, so that the packs must
    /// be chosen again.
    pub(super) fn publish(
        &self,
        state: &mut State,
        open_packs: &mut OpenPacks,
        replacement: &Replacement,
    ) -> Result<bool> {
        let planned_on = state.clone();
        if !replacement.removed.is_empty() {
            self.delete_damaged_copies();
        }
        while !replacement.is_published(state) {
            if !replacement.still_fits(state)
                || replacement.drops_bases
                    && self.dropped_bases_may_be_needed(
                        &planned_on,
                        state,
                        open_packs,
                        replacement,
                    )?
            {
                return Ok(false);
            }
            // A push that is still uploading may have built on a base that is about to go. Raising
            // the floor makes that push plan again.
            let floor = match replacement.drops_bases {
                true => state.manifest.generation + 1,
                false => state.manifest.floor,
            };
            let entries = self.entries_after(state, replacement);
            state.publish(self.client, Edit::Replace { entries, floor })?;
        }
        Ok(true)
    }

    /// Whether a push that was published since `planned_on` may need what the replacement drops.
    /// Its thin pack may use that as a base, or its refs may lead to a removed object again.
    fn dropped_bases_may_be_needed(
        &self,
        planned_on: &State,
        state: &State,
        open_packs: &mut OpenPacks,
        replacement: &Replacement,
    ) -> Result<bool> {
        let is_new = |pack: &Listed| !planned_on.all.packs.contains_key(&pack.name);
        let has_changed = state.manifest.generation != planned_on.manifest.generation;
        Ok(state.all.packs.values().any(|pack| pack.is_thin() && is_new(pack))
            || has_changed && self.find_removed(state, open_packs)?.ids != replacement.removed)
    }

    /// The entries of `state` with the replacement applied.
    fn entries_after(&self, state: &State, replacement: &Replacement) -> Entries {
        let (mut entries, ledger) = (state.all.clone(), state.all.refs.get(LEDGER));
        if let Some(audit) = self.audit.filter(|_| !replacement.removed.is_empty()) {
            entries.refs.extend(ledger.map(|&id| (RECLAIMED.to_vec(), id)));
            // An unlisted pack that is spare now may hold removed objects too. Once no listed pack
            // has those, only a `retired` line can show that it is still spare.
            for file in audit.spare.iter().filter(|file| file.is_pack()) {
                if !entries.packs.contains_key(&file.name) {
                    entries.retired.entry(file.name).or_insert(file.written);
                }
            }
        }
        for name in &replacement.old {
            let is_thin = entries.packs.remove(name).is_some_and(|pack| pack.is_thin());
            if !is_thin || ledger.is_some() || entries.retired.len() < MOST_RETIRED {
                entries.retired.entry(*name).or_insert(now());
            }
        }
        entries.packs.extend(replacement.new.iter().map(|pack| (pack.name, *pack)));
        entries
    }

    /// Deletes the damaged copies of packs that repairs have kept, since they may hold what is
    /// being removed. Nothing else is lost: a repair replaces a pack's file only with a sound copy.
    fn delete_damaged_copies(&self) {
        let bucket = &self.client.bucket;
        let deleted = bucket.list(DAMAGED).and_then(|files| {
            let mut copies = files.iter().filter(|file| file.name.starts_with("pack-"));
            copies.try_for_each(|file| bucket.delete(&format!("{DAMAGED}/{}", file.name)))
        });
        if let Err(error) = deleted {
            let url = &self.client.url;
            self.client.notify(format!("{url}/{DAMAGED} may still hold removed versions: {error}"));
        }
    }
}

impl Replacement {
    /// Whether `state` lists all the new packs and none of the old. Another machine may have made
    /// the very same replacement.
    fn is_published(&self, state: &State) -> bool {
        let is_listed = |name| state.all.packs.contains_key(name);
        !self.old.iter().any(is_listed) && self.new.iter().all(|pack| is_listed(&pack.name))
    }

    /// Whether all the old packs are still listed, and the new ones may still be added. A pack
    /// below the floor may have been deleted, or have lost a base to another compaction.
    fn still_fits(&self, state: &State) -> bool {
        let is_listed = |name| state.all.packs.contains_key(name);
        let is_above_floor = |pack: &Listed| pack.name.generation >= state.manifest.floor;
        self.old.iter().all(is_listed)
            && self.new.iter().all(|pack| is_listed(&pack.name) || is_above_floor(pack))
    }
}
