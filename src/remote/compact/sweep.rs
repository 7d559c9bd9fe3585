//! Deletes the files of a bucket that were replaced or abandoned a grace period ago.
//!
//! A file is deleted only if an [`Audit`] finds it spare, and only after a manifest has been
//! published that does not list it and whose floor keeps any writer from listing it. Clocks decide
//! when that happens, but no data depends on them: a writer that outlasts the grace period at worst
//! has to upload again.

use std::sync::Arc;

use crate::error::Result;
use crate::history::removal::LEDGER;
use crate::remote::audit::{Audit, SpareFile};
use crate::remote::client::{Client, SMALL_AT_ONCE};
use crate::remote::journal::Record;
use crate::remote::manifest::{Entries, JOURNAL, Name};
use crate::remote::state::{Edit, State, now};
use crate::workers::map_on_own_threads;

/// Whether the manifest has a retired pack whose grace period is over.
pub(super) fn is_due(client: &Client, state: &State) -> bool {
    state.all.retired.values().any(|&time| is_grace_over(client, time))
}

pub(super) fn sweep(client: &Arc<Client>, state: &mut State) -> Result<()> {
    let audit = Audit::run(client, state)?;
    audit.tell(client);
    audit.check_manifest(client)?;
    audit.check_files(client)?;
    audit.stray_parity.iter().try_for_each(|key| client.bucket.delete(key))?;
    let mut spare = audit.spare;
    renew_journal(client, state, &mut spare)?;
    loop {
        let doomed = Vec::from_iter(spare.iter().filter(|file| may_delete(client, state, file)));
        let entries = without_old_retirements(client, state, &spare);
        // The floor rises past the packs that go, so that no slow writer lists one afterwards. A
        // page needs no floor, because only the one write that it was made for can list it.
        let packs = doomed.iter().filter(|file| file.is_pack());
        let floor = packs.map(|file| file.name.generation + 1).fold(state.manifest.floor, u64::max);
        let is_unchanged = floor == state.manifest.floor && entries == state.all;
        if is_unchanged || state.publish(client, Edit::Replace { entries, floor })? {
            let delete = |file: &&SpareFile| client.bucket.delete(&file.key);
            return map_on_own_threads(&doomed, SMALL_AT_ONCE, delete).map(drop);
        }
    }
}

/// Makes sure that the journal has one page with all the refs, so that its earlier pages can go.
/// That page is taken out of `spare`.
fn renew_journal(client: &Client, state: &State, spare: &mut Vec<SpareFile>) -> Result<()> {
    let Some(record) = Record::of_all(client, &state.all, state.manifest.generation) else {
        return Ok(());
    };
    let is_same =
        |file: &SpareFile| file.key.starts_with(JOURNAL) && file.name.hash == record.name.hash;
    if !spare.iter().any(is_same) {
        record.write(client)?;
    }
    spare.retain(|file| !is_same(file));
    Ok(())
}

/// Whether a file that the audit found spare may go, given the newest `state`.
fn may_delete(client: &Client, state: &State, file: &SpareFile) -> bool {
    let SpareFile { name, key, written } = file;
    // A page of a later generation belongs to a write of the manifest that may yet succeed. The
    // journal's pages are never listed, so that does not concern them.
    let may_yet_be_listed =
        name.generation > state.manifest.generation && !key.starts_with(JOURNAL);
    let is_listed = state.all.packs.contains_key(name) || state.pages.contains(name);
    let unused_since = state.all.retired.get(name).unwrap_or(written);
    !may_yet_be_listed && !is_listed && is_grace_over(client, *unused_since)
}

/// The entries of `state`, less the `retired` lines that have served.
fn without_old_retirements(client: &Client, state: &State, spare: &[SpareFile]) -> Entries {
    let (mut entries, has_removals) = (state.all.clone(), state.all.refs.contains_key(LEDGER));
    // Only its line shows that a pack with removed objects is spare. The line therefore stays until
    // a later sweep sees that the pack is gone, in case this one fails to delete it.
    let is_needed = |name: &Name| has_removals && spare.iter().any(|file| file.name == *name);
    entries.retired.retain(|name, time| !is_grace_over(client, *time) || is_needed(name));
    entries
}

fn is_grace_over(client: &Client, start: u64) -> bool {
    now().saturating_sub(start) >= client.grace.as_secs()
}
