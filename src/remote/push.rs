//! Sends a bucket what it lacks, then moves its refs.
//!
//! A bucket that has an object has all that the object refers to, so the search for what to
//! send stops there. If others have pushed meanwhile, the two histories are joined by a
//! merge in the bucket. That reads their commits and trees, and leaves this store as it is.
//! So does bringing both sides to the same removals, which comes first.
//!
//! The first push sends full packs. Later ones send a thin pack, if the bucket's format has those.

pub(super) mod git;

use std::collections::BTreeSet;
use std::sync::Arc;

use super::TransferReport;
use super::audit::{self, Audit};
use super::cache::DISK;
use super::client::Client;
use super::journal::Record;
use super::known::Held;
use super::manifest::{Entries, Listed, Name, is_shared_ref};
use super::open_packs::{self, OpenPacks};
use super::pack::RemotePack;
use super::state::{self, State};
use super::unfinished::{Generations, Unfinished};
use super::upload::Outgoing;
use super::{compact, large, presence, probe};
use crate::disk;
use crate::error::{Error, Result};
use crate::history::exchange::Diverged;
use crate::history::refs::{MAIN, RefMap};
use crate::history::removal::{Backup, LEDGER, Ledger, history_refs};
use crate::history::{History, Reference};
use crate::object::{IdSet, Kind, ObjectId};
use crate::odb::{Pack, Verifier};
use crate::packer::{self, PackFormat, PackOptions};
use crate::printable::Printable;

/// A local pack goes as it is, with no deltas against the bucket, if it has this many objects and
/// is this many times the bucket's size. Deltas could save little of it.
const MANY_OBJECTS: u32 = 1000;
const DWARFS: u64 = 4;

struct Uploaded {
    listed: Listed,
    pack: Arc<dyn Pack>,
}

struct Push<'a> {
    client: &'a Arc<Client>,
    local: History<'a>,
    ours: RefMap,
    options: &'a PackOptions,
    open_packs: OpenPacks,
    unfinished: Unfinished<'a>,
    /// The packs whose files have been seen to be there.
    present: BTreeSet<Name>,
    /// What earlier attempts have uploaded, and no manifest may list yet.
    uploaded: Vec<Uploaded>,
    /// What they have uploaded in vain.
    abandoned: Vec<Name>,
    report: TransferReport,
}

pub(super) fn push(
    client: &Arc<Client>,
    local: History<'_>,
    options: &PackOptions,
) -> Result<TransferReport> {
    let mut ours = local.refs.all_at_once()?;
    // Backups never travel, but they may have what an undo in the bucket brings back.
    ours.retain(|name, _| is_shared_ref(name) || Backup::is_ref(name));
    let state = State::read_or_create(client, local.odb.hash)?;
    if let Some(head) = local.refs.head()?.filter(|_| state.all.head() == MAIN) {
        ours.entry(MAIN.to_vec()).or_insert(head);
    }
    let removals = Ledger::of(local, &ours)?.0.len() as u64;
    let mut held = Held { refs: history_refs(&ours), removals };
    let report = run(client, local, ours, state, options, |push, state| push.attempt(state))?;
    held.refs.retain(|name, _| !report.diverged.contains(name));
    Ok(TransferReport { held, ..report })
}

