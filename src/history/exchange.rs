//! Brings two copies of a store together. Push, pull, import and repair all go through here.
//!
//! 1. [`History::agree`] gives both sides the removals of both, which may rewrite either.
//! 2. [`History::advance`] moves one side's refs on to the other's, and merges the main branch.
//! 3. [`History::apply`] does step 2 for a store on this machine, and makes the outcome its refs.
//!
//! The first two only write objects, so a caller can run them over a scratch folder, and fetch or
//! send just what the outcome needs.
//!
//! Git neither merges nor hears of removals, so for a push by Git, [`History::rule`] takes the place
//! of those two steps.

mod lacking;
mod stale;
mod updates;

pub(crate) use self::lacking::Lacking;
pub(crate) use self::updates::{Rejection, Request, Ruling, Update};
use super::refs::{MAIN, RefMap};
use super::removal::{
    Backup, Deletions, LEDGER, Ledger, Rewrite, Rules, Switch, history_refs, is_history,
};
use super::{Grafts, History, Lineage, Purpose, RefMove, RefWriter};
use crate::error::Result;
use crate::object::{IdSet, ObjectId};
use crate::odb::Batch;

/// The refs of two copies, once both have all removals. None is under `refs/store/`.
pub(crate) struct Agreed {
    pub ours: RefMap,
    pub theirs: RefMap,
    /// The tree of all the removals, if there are any.
    pub ledger: Option<ObjectId>,
    /// The removals of versions that our side lacked, and those that theirs did.
    pub new_to_us: Ledger,
    pub new_to_them: Ledger,
    /// Those of `new_to_us` that change our history, and so can be undone here.
    felt: Vec<ObjectId>,
}

/// What becomes of a main branch that both sides have added to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Diverged {
    Merge,
    Leave,
}

/// How one side's refs have moved.
#[derive(Default)]
pub(crate) struct Moves {
    /// All its refs that lead to snapshots, as they are to be.
    pub refs: RefMap,
    pub updated: Vec<Vec<u8>>,
    /// The tags that it has lost, because the other side has deleted them.
    pub deleted: Vec<Vec<u8>>,
    /// The refs that stay as they are, since to move them would lose something.
    pub diverged: Vec<Vec<u8>>,
    pub merge: Option<ObjectId>,
    /// How many of the other side's forgets, purges and undos have changed its history.
    pub removals: u64,
}

impl Agreed {
    /// The outcome for two copies that need no rewriting.
    pub(crate) fn as_they_are(ours: &RefMap, theirs: &RefMap) -> Agreed {
        Agreed {
            ours: history_refs(ours),
            theirs: history_refs(theirs),
            ledger: ours.get(LEDGER).copied(),
            new_to_us: Ledger::default(),
            new_to_them: Ledger::default(),
            felt: Vec::new(),
        }
    }

    /// Whether our `refs`, from which this was worked out, have to change for it.
    pub(crate) fn changes(&self, refs: &RefMap) -> bool {
        self.ledger != refs.get(LEDGER).copied() || self.ours != history_refs(refs)
    }

    fn tips(&self) -> impl Iterator<Item = ObjectId> {
        self.ours.values().chain(self.theirs.values()).copied()
    }
}

