//! Carries out a push by Git: each ref goes where Git says, or is rejected.
//!
//! The objects go up as for any push. What differs is that a ref may be deleted, or moved to
//! something that does not descend from it. The journal's older pages would then pass for signs of
//! a rollback. So such a push records all the refs anew, and notes its generation as `forced`.

use std::sync::Arc;

use super::{Push, Uploaded};
use crate::disk;
use crate::error::Result;
use crate::history::History;
use crate::history::exchange::{Rejection, Request, Ruling};
use crate::history::refs::{MAIN, RefMap};
use crate::history::removal::LEDGER;
use crate::packer::{PackFormat, PackOptions};
use crate::remote::audit::{self, Audit};
use crate::remote::client::Client;
use crate::remote::journal::Record;
use crate::remote::manifest::Entries;
use crate::remote::state::{self, Edit, State};
use crate::remote::{compact, open_packs};

/// Pushes from the repository `clone`, and says for each update why it was rejected, if it was.
pub(in crate::remote) fn push(
    client: &Arc<Client>,
    clone: History<'_>,
    request: &Request,
    options: &PackOptions,
) -> Result<Vec<Option<Rejection>>> {
    let state = State::read_or_create(client, clone.odb.hash)?;
    let is_new = state.all.packs.is_empty() && state.manifest.takes_thin_packs();
    let format = if is_new { PackFormat::Dense } else { compact::main_format(&state) };
    let options = &PackOptions { format: Some(format), ..options.clone() };
    let was_old = state.manifest.awaits_upgrade();
    let mut git = GitPush { request, rejections: Vec::new(), has_recorded: false };
    let report = super::run(client, clone, RefMap::new(), state, options, |push, state| {
        git.attempt(push, state)
    })?;
    if was_old && !report.awaits_upgrade {
        let url = &client.url;
        client.notify(format!("this push has given {url} a format that older releases refuse"));
    }
    Ok(git.rejections)
}

struct GitPush<'a> {
    request: &'a Request,
    rejections: Vec<Option<Rejection>>,
    /// Whether an attempt that lost a race has left a page in the journal.
    has_recorded: bool,
}

impl GitPush<'_> {
    /// Says whether the push is done, or another writer came first.
    fn attempt(&mut self, push: &mut Push<'_>, state: &mut State) -> Result<bool> {
        let (client, progress) = (push.client, &push.options.progress);
        push.check_presence(state)?;
        let packs = push.open_packs.packs(state, progress)?;
        let scratch = disk::temporary_folder(&std::env::temp_dir())?;
        let both = push.local.odb.with_scratch(scratch.path(), open_packs::as_packs(&packs))?;
        if !state.all.refs.values().all(|&id| push.local.odb.lists(id)) {
            open_packs::warm_unknown(&packs, push.local.odb)?;
        }
        let history = History { odb: &both, refs: &state.location(client), ..push.local };
        let ruling = history.rule(&state.all.refs, state.all.head(), self.request, progress)?;
        let Ruling { rejections, refs, head, loses_history, .. } = ruling;
        let takes_back = self.has_recorded && rejections.iter().any(Option::is_some);
        self.rejections = rejections;

        let mut moved = refs.clone();
        moved.retain(|name, id| state.all.refs.get(name) != Some(id));
        let mut added = match moved.is_empty() {
            true => retire_uploads(push, state),
            false => {
                push.send_objects(History { odb: &both, ..push.local }, &moved, &packs, state)?
            }
        };
        let is_forced = loses_history || takes_back;
        if added == Entries::default() && !is_forced && head == state.all.head() {
            return Ok(true);
        }
        // An older release refuses a bucket with this line, so it is left out where it can be.
        added.head = (head != MAIN || !state.manifest.awaits_upgrade()).then_some(head);
        let (generation, floor) = (state.manifest.generation, state.manifest.floor);
        let (record, edit) = if is_forced {
            if check_not_rolled_back(client, state)? != generation {
                return Ok(false);
            }
            let mut entries = state.all.clone();
            entries.extend(added);
            (entries.refs, entries.forced) = (refs, generation + 1);
            (Record::of_all(client, &entries, generation), Edit::Replace { entries, floor })
        } else {
            moved.extend(refs.get(LEDGER).map(|&id| (LEDGER.to_vec(), id)));
            let recorded = Entries { refs: moved, head: added.head.clone(), ..Entries::default() };
            // Beside other refs, a repair could not tell which commits were the main branch's.
            let is_needed = refs.keys().any(|name| name != MAIN) && !recorded.refs.is_empty();
            (is_needed.then(|| Record::new(client, recorded, generation)), Edit::Add(added))
        };
        if let Some(record) = record {
            record.write(client)?;
            self.has_recorded = true;
        }
        state.publish(client, edit)
    }
}

/// Marks for deletion what was sent before a race was lost. It would otherwise stay for ever, as
/// the possible remains of a rollback.
fn retire_uploads(push: &Push<'_>, state: &State) -> Entries {
    let sent = push.uploaded.iter().map(|Uploaded { listed, .. }| listed.name);
    let is_unknown =
        |name: &_| !state.all.packs.contains_key(name) && !state.all.retired.contains_key(name);
    let unused = sent.chain(push.abandoned.iter().copied()).filter(is_unknown);
    Entries { retired: unused.map(|name| (name, state::now())).collect(), ..Entries::default() }
}

/// A forced push gives up the journal's older pages, which the repair of a rollback would need.
/// Gives the generation of `state`, which may have been read again.
fn check_not_rolled_back(client: &Arc<Client>, state: &mut State) -> Result<u64> {
    if audit::is_due(client, state)? {
        Audit::run(client, state)?.check_manifest(client)?;
    }
    Ok(state.manifest.generation)
}
