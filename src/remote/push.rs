//! Sends a bucket what it lacks, then moves its refs.
//!
//! A bucket that has an object has all that the object refers to, so the search for what to
//! send stops there. If others have pushed meanwhile, the two histories are joined by a
//! merge in the bucket. That reads their commits and trees, and leaves this store as it is.
//! So does bringing both sides to the same removals, which comes first.

use std::sync::Arc;

use super::TransferReport;
use super::audit::{self, Audit};
use super::cache::DISK;
use super::client::Client;
use super::journal::Record;
use super::manifest::{Entries, Listed, Name, is_shared_ref};
use super::open_packs::{self, OpenPacks};
use super::state::{self, Edit, State};
use super::upload::Outgoing;
use crate::disk;
use crate::error::{Error, Result};
use crate::history::refs::{MAIN, RefMap};
use crate::history::removal::{Agreed, LEDGER};
use crate::history::{History, RefMove, Reference};
use crate::object::{IdSet, Kind, ObjectId};
use crate::odb::{Batch, Pack, Verifier};
use crate::packer::{self, PackFormat, PackOptions};
use crate::printable::Printable;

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
    ours.retain(|name, _| is_shared_ref(name));
    if let Some(head) = local.refs.head()? {
        ours.entry(MAIN.to_vec()).or_insert(head);
    }
    let mut state = State::read_or_create(client, local.odb.hash)?;
    state.check_hash(client, local.odb.hash)?;
    let audit_is_due = audit::is_due(client, &mut state)?;
    let (open_packs, (uploaded, abandoned, report)) = (OpenPacks::new(client), Default::default());
    let mut push = Push { client, local, ours, options, open_packs, uploaded, abandoned, report };
    while !state.retry_if_replaced(client, |state| push.attempt(state))? {}
    // This push is safe in spite of a rollback, and may even have made up for it.
    if audit_is_due {
        let audit = Audit::run(client, &mut state)?;
        audit.tell(client);
        audit.check_files(client)?;
        if audit.check_manifest(client).is_err() {
            audit.update_mark(client)?;
        }
    }
    Ok(TransferReport { bytes: client.sent(), ..push.report })
}

