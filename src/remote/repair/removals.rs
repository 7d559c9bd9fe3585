//! Keeps a rebuilt manifest from bringing back versions that were removed.
//!
//! Each push of a removal leaves a page in the journal, with the ledger and the history that goes
//! with it. Those are taken in first, and whatever else is recovered is laid onto the result.

use super::refs::{join_main, restore};
use crate::error::Result;
use crate::history::refs::{MAIN, RefMap};
use crate::history::removal::{
    Deletions, LEDGER, Ledger, Rewrite, Rules, history_refs, is_history,
};
use crate::history::{Grafts, History};
use crate::object::ObjectId;
use crate::remote::journal;

/// Drops the refs of a manifest from before a removal, if their objects have gone since and one
/// of the `records` has their later values.
pub(super) fn drop_reclaimed_refs(
    refs: &mut RefMap,
    records: &[RefMap],
    is_held: impl Fn(&ObjectId) -> bool,
) {
    let ledger = refs.get(LEDGER).copied();
    let is_other =
        |record: &&RefMap| record.get(LEDGER).is_some_and(|id| Some(*id) != ledger && is_held(id));
    let later: Vec<_> = records.iter().filter(is_other).collect();
    let is_recorded = |name: &Vec<u8>| later.iter().any(|record| record.contains_key(name));
    refs.retain(|name, id| is_held(id) || !is_recorded(name));
}

/// Gives `refs` the removals of all the `records`. Then rewrites those, and the `found` commits
/// and tags, so that they lack what was removed. The records are left with history's refs only.
pub(super) fn apply(
    history: History<'_>,
    refs: &mut RefMap,
    records: &mut [RefMap],
    found: [&mut Vec<ObjectId>; 2],
) -> Result<()> {
    let grafts = Grafts::default();
    for record in records.iter() {
        if !record.contains_key(LEDGER) || journal::is_older(history, record, refs) {
            continue;
        }
        let agreed = history.agree(record, refs, &grafts)?;
        refs.retain(|name, _| !is_history(name));
        refs.extend(agreed.theirs);
        refs.extend(agreed.ledger.map(|id| (LEDGER.to_vec(), id)));
        for (name, &id) in &agreed.ours {
            if name == MAIN {
                join_main(history, refs, &[id])
            } else {
                restore(history, refs, name, id)
            }?;
        }
    }
    if !refs.contains_key(LEDGER) {
        records.iter_mut().for_each(|record| *record = history_refs(record));
        return Ok(());
    }
    let ledger = Ledger::of(history, refs)?;
    let deletions = Deletions::of(history, &ledger)?;
    for record in records.iter_mut() {
        deletions.apply(record, &Ledger::of(history, record)?)?;
    }
    let rules = Rules::of(history, &ledger, &Ledger::default())?;
    let recorded = records.iter().flat_map(|record| history_refs(record).into_values());
    let strays = found.iter().flat_map(|ids| ids.iter().copied());
    let known = history_refs(refs);
    let tips = known.values().copied().chain(recorded).chain(strays);
    let rewrite = Rewrite::run(history, &grafts, &rules, tips, None)?;
    refs.extend(rewrite.refs(&known, |name| name == MAIN)?);
    for record in records {
        // A tag or a side branch from before a removal has been rewritten by it.
        let is_current = record.get(LEDGER) == refs.get(LEDGER);
        *record = history_refs(record);
        record.retain(|name, _| is_current || name == MAIN || !refs.contains_key(name));
        record.retain(|name, id| name != MAIN || rewrite.outcome(*id).is_some());
        for (name, id) in record.iter_mut() {
            *id = rewrite.target(*id, name != MAIN)?;
        }
    }
    let [commits, tags] = found;
    *commits = commits.iter().filter_map(|&id| rewrite.outcome(id)).collect();
    // An annotated tag that was made again after its deletion is in one of the records.
    let name_of = |&id: &ObjectId| super::refs::own_name(history, id).ok().flatten();
    tags.retain(|id| !name_of(id).is_some_and(|name| deletions.names(&name)));
    *tags = tags.iter().map(|&id| rewrite.target(id, true)).collect::<Result<_>>()?;
    Ok(())
}
