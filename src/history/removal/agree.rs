//! Brings two copies of a store to the same removals, so that they can be merged as usual.
//!
//! One side's history is taken as the *base*. It is rewritten by the removals that only the other
//! side has, and the other side's history is then laid onto it, origin by origin.

use super::ledger::{Ledger, undone_by};
use super::{Backup, LEDGER, Rewrite, Switch, history_refs, is_history};
use crate::error::Result;
use crate::history::refs::{MAIN, RefMap};
use crate::history::{Grafts, History, RefMove};
use crate::object::ObjectId;
use crate::odb::Batch;

/// The refs that are merged with the other side's, or move on to them.
const MERGED: &[&[u8]] = &[MAIN, b"HEAD"];

/// The refs of two copies, once both have all removals. None is under `refs/store/`.
pub(crate) struct Agreed {
    pub ours: RefMap,
    pub theirs: RefMap,
    /// The tree of all the removals, if there are any.
    pub ledger: Option<ObjectId>,
    /// The records that our side lacked, and those that theirs did.
    pub new_to_us: Ledger,
    pub new_to_them: Ledger,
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
        }
    }

    /// Whether our `refs`, from which this was worked out, have to change for it.
    pub(crate) fn changes(&self, refs: &RefMap) -> bool {
        self.ledger != refs.get(LEDGER).copied() || self.ours != history_refs(refs)
    }

    /// The switch from our refs `old` to `ours`, which are the agreed ones moved on.
    pub(crate) fn switch<'r>(&self, old: &'r RefMap, ours: RefMap) -> Switch<'r> {
        let mut new = old.clone();
        new.retain(|name, _| !is_history(name));
        new.extend(ours.into_iter().chain(self.ledger.map(|id| (LEDGER.to_vec(), id))));
        let is_rewritten = self.ours != history_refs(old);
        let undoes = self.new_to_us.0.iter().copied().filter(|_| is_rewritten).collect();
        Switch { old, new, backup: Backup { undoes, ..Backup::default() } }
    }
}

impl History<'_> {
    /// Rewrites either side as needed. The database must have the objects of both. Where either
    /// could be the base, theirs is, so that all who share a bucket end up with its commits.
    pub(crate) fn agree(&self, ours: &RefMap, theirs: &RefMap, grafts: &Grafts) -> Result<Agreed> {
        let mut agreed = Agreed::as_they_are(ours, theirs);
        let is_in_line = |(name, &id): (&Vec<u8>, _)| {
            let step = self.step_to(&agreed.theirs, name, id);
            matches!(step, Ok(RefMove::Stay | RefMove::From(Some(_))))
        };
        if ours.get(LEDGER) == theirs.get(LEDGER)
            && (agreed.ledger.is_none() || agreed.ours.iter().all(is_in_line))
        {
            return Ok(agreed);
        }
        let (our_ledger, their_ledger) = (Ledger::of(*self, ours)?, Ledger::of(*self, theirs)?);
        agreed.new_to_us = their_ledger.without(&our_ledger);
        agreed.new_to_them = our_ledger.without(&their_ledger);
        // Only the side that has undone a removal has the versions that it took.
        let revives = |news: &Ledger, other: &Ledger| -> Result<bool> {
            Ok(news.records(*self)?.values().filter_map(undone_by).any(|id| other.0.contains(&id)))
        };
        let we_revive = revives(&agreed.new_to_them, &their_ledger)?;
        let they_revive = revives(&agreed.new_to_us, &our_ledger)?;
        let Agreed { ours, theirs, new_to_us, new_to_them, .. } = &mut agreed;
        let we_lead =
            !new_to_them.0.is_empty() && (new_to_us.0.is_empty() || we_revive && !they_revive);
        let (base, other, lacking) =
            if we_lead { (ours, theirs, new_to_us) } else { (theirs, ours, new_to_them) };

        let all = Ledger(&our_ledger.0 | &their_ledger.0);
        let in_force = all.in_force(*self)?;
        if !lacking.0.is_empty() {
            let lacking = lacking.0.iter().filter_map(|id| in_force.get(id));
            *base = Rewrite::new(*self, grafts, lacking).refs(base, Some(MERGED))?;
        }
        let mut rewrite = Rewrite::new(*self, grafts, in_force.values());
        rewrite.know(base.values().copied())?;
        let before = other.clone();
        *other = rewrite.refs(other, (!we_revive && !they_revive).then_some(MERGED))?;
        // If nothing is left of one side's branch, there is nothing to merge.
        for &name in MERGED.iter().filter(|_| base.contains_key(MAIN)) {
            if before.get(name).is_some_and(|&tip| rewrite.outcome(tip).is_none()) {
                other.remove(name);
            }
        }
        let batch = Batch::new(self.odb, 0, self.odb.disk.sync);
        agreed.ledger = Some(all.write(&batch)?);
        batch.commit().map(|()| agreed)
    }

    /// A rewrite that lays other commits onto the history of `refs`, and applies its removals.
    pub(crate) fn onto<'a>(&'a self, refs: &RefMap, grafts: &'a Grafts) -> Result<Rewrite<'a>> {
        let in_force = Ledger::of(*self, refs)?.in_force(*self)?;
        let mut rewrite = Rewrite::new(*self, grafts, in_force.values());
        rewrite.know(history_refs(refs).into_values()).map(|()| rewrite)
    }
}