impl Push<'_> {
    /// Says whether the bucket now has everything, or another writer came first.
    fn attempt(&mut self, state: &mut State) -> Result<bool> {
        if self.ours.iter().all(|(name, id)| state.all.refs.get(name) == Some(id)) {
            return Ok(true);
        }
        let packs = self.open_packs.packs(state, &self.options.progress)?;
        let scratch = disk::temporary_folder(&std::env::temp_dir())?;
        let both = self.local.odb.rehearsing(scratch.path(), open_packs::as_packs(&packs))?;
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
        let mut refs = self.move_refs(history, &agreed)?;
        let main = refs.get(MAIN).copied();
        refs.retain(|name, id| state.all.refs.get(name) != Some(id));
        if refs.is_empty() {
            return Ok(true);
        }

        let is_listed = |id: &ObjectId| packs.iter().any(|pack| pack.find(id).is_some());
        if self
            .uploaded
            .iter()
            .any(|Uploaded { listed, .. }| listed.name.generation < state.manifest.floor)
        {
            self.abandoned.extend(self.uploaded.drain(..).map(|pack| pack.listed.name));
        }
        self.uploaded.retain(|Uploaded { pack, .. }| !pack.ids().all(|id| is_listed(&id)));
        let is_sent = |id: &ObjectId| {
            self.uploaded.iter().any(|Uploaded { pack, .. }| pack.find(id).is_some())
        };
        let lacking = self.reach(history, &refs, |id| is_sent(id) || is_listed(id))?;
        state::probe(self.client)?;
        self.upload(history, lacking, state.manifest.generation)?;
        // Our own main branch is recorded, since a merge in `refs` may never be published.
        let mut recorded = refs.clone();
        // But a removal goes with the history that has all the versions which stay.
        let main = if refs.contains_key(LEDGER) { main } else { agreed.ours.get(MAIN).copied() };
        recorded.extend(main.map(|id| (MAIN.to_vec(), id)));
        if let Some(record) = Record::of(recorded, agreed.ledger, state.manifest.generation) {
            record.write(self.client)?;
        }

        let packs =
            self.uploaded.iter().map(|Uploaded { listed, .. }| (listed.name, *listed)).collect();
        // A removal may have changed what they hold, so that they would never be found spare.
        let abandoned = self.abandoned.iter().filter(|_| agreed.ledger.is_some());
        let abandoned = abandoned.filter(|name| !state.all.packs.contains_key(name));
        let retired = abandoned.map(|&name| (name, state::now())).collect();
        self.report.updated = refs.keys().filter(|name| *name != LEDGER).cloned().collect();
        self.report.removals = agreed.new_to_them.0.len() as u64;
        self.report.objects =
            self.uploaded.iter().map(|Uploaded { pack, .. }| u64::from(pack.count())).sum();
        state.publish(self.client, Edit::Add(Entries { packs, retired, refs }))
    }

    /// What all the bucket's refs are to be.
    fn move_refs(&mut self, history: History<'_>, agreed: &Agreed) -> Result<RefMap> {
        let Agreed { ours, theirs, ledger, .. } = agreed;
        let mut moved = theirs.clone();
        moved.extend(ledger.map(|id| (LEDGER.to_vec(), id)));
        self.report.diverged.clear();
        for (name, &id) in ours {
            match (history.step_to(theirs, name, id)?, theirs.get(name)) {
                (RefMove::Stay, _) => {}
                (RefMove::From(_), _) => moved.extend([(name.clone(), id)]),
                (RefMove::Diverged, Some(&tip)) if name == MAIN => {
                    let batch = Batch::new(history.odb, 0, false);
                    let merge = history.merge([id, tip], &batch)?;
                    batch.commit()?;
                    moved.insert(name.clone(), merge);
                    self.report.merge = Some(merge);
                }
                (RefMove::Diverged, _) => self.report.diverged.push(name.clone()),
            }
        }
        Ok(moved)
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

    /// Sends whole those of our packs that hold only `lacking` objects, and the rest in a new one.
    fn upload(&mut self, history: History<'_>, mut lacking: IdSet, generation: u64) -> Result<()> {
        let (hash, progress) = (history.odb.hash, &self.options.progress);
        let mut send = |outgoing: Outgoing| {
            let listed = outgoing.send(self.client, generation)?;
            self.uploaded.push(Uploaded { listed, pack: outgoing.pack });
            Ok::<_, Error>(())
        };
        let ours = packer::format::remembered(history.refs.repository()?)?;
        let format = self.options.format.unwrap_or(ours);
        for pack in &self.local.odb.packs().all {
            progress.check()?;
            if PackFormat::of(&**pack) != format || !pack.ids().all(|id| lacking.contains(&id)) {
                continue;
            }
            let index = pack.path().with_extension(format.extensions()[1]);
            // One that is damaged or gone is passed over: its objects may have other copies.
            if let Ok(outgoing) = Outgoing::load(format, [pack.path(), &index], hash)
                && outgoing.is_orderly
                && let stage = progress.stage("Verifying", pack.count() as usize)
                && Verifier::new(hash, &stage).pack(&*outgoing.pack).is_ok()
            {
                for id in outgoing.pack.ids() {
                    lacking.remove(&id);
                }
                send(outgoing)?;
            }
        }
        if lacking.is_empty() {
            return Ok(());
        }
        let ids = Vec::from_iter(lacking);
        let built =
            packer::build(history.odb, &ids, format, DISK, &self.client.cache.dir, self.options);
        let built = built.map_err(|error| history.lost(error))?;
        send(Outgoing::load(format, built.files(), hash)?)
    }
}
