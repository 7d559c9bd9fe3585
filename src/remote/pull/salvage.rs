//! Saves all that can still be read of a damaged bucket.
//!
//! An empty store takes the bucket's refs whatever they lack, so that the rest can be read by
//! name. Any other store stays whole: its main branch moves only as far as nothing is missing.

use std::sync::Arc;

use super::{Pull, move_refs};
use crate::disk;
use crate::error::{Error, Result, unless_damaged};
use crate::history::exchange::Agreed;
use crate::history::refs::{MAIN, RefMap};
use crate::history::removal::LEDGER;
use crate::history::{Grafts, History};
use crate::object::{IdMap, IdSet, Kind, ObjectId};
use crate::odb::{Odb, Pack, Verifier};
use crate::packer::{self, PackOptions};
use crate::remote::TransferReport;
use crate::remote::listing::PackFiles;
use crate::remote::manifest::Listed;
use crate::remote::open_packs::OpenPacks;
use crate::remote::parity;
use crate::remote::repair::DownloadedPack;
use crate::remote::state::State;
use crate::workers::map_on_own_threads;

/// What a pull from a damaged bucket could not get.
pub(crate) struct Losses {
    /// The damage that was met first.
    pub cause: Error,
    /// The objects that the bucket's refs lead to, and that the store still lacks.
    pub ids: IdSet,
    /// Those refs.
    pub refs: RefMap,
}

impl Pull<'_> {
    pub(super) fn salvage(
        &self,
        state: &State,
        open_packs: &OpenPacks,
        cause: Error,
        report: &mut TransferReport,
    ) -> Result<Losses> {
        let (odb, ours) = (self.local.odb, self.local.refs.all_at_once()?);
        let listed = Vec::from_iter(state.all.packs.values());
        let opened = map_on_own_threads(&listed, 1, |pack| self.open(pack, open_packs))?;
        let packs = Vec::from_iter(opened.into_iter().flatten());
        open_packs.bases().set(packs.clone());

        let scratch = disk::temporary_folder(&std::env::temp_dir())?;
        let both = odb.with_scratch(scratch.path(), packs.clone())?;
        let history = History { odb: &both, ..self.local };
        // If the records of removals cannot be read, a salvage might bring back what was purged.
        let Some(agreed) =
            unless_damaged(history.agree(&ours, &state.all.refs, &history.grafts()?))?
        else {
            return Err(cause);
        };
        let tips =
            || agreed.theirs.values().chain(&agreed.ledger).chain(agreed.ours.values()).copied();
        let needed =
            agreed.ledger.map(|_| history.reachable_despite_damage(tips(), &IdMap::default()));
        let needed = needed.transpose()?;
        let is_wanted =
            |id: &ObjectId| !odb.lists(*id) && needed.as_ref().is_none_or(|it| it.contains_key(id));

        // `agree` has left the commits that it rewrote in the scratch folder.
        let mut readable = Odb::from_packs(odb.hash, scratch.path(), Vec::new()).all_ids()?;
        for pack in packs.iter().filter(|pack| pack.ids().any(|id| is_wanted(&id))) {
            readable.extend(self.readable_objects(&**pack)?);
        }
        let readable = Vec::from_iter(readable.into_iter().filter(is_wanted));
        let options = PackOptions { format: None, ..self.options.clone() };
        packer::import(self.local.refs.repository()?, odb, &both, &readable, &options)?;
        report.objects += readable.len() as u64;

        let kind_of = |id| odb.header(id).map(|header| header.kind);
        let broken = self.local.broken_links(tips(), &Grafts::default(), kind_of)?;
        let losses = Losses {
            cause,
            ids: broken.into_iter().map(|it| it.0).collect(),
            refs: agreed.theirs.clone(),
        };
        if let Some(agreed) = self.as_far_as_possible(&ours, agreed, &losses.ids)? {
            move_refs(self.local, &ours, &agreed, state.all.head(), report)?;
        }
        Ok(losses)
    }

    fn readable_objects(&self, pack: &dyn Pack) -> Result<Vec<ObjectId>> {
        let (mut ids, stage) = (Vec::new(), self.options.progress.stage("Checking objects", 0));
        for (id, outcome) in Verifier::new(self.local.odb.hash, &stage).each_object(pack)? {
            ids.extend(unless_damaged(outcome)?.map(|_| id));
        }
        Ok(ids)
    }

    /// Opens a pack in place. If its index or table is damaged, downloads it and makes them anew.
    fn open(&self, listed: &Listed, open_packs: &OpenPacks) -> Result<Option<Arc<dyn Pack>>> {
        let open = || open_packs.open(*listed, &[]).and_then(|pack| pack.layout().map(|_| pack));
        let opened = open().or_else(|error| match error.is_damage() {
            true => parity::mend_after(self.client, &error).and_then(|()| open()),
            false => Err(error),
        });
        if let Some(pack) = unless_damaged(opened)? {
            return Ok(Some(pack));
        }
        let files = PackFiles { found: *listed, written: 0 };
        Ok(DownloadedPack::download(self.client, &files, open_packs.bases())?
            .map(|it| it.files.pack))
    }

    /// The refs that may be taken although some objects are `lost`.
    fn as_far_as_possible(
        &self,
        ours: &RefMap,
        mut agreed: Agreed,
        lost: &IdSet,
    ) -> Result<Option<Agreed>> {
        let history = self.local;
        let is_whole = |tip: ObjectId, known: &IdMap<Kind>| {
            let found = history.reachable_despite_damage([tip], known)?;
            let is_whole = !lost.contains(&tip) && found.keys().all(|id| !lost.contains(id));
            Ok::<_, Error>(is_whole.then_some(found))
        };
        if let Some(ledger) = agreed.ledger.filter(|id| ours.get(LEDGER) != Some(id))
            && (is_whole(ledger, &IdMap::default())?.is_none()
                || !ours.is_empty() && !lost.is_empty())
        {
            return Ok(None);
        }
        let mut known = IdMap::default();
        // The main branch, from its tip back along first parents.
        let (mut line, mut next) = (Vec::new(), agreed.theirs.get(MAIN).copied());
        while let Some(id) = next.filter(|_| !ours.is_empty())
            && let Ok(commit) = history.commit(id)
        {
            line.push(id);
            next = commit.parents.first().copied();
        }
        let mut reached = None;
        while let Some(id) = line.pop()
            && let Some(found) = is_whole(id, &known)?
        {
            reached = Some(id);
            known.extend(found);
        }
        let mut taken = RefMap::from_iter(reached.map(|id| (MAIN.to_vec(), id)));
        for (name, &id) in &agreed.theirs {
            let has_its_kind = !name.starts_with(b"refs/heads/") || history.commit(id).is_ok();
            if has_its_kind
                && !lost.contains(&id)
                && (ours.is_empty() || is_whole(id, &known)?.is_some())
            {
                taken.insert(name.clone(), id);
            }
        }
        agreed.theirs = taken;
        Ok(Some(agreed))
    }
}