/// Makes an `attempt` until one says that it is done, and then does the upkeep.
fn run(
    client: &Arc<Client>,
    local: History<'_>,
    ours: RefMap,
    mut state: State,
    options: &PackOptions,
    mut attempt: impl FnMut(&mut Push<'_>, &mut State) -> Result<bool>,
) -> Result<TransferReport> {
    state.check_hash(client, local.odb.hash)?;
    let audit_is_due = audit::is_due(client, &mut state)?;
    let open_packs =
        OpenPacks::new(client, &state, Some(Arc::new(local.odb.with_packs(Vec::new())?)));
    let unfinished = Unfinished::find(client, local.odb.hash);
    let (present, uploaded, abandoned, report) = Default::default();
    let mut push = Push {
        client,
        local,
        ours,
        options,
        open_packs,
        unfinished,
        present,
        uploaded,
        abandoned,
        report,
    };
    while !state.retry_if_replaced(client, |state| attempt(&mut push, state))? {}
    let Push { mut open_packs, unfinished, report, .. } = push;
    unfinished.clear();
    let report = TransferReport {
        bytes: client.sent(),
        has_old_format: !state.manifest.takes_thin_packs(),
        awaits_upgrade: state.manifest.awaits_upgrade(),
        ..report
    };
    // This push is safe in spite of a rollback, and may even have made up for it.
    if audit_is_due {
        let audit = Audit::run(client, &mut state)?;
        audit.tell(client);
        audit.check_files(client)?;
        if audit.check_manifest(client).is_err() {
            return audit.update_mark(client).map(|()| report);
        }
    }
    if !report.has_old_format {
        match compact::upkeep(client, &mut state, &mut open_packs, options)
            .map_err(|it| client.blame(it))
        {
            Err(error @ (Error::Damaged { in_bucket: true, .. } | Error::Cancelled)) => {
                return Err(error);
            }
            Err(error) => {
                client.notify(format!("all was pushed, but the upkeep is put off: {error}"))
            }
            Ok(()) => {}
        }
    }
    Ok(TransferReport { upkeep_bytes: client.sent() - report.bytes, ..report })
}

impl Push<'_> {
    /// Says whether the bucket now has everything, or another writer came first.
    fn attempt(&mut self, state: &mut State) -> Result<bool> {
        self.check_presence(state)?;
        let mut shared = self.ours.iter().filter(|(name, _)| is_shared_ref(name));
        if shared.all(|(name, id)| state.all.refs.get(name) == Some(id)) {
            return Ok(true);
        }
        let packs = self.open_packs.packs(state, &self.options.progress)?;
        let scratch = disk::temporary_folder(&std::env::temp_dir())?;
        let both = self.local.odb.with_scratch(scratch.path(), open_packs::as_packs(&packs))?;
        let history = History { odb: &both, ..self.local };
        if let Some(&tip) = state.all.refs.get(MAIN)
            && !self.local.odb.contains(tip)?
        {
            open_packs::warm_unknown(&packs, self.local.odb)?;
        }
        let agreed = history.agree(&self.ours, &state.all.refs, &history.grafts()?)?;
        if !agreed.new_to_us.0.is_empty() {
            let url = &self.client.url;
            self.client.notify(format!(
                "others have removed versions from {url}; `store pull` does so here"
            ));
        }
        let moves = history.advance(&agreed.theirs, &agreed.ours, Diverged::Merge)?;
        (self.report.merge, self.report.diverged) =
            (moves.merge.or(self.report.merge), moves.diverged);
        let mut refs = moves.refs;
        // A tag goes only with the record of its deletion, so the ledger is among the changes too.
        let deleted = history_refs(&state.all.refs).into_keys().filter(|it| !refs.contains_key(it));
        let deleted: Vec<_> = deleted.collect();
        refs.extend(agreed.ledger.map(|id| (LEDGER.to_vec(), id)));
        let main = refs.get(MAIN).copied();
        refs.retain(|name, id| state.all.refs.get(name) != Some(id));
        if refs.is_empty() {
            return Ok(true);
        }

        let mut added = self.send_objects(history, &refs, &packs, state)?;
        // Our own main branch is recorded, since a merge in `refs` may never be published.
        let mut recorded = refs.clone();
        // But a removal goes with the history that has all the versions which stay.
        let main = if refs.contains_key(LEDGER) { main } else { agreed.ours.get(MAIN).copied() };
        recorded.extend(main.map(|id| (MAIN.to_vec(), id)));
        if let Some(record) =
            Record::of(self.client, recorded, agreed.ledger, state.manifest.generation)
        {
            record.write(self.client)?;
        }

        // A removal may have changed what they hold, so that they would never be found spare.
        let abandoned = self.abandoned.iter().filter(|_| agreed.ledger.is_some());
        let abandoned = abandoned.filter(|name| !state.all.packs.contains_key(name));
        added.retired = abandoned.map(|&name| (name, state::now())).collect();
        self.report.updated = refs.keys().filter(|name| *name != LEDGER).cloned().collect();
        self.report.removals = agreed.new_to_them.0.len() as u64;
        self.report.objects =
            self.uploaded.iter().map(|Uploaded { pack, .. }| u64::from(pack.count())).sum();
        let edit = state.adding(added, &deleted);
        self.report.deleted = deleted;
        state.publish(self.client, edit)
    }

    /// Fails if the bucket has lost a file that it lists.
    fn check_presence(&mut self, state: &State) -> Result<()> {
        let unseen = state.all.packs.values().filter(|pack| !self.present.contains(&pack.name));
        presence::check(self.client, state, &Vec::from_iter(unseen.copied()))?;
        self.present.extend(state.all.packs.keys());
        Ok(())
    }

    /// Uploads what `refs` need and the bucket's `packs` lack. Gives the entries that list both.
    fn send_objects(
        &mut self,
        history: History<'_>,
        refs: &RefMap,
        packs: &[Arc<RemotePack>],
        state: &State,
    ) -> Result<Entries> {
        let is_listed = |id: &ObjectId| packs.iter().any(|pack| pack.find(id).is_some());
        if self
            .uploaded
            .iter()
            .any(|Uploaded { listed, .. }| listed.name.generation < state.manifest.floor)
        {
            self.abandoned.extend(self.uploaded.drain(..).map(|pack| pack.listed.name));
        }
        // A large pack may hold the base of another, for which only a large one can stand in.
        let shelf = self.open_packs.bases().large.get();
        self.uploaded.retain(|Uploaded { pack, .. }| match pack.as_large() {
            Some(_) => !pack.ids().all(|id| shelf.find(&id).is_some()),
            None => !pack.ids().all(|id| is_listed(&id)),
        });
        let is_sent = |id: &ObjectId| {
            self.uploaded.iter().any(|Uploaded { pack, .. }| pack.find(id).is_some())
        };
        let lacking = self.reach(history, refs, |id| is_sent(id) || is_listed(id))?;
        probe::probe(self.client)?;
        self.upload(history, lacking, state)?;
        let packs = self.uploaded.iter().map(|Uploaded { listed, .. }| (listed.name, *listed));
        Ok(Entries { packs: packs.collect(), refs: refs.clone(), ..Entries::default() })
    }

    /// All that `refs` lead to, short of what the bucket `has`.
    fn reach(
        &self,
        history: History<'_>,
        refs: &RefMap,
        has: impl Fn(&ObjectId) -> bool,
    ) -> Result<IdSet> {
        let (grafts, stage) =
            (history.grafts()?, self.options.progress.stage("Finding objects", 0));
        let (shallow, mut lacking) = (history.refs.shallow()?, IdSet::default());
        let enter = |Reference { id, kind }| {
            if has(&id) || !lacking.insert(id) {
                return Ok(None);
            }
            stage.advance(1)?;
            let kind = kind.map_or_else(|| history.odb.header(id).map(|header| header.kind), Ok)?;
            if kind == Kind::Commit && grafts.0.contains_key(&id) {
                // A graft may hide parents that are still here. A shallow clone's are not whole.
                let is_whole = |parent: &ObjectId| {
                    has(parent)
                        || !shallow.contains(&id)
                            && matches!(history.odb.contains(*parent), Ok(true))
                };
                if !history.commit(id)?.parents.iter().all(is_whole) {
                    let store = Printable::path(history.refs.name());
                    let cause =
                        format!("{store} is shallow, and a bucket holds only whole histories");
                    return Err(Error::refused(
                        cause,
                        "import a clone that has all of its history",
                    ));
                }
            }
            Ok(Some(kind))
        };
        // A bucket has no grafts, so it needs the parents that each commit itself names.
        let tips = refs.values().copied();
        history.reach(tips, &Default::default(), enter, |_, error| Err(history.lost(error)))?;
        Ok(lacking)
    }

    /// Sends the `lacking` objects: in packs that are at hand and hold nothing else, and the rest
    /// in a new one.
    fn upload(&mut self, history: History<'_>, mut lacking: IdSet, state: &State) -> Result<()> {
        let (client, hash, progress) = (self.client, history.odb.hash, &self.options.progress);
        let usable = state.manifest.floor..=state.manifest.generation;
        let source = Arc::new(history.odb.with_packs(Vec::new())?);
        let bases = self.open_packs.bases().with_local(Arc::clone(&source));
        let ours = packer::format::remembered(history.refs.repository()?)?;
        let format = self.options.format.unwrap_or(ours);
        let (held, options) = (state.stored_bytes(), &state.manifest.restrict(self.options));
        let takes_deltas = state.manifest.takes_thin_packs() && held > 0;

        let threshold = packer::large::threshold(history.refs.repository()?)?;
        let threshold = Some(threshold).filter(|_| format != PackFormat::Max);
        let large = large::packs_for(
            client,
            (&source, &mut lacking),
            &bases.large.get(),
            threshold,
            options,
        );
        for outgoing in large.map_err(|error| history.lost(error))? {
            self.send(outgoing, &usable, false)?;
        }
        let mut at_hand = self.unfinished.kept(&usable, &bases);
        for pack in &self.local.odb.packs().all {
            progress.check()?;
            let dwarfs_bucket =
                pack.count() >= MANY_OBJECTS && pack.stored_bytes() / DWARFS >= held;
            if PackFormat::of(&**pack) == format
                && pack.as_large().is_none()
                && state.manifest.allows(&**pack)
                && (!takes_deltas || dwarfs_bucket)
                && pack.ids().all(|id| lacking.contains(&id))
            {
                // One that is damaged or gone is passed over: its objects may have other copies.
                let index = pack.path().with_extension(format.extensions()[1]);
                let outgoing = Outgoing::load(format, [pack.path(), &index], hash);
                at_hand.extend(outgoing.ok().filter(|outgoing| outgoing.is_orderly));
            }
        }
        for outgoing in at_hand {
            if outgoing.pack.ids().all(|id| lacking.contains(&id))
                && let stage = progress.stage("Verifying", outgoing.pack.count() as usize)
                && Verifier::new(hash, &stage).pack(&*outgoing.pack).is_ok()
            {
                outgoing.pack.ids().for_each(|id| _ = lacking.remove(&id));
                self.send(outgoing, &usable, false)?;
            }
        }
        if lacking.is_empty() {
            return Ok(());
        }
        let (ids, dir) = (Vec::from_iter(lacking), &client.cache.dir);
        let outgoing = match takes_deltas {
            true => packer::thin::build(&source, &ids, &bases, dir, options)
                .and_then(|bytes| Outgoing::thin(dir, bytes, &bases)),
            false => packer::build(&source, &ids, format, DISK, dir, options)
                .and_then(|built| Outgoing::load(format, built.files(), hash)),
        };
        self.send(outgoing.map_err(|error| history.lost(error))?, &usable, true)
    }

    /// Sends a pack, or what an earlier push left of it. One that `is_new` was made for this push.
    fn send(&mut self, outgoing: Outgoing, usable: &Generations, is_new: bool) -> Result<()> {
        let begun = self.unfinished.generation(outgoing.checksum, usable);
        let listed = outgoing.listed(self.client, begun.unwrap_or(*usable.end()));
        let mut parts = Vec::new();
        for &part in listed.parts() {
            let size = || self.client.bucket.size(&listed.key(part));
            parts.extend((begun.is_none() || size()? != Some(listed.size(part))).then_some(part));
        }
        self.unfinished.begin(&outgoing, &listed, is_new);
        outgoing.send_parts(self.client, &listed, &parts)?;
        self.uploaded.push(Uploaded { listed, pack: outgoing.pack });
        Ok(())
    }
}
