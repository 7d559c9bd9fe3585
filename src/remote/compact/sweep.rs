//! Deletes the files of a bucket that were replaced or abandoned a grace period ago.
//!
//! A file is deleted only if an [`Audit`] finds that it holds nothing of its own, and after a
//! manifest has been published that neither lists it nor, by its floor, lets a writer list it.
//! Clocks decide when that happens, but no data depends on them: a writer that outlasts
//! the grace period at worst has to upload again.

use std::sync::Arc;

use crate::error::Result;
use crate::history::removal::LEDGER;
use crate::remote::audit::{Audit, Spare};
use crate::remote::client::{Client, SMALL_AT_ONCE};
use crate::remote::journal::Record;
use crate::remote::manifest::{JOURNAL, Name};
use crate::remote::state::{Edit, State, now};
use crate::workers::map_on_own_threads;

/// Whether the manifest tells of a pack whose grace period is over.
pub(super) fn is_due(client: &Client, state: &State) -> bool {
    state.all.retired.values().any(|&time| is_over(client, time))
}

fn is_over(client: &Client, start: u64) -> bool {
    now().saturating_sub(start) >= client.grace.as_secs()
}

pub(super) fn sweep(client: &Arc<Client>, state: &mut State) -> Result<()> {
    let audit = Audit::run(client, state)?;
    audit.tell(client);
    audit.check_manifest(client)?;
    audit.check_files(client)?;
    let mut spare = audit.spare;
    // One record of all the refs takes the place of the journal's earlier ones.
    let (refs, ledger) = (state.all.refs.clone(), state.all.refs.get(LEDGER).copied());
    if let Some(record) = Record::of(client, refs, ledger, state.manifest.generation) {
        let is_same =
            |file: &Spare| file.key.starts_with(JOURNAL) && file.name.hash == record.name.hash;
        if !spare.iter().any(is_same) {
            record.write(client)?;
        }
        spare.retain(|file| !is_same(file));
    }
    let is_old = |time: u64| is_over(client, time);
    loop {
        let State { manifest, all, pages, .. } = &*state;
        let is_dead = |Spare { name, key, written }: &&Spare| {
            (name.generation <= manifest.generation || key.starts_with(JOURNAL))
                && !all.packs.contains_key(name)
                && !pages.contains(name)
                && is_old(*all.retired.get(name).unwrap_or(written))
        };
        let dead: Vec<_> = spare.iter().filter(is_dead).collect();
        let mut entries = all.clone();
        // Only this entry says that a pack with removed objects is spare, so it outlasts the pack.
        let is_there = |name: &Name| spare.iter().any(|file| file.name == *name);
        entries
            .retired
            .retain(|name, time| !is_old(*time) || all.refs.contains_key(LEDGER) && is_there(name));
        // A page can be listed only by the write that it was made for, so it needs no floor.
        let packs = dead.iter().filter(|file| file.is_pack());
        let floor = packs.map(|file| file.name.generation + 1).fold(manifest.floor, u64::max);
        if (floor == manifest.floor && entries == *all)
            || state.publish(client, Edit::Replace { entries, floor })?
        {
            let delete = |file: &&Spare| client.bucket.delete(&file.key);
            return map_on_own_threads(&dead, SMALL_AT_ONCE, delete).map(drop);
        }
    }
}