impl History<'_> {
    /// Rewrites either side as needed. The database must have the objects of both. If `ours` has
    /// backups, they give back what the other side's undos ask for.
    pub(crate) fn agree(&self, ours: &RefMap, theirs: &RefMap, grafts: &Grafts) -> Result<Agreed> {
        let mut agreed = Agreed::as_they_are(ours, theirs);
        let is_same_ledger = ours.get(LEDGER) == theirs.get(LEDGER);
        if is_same_ledger && (agreed.ledger.is_none() || !self.has_twins(&agreed)?) {
            return Ok(agreed);
        }
        let (our_ledger, their_ledger) = (Ledger::of(*self, ours)?, Ledger::of(*self, theirs)?);
        agreed.new_to_us = their_ledger.without(&our_ledger).of_versions(*self)?;
        agreed.new_to_them = our_ledger.without(&their_ledger).of_versions(*self)?;
        let mut all = Ledger(&our_ledger.0 | &their_ledger.0);
        let news = Ledger(&agreed.new_to_us.0 | &agreed.new_to_them.0);
        if news.0.len() < our_ledger.0.symmetric_difference(&their_ledger.0).count() {
            let deletions = Deletions::of(*self, &all)?;
            deletions.apply(&mut agreed.ours, &our_ledger)?;
            deletions.apply(&mut agreed.theirs, &their_ledger)?;
        }
        let rules = Rules::for_news(*self, &news, &all)?;
        let is_copy =
            |refs: &RefMap, other_lacks: &Ledger| refs.is_empty() && other_lacks.0.is_empty();
        if !is_copy(&agreed.ours, &agreed.new_to_them)
            && !is_copy(&agreed.theirs, &agreed.new_to_us)
            // Deleting a tag is no reason to give any snapshot a new id.
            && (is_same_ledger || !news.0.is_empty() || self.has_twins(&agreed)?)
        {
            let backups = if rules.revives() { Backup::usable(*self, ours)? } else { Vec::new() };
            agreed.felt = self.felt_among(&agreed.new_to_us, &agreed.ours)?;
            self.rewrite_both(&mut agreed, &rules, &backups, grafts)?;
        }

        let batch = Batch::new(self.odb, 0, self.odb.disk.sync);
        // A bucket's journal takes a tag that moves under one ledger for a rollback.
        let has_moved = |(name, id): (&Vec<u8>, _)| name != MAIN && theirs.get(name) != Some(id);
        if all == their_ledger && agreed.theirs.iter().filter(|it| it.0 != b"HEAD").any(has_moved) {
            all.note_rewrite(&batch)?;
        }
        agreed.ledger = Some(all.write(&batch)?);
        batch.commit().map(|()| agreed)
    }

    /// As [`History::agree`], but the removals that only `theirs` has do not count.
    pub(crate) fn agree_on_our_removals(
        &self,
        ours: &RefMap,
        theirs: &RefMap,
        grafts: &Grafts,
    ) -> Result<Agreed> {
        let (mut agreed, ledger) = (Agreed::as_they_are(ours, theirs), Ledger::of(*self, ours)?);
        let their_ledger = Ledger::of(*self, theirs)?;
        let both = Ledger(&ledger.0 | &their_ledger.0);
        Deletions::of(*self, &both)?.apply(&mut agreed.theirs, &their_ledger)?;
        let rules = Rules::of(*self, &ledger, &their_ledger.without(&ledger))?;
        self.rewrite_both(&mut agreed, &rules, &[], grafts).map(|()| agreed)
    }

    /// Whether two copies with the same removals have different commits for one add. That is so if
    /// each rewrote its own, and knew of other adds when it did.
    fn has_twins(&self, agreed: &Agreed) -> Result<bool> {
        let is_in_line = |(name, &id): (&Vec<u8>, _)| {
            let step = self.step_to(&agreed.theirs, name, id);
            matches!(step, Ok(RefMove::Stay | RefMove::From(Some(_))))
        };
        if agreed.ours.iter().all(is_in_line) {
            return Ok(false);
        }
        let snapshots =
            Lineage::snapshots_of(self, &self.commits_among(agreed.tips())?, Purpose::Lookup)?;
        let mut origins = IdSet::default();
        Ok(!snapshots.iter().all(|snapshot| origins.insert(snapshot.origin())))
    }

    /// The `records` that undo anything, or that name an add which `refs` lead to.
    fn felt_among(&self, records: &Ledger, refs: &RefMap) -> Result<Vec<ObjectId>> {
        if records.0.is_empty() {
            return Ok(Vec::new());
        }
        let tips = self.commits_among(refs.values().copied())?;
        let snapshots = Lineage::snapshots_of(self, &tips, Purpose::Lookup)?;
        let origins: IdSet = snapshots.iter().map(|snapshot| snapshot.origin()).collect();
        let mut records = records.records(*self)?;
        records.retain(|_, it| {
            it.undoes().is_some() || it.edits.keys().any(|id| origins.contains(id))
        });
        Ok(records.into_keys().collect())
    }

    fn rewrite_both(
        &self,
        agreed: &mut Agreed,
        rules: &Rules,
        backups: &[Backup],
        grafts: &Grafts,
    ) -> Result<()> {
        let old = backups.iter().flat_map(|backup| history_refs(&backup.was).into_values());
        let rewrite = Rewrite::run(*self, grafts, rules, agreed.tips().chain(old), None)?;
        let moved = |refs: &RefMap, other: &RefMap| -> Result<RefMap> {
            let outcome = |refs: &RefMap, name: &[u8]| rewrite.outcome(*refs.get(name)?);
            let is_behind = |name: &[u8]| match outcome(refs, name).zip(outcome(other, name)) {
                Some((own, its)) => own != its && self.descends_from(its, own).unwrap_or(false),
                None => false,
            };
            let is_main = |name: &[u8]| name == MAIN || name == b"HEAD";
            rewrite.refs(refs, |name| {
                is_main(name) || name.starts_with(b"refs/heads/") && is_behind(name)
            })
        };
        let (mut ours, mut theirs) =
            (moved(&agreed.ours, &agreed.theirs)?, moved(&agreed.theirs, &agreed.ours)?);
        // If nothing is left of one side's main branch, there is nothing to merge.
        let is_emptied = |refs: &RefMap| refs.get(MAIN).map(|&id| rewrite.outcome(id).is_none());
        match (is_emptied(&agreed.ours), is_emptied(&agreed.theirs)) {
            (Some(true), Some(_)) => _ = ours.insert(MAIN.to_vec(), theirs[MAIN]),
            (Some(false), Some(true)) => _ = theirs.insert(MAIN.to_vec(), ours[MAIN]),
            _ => {}
        }
        rewrite.tie_in(&mut ours, backups)?;
        (agreed.ours, agreed.theirs) = (ours, theirs);
        Ok(())
    }

    /// Creates the refs that `target` lacks, and moves on those that `source` is ahead in.
    pub(crate) fn advance(
        &self,
        target: &RefMap,
        source: &RefMap,
        main: Diverged,
    ) -> Result<Moves> {
        let mut moves = Moves { refs: history_refs(target), ..Moves::default() };
        for (name, &id) in source {
            let new = match (self.step_to(&moves.refs, name, id)?, moves.refs.get(name)) {
                (RefMove::Stay, _) => continue,
                (RefMove::From(_), _) => id,
                (RefMove::Diverged, Some(&tip)) if name == MAIN && main == Diverged::Merge => {
                    let batch = Batch::new(self.odb, 0, self.odb.disk.sync);
                    let merge = self.merge([tip, id], &batch)?;
                    batch.commit()?;
                    *moves.merge.insert(merge)
                }
                (RefMove::Diverged, _) => {
                    moves.diverged.push(name.clone());
                    continue;
                }
            };
            moves.refs.insert(name.clone(), new);
            moves.updated.push(name.clone());
        }
        Ok(moves)
    }

    /// Advances this store to the other side's refs. The objects must be here. Gives `None`, and
    /// changes nothing, if the refs are no longer as `before` in a way that needs a new agreement.
    pub(crate) fn apply(
        &self,
        writer: &RefWriter<'_>,
        before: &RefMap,
        agreed: &Agreed,
        main: Diverged,
    ) -> Result<Option<Moves>> {
        let (now, is_switch) = (self.refs.all()?, agreed.changes(before));
        if now.get(LEDGER) != before.get(LEDGER) || is_switch && now != *before {
            return Ok(None);
        }
        let mut moves =
            self.advance(if is_switch { &agreed.ours } else { &now }, &agreed.theirs, main)?;
        if !is_switch {
            // A run that died may have moved the branch without making that durable.
            writer.settle(MAIN)?;
            for name in std::mem::take(&mut moves.updated) {
                match writer.update(&name, now.get(&name).copied(), moves.refs[&name])? {
                    true => moves.updated.push(name),
                    false => moves.diverged.push(name),
                }
            }
            return Ok(Some(moves));
        }
        // After a removal, all refs move at one stroke.
        let moved = moves.refs.iter().filter(|&(name, id)| before.get(name) != Some(id));
        moves.updated = moved.map(|(name, _)| name.clone()).collect();
        moves.deleted = history_refs(before).into_keys().collect();
        moves.deleted.retain(|name| !moves.refs.contains_key(name));
        let mut new = now;
        new.retain(|name, _| !is_history(name));
        new.extend(moves.refs.clone());
        new.extend(agreed.ledger.map(|id| (LEDGER.to_vec(), id)));
        let undoes = agreed.felt.clone();
        moves.removals = undoes.len() as u64;
        self.switch(
            writer,
            Switch { old: before, new, backup: Backup { undoes, ..Backup::default() } },
        )?;
        Ok(Some(moves))
    }
}
