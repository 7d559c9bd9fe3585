//! Fetches what a store lacks, verifies it, installs it, then moves the store's refs.
//!
//! An object that the store has lost, or cannot read, counts as one that it lacks.
//!
//! A pack that is all new is taken as it is. From any other, only the new objects and their
//! bases are fetched, and packed here. Nothing is installed until every hash has been
//! checked and the bucket's refs are known to lead only to objects that are present.
//!
//! If the bucket turns out to be damaged, [`salvage`] saves what it can.
//!
//! Where there are removals, both sides are first [brought to the same ones](History::agree), and
//! only what the outcome needs is fetched. So nothing that was purged here comes back.

mod local_damage;
mod salvage;

use std::io::Write;
use std::sync::Arc;

use self::local_damage::LocalDamage;
pub(crate) use self::salvage::Losses;
use crate::disk::{self, Access};
use crate::error::{Error, Result};
use crate::history::exchange::{Agreed, Diverged};
use crate::history::refs::RefMap;
use crate::history::removal::{LEDGER, Ledger};
use crate::history::{Grafts, History, Lineage, Purpose, RefWriter};
use crate::object::{IdMap, IdSet, Kind, ObjectId};
use crate::odb::dense::Ids;
use crate::odb::large::{PendingLarge, Place, Shelf};
use crate::odb::{Odb, Pack, Pending, Verifier};
use crate::packer::large::Gather;
use crate::packer::{self, PackFormat, PackOptions};
use crate::progress::Stage;
use crate::remote::TransferReport;
use crate::remote::audit::{self, Audit};
use crate::remote::client::{Client, LARGE_AT_ONCE, downloads_at_once};
use crate::remote::manifest::Part;
use crate::remote::open_packs::{self, OpenPacks};
use crate::remote::pack::RemotePack;
use crate::remote::state::{MAX_RESTARTS, State};
use crate::workers::map_on_own_threads;
use crate::worktree::origins::OriginsWriter;

/// Most packs that are installed as they are. The smaller ones beyond that become one,
/// which takes longer now, and leaves fewer packs to search and fewer files open.
const KEPT_WHOLE: usize = 16;

/// How the objects that are new in one pack get here.
enum Route {
    /// The pack is installed as it is.
    Install,
    /// The pack is downloaded whole, and its objects are packed here.
    Repack,
    /// Only the objects at these positions are fetched, and packed here.
    Pick(Vec<u32>),
    /// The entries at these positions of a large pack are copied.
    Copy(Vec<u32>),
}

/// What a pull will fetch.
struct Plan<'a> {
    /// The route for each pack that has new objects.
    routes: Routes<'a>,
    objects: u64,
}

struct Pull<'a> {
    client: &'a Arc<Client>,
    local: History<'a>,
    options: &'a PackOptions,
    /// Objects that the store lists, and must fetch all the same.
    unreadable: &'a IdSet,
}

pub(super) fn pull(
    client: &Arc<Client>,
    local: History<'_>,
    options: &PackOptions,
) -> Result<(TransferReport, Option<Losses>)> {
    RefWriter::check(local.refs.repository()?)?;
    let _objects = local.refs.repository()?.hold_objects()?;
    let mut state = State::read(client)?;
    state.check_hash(client, local.odb.hash)?;
    let audit_is_due = audit::is_due(client, &mut state)?;
    let damage = LocalDamage::find(client, local.odb)?;
    let pull = Pull { client, local, options, unreadable: &damage.unreadable };
    let readable = Arc::new(local.odb.with_packs(Vec::new())?);
    let mut open_packs = OpenPacks::new(client, &state, Some(readable));
    client.keep_partials();
    let (mut report, mut attempts) = (TransferReport::default(), 0..MAX_RESTARTS);
    loop {
        let ours = local.refs.all_at_once()?;
        let agreed = state.retry_if_replaced(client, |state| {
            let packs = open_packs.packs(state, &options.progress)?;
            pull.agree_and_fetch(&packs, &ours, &state.all.refs, &mut report)
        });
        let agreed = match agreed.map_err(|error| client.blame(error)) {
            Err(cause @ Error::Damaged { in_bucket: true, .. }) => {
                client.drop_partials();
                let losses = pull.salvage(&state, &open_packs, cause, &mut report)?;
                return Ok((report, Some(losses)));
            }
            agreed => agreed?,
        };
        if move_refs(local, &ours, &agreed, state.all.head(), &mut report)? {
            break;
        }
        let busy = || Error::busy("the store changes faster than it can be rewritten", "try later");
        attempts.next().ok_or_else(busy)?;
    }
    let is_lost = |&id: &ObjectId| local.odb.stream(id, &mut |_| Ok(())).is_err();
    let lost = damage.unreadable.iter().filter(|id| is_lost(id)).count();
    report.left_damaged_files = damage.is_found && lost == 0;
    if lost > 0 {
        client.notify(format!(
            "the bucket lacks {lost} of this store's damaged objects; `store verify` lists them"
        ));
    }
    // What could be fetched is installed, but it is not all that was pushed.
    if audit_is_due {
        Audit::run(client, &mut state)?.check_manifest(client)?;
    }
    Ok((TransferReport { bytes: client.received(), ..report }, None))
}

impl Pull<'_> {
    /// Brings both sides to the same removals, and installs the objects that the outcome needs.
    fn agree_and_fetch(
        &self,
        packs: &[Arc<RemotePack>],
        ours: &RefMap,
        theirs: &RefMap,
        report: &mut TransferReport,
    ) -> Result<Agreed> {
        if !ours.contains_key(LEDGER) && !theirs.contains_key(LEDGER) {
            return self
                .fetch(packs, theirs, None, report)
                .map(|()| Agreed::as_they_are(ours, theirs));
        }
        let (odb, repository) = (self.local.odb, self.local.refs.repository()?);
        let scratch = disk::temporary_folder(&std::env::temp_dir())?;
        let both = odb.with_scratch(scratch.path(), open_packs::as_packs(packs))?;
        let history = History { odb: &both, ..self.local };
        open_packs::warm_unknown(packs, odb)?;
        let agreed = history.agree(ours, theirs, &history.grafts()?)?;
        report.held.removals = Ledger::of(history, theirs)?.0.len() as u64;
        let mut refs = agreed.theirs.clone();
        refs.extend(agreed.ledger.map(|id| (LEDGER.to_vec(), id)));
        let tips = refs.values().chain(agreed.ours.values()).copied();
        let needed = history.reachable_despite_damage(tips, &IdMap::default())?;

        let mut rewritten = Odb::from_packs(odb.hash, scratch.path(), Vec::new()).all_ids()?;
        rewritten.retain(|id| needed.contains_key(id));
        if !rewritten.is_empty() {
            let options = PackOptions { format: None, ..self.options.clone() };
            packer::import(repository, odb, &both, &Vec::from_iter(rewritten), &options)?;
        }
        // Our own refs may now lead to objects that come from the bucket.
        let moved = agreed.ours.iter().filter(|&(name, id)| ours.get(name) != Some(id));
        refs.extend(moved.map(|(name, &id)| ([b"our ", &name[..]].concat(), id)));
        self.fetch(packs, &refs, Some(&needed), report).map(|()| agreed)
    }

    /// Installs the objects that the store lacks: all of them, or only those that are `needed`.
    fn fetch(
        &self,
        packs: &[Arc<RemotePack>],
        theirs: &RefMap,
        needed: Option<&IdMap<Kind>>,
        report: &mut TransferReport,
    ) -> Result<()> {
        let (odb, repository) = (self.local.odb, self.local.refs.repository()?);
        let dir = odb.pack_dir();
        let format = self.format(packs)?;
        let (Plan { routes, objects }, ours) =
            (self.plan(packs, format, needed)?, self.local.refs.all()?);
        if routes.is_empty() && theirs.iter().all(|(name, id)| ours.get(name) == Some(id)) {
            return Ok(());
        }
        odb.disk.create_dirs(&dir)?;
        odb.disk.clear_stale(&dir);

        let whole =
            routes.iter().filter(|(_, route)| !matches!(route, Route::Pick(_) | Route::Copy(_)));
        let total: u64 = whole.clone().map(|(pack, _)| pack.listed.size(Part::Pack)).sum();
        let total = if whole.count() == routes.len() { total as usize } else { 0 };
        let stage = self.options.progress.stage("Downloading bytes", total);
        let as_is = routes.iter().filter(|(_, route)| matches!(route, Route::Install));
        let as_is: Vec<&RemotePack> = as_is.map(|(pack, _)| *pack as _).collect();
        let downloaded =
            map_on_own_threads(&as_is, LARGE_AT_ONCE, |pack| self.download(pack, &stage))?;
        let Gathered { sources, ids } = gather(&routes, &stage)?;

        let (mut pending, mut arrived): (Vec<_>, Vec<_>) = downloaded.into_iter().unzip();
        as_is.iter().zip(&arrived).for_each(|(pack, copy)| pack.read_from(Arc::clone(copy)));
        let count = arrived.iter().map(|pack| pack.count() as usize).sum();
        let stage = self.options.progress.stage("Verifying", count);
        arrived.iter().try_for_each(|pack| Verifier::new(odb.hash, &stage).pack(&**pack))?;
        let large = self.copy_large(&routes)?;
        arrived.extend(large.iter().map(|pack| pack.open_beside(odb)));
        if !ids.is_empty() {
            let source = odb.with_packs([arrived.clone(), sources].concat())?;
            let built = packer::build(&source, &ids, format, odb.disk, &dir, self.options)?;
            arrived.push(built.open()?);
            pending.push(built);
        }
        self.check_links(arrived, theirs)?;

        // No packer may turn the store back to Git's format between these two steps.
        let _lock = repository.lock_for_packing()?;
        let has_dense =
            large.is_some() || pending.iter().any(|pack| matches!(pack, Pending::Dense(_)));
        let turned_dense = has_dense && packer::format::remembered(repository)? == PackFormat::Git;
        if turned_dense {
            packer::format::remember(repository, format)?;
        }
        large.map_or(Ok(()), |pack| pack.install(repository))?;
        pending.into_iter().try_for_each(Pending::install)?;
        // A pull that was killed may have installed a pack and not yet synced its name.
        odb.disk.sync_dir(&dir)?;
        if has_dense {
            packer::format::remember(repository, packer::format::remembered(repository)?)?;
        }
        odb.reopen()?;
        report.objects += objects;
        report.turned_dense |= turned_dense;
        Ok(())
    }

    /// The format for what is installed. An empty store takes the bucket's. Any other
    /// keeps its own, so one that Git reads stays so.
    fn format(&self, packs: &[Arc<RemotePack>]) -> Result<PackFormat> {
        let ours = packer::format::remembered(self.local.refs.repository()?)?;
        let is_empty = self.local.odb.rescan()?.all.is_empty() && self.local.refs.all()?.is_empty();
        let theirs = packs.first().map(|largest| largest.listed.format);
        let theirs = self.options.format.or(theirs).filter(|_| is_empty && ours == PackFormat::Git);
        Ok(theirs.unwrap_or(ours))
    }

    fn plan<'p>(
        &self,
        packs: &'p [Arc<RemotePack>],
        format: PackFormat,
        needed: Option<&IdMap<Kind>>,
    ) -> Result<Plan<'p>> {
        let mut held = IdSet::default();
        for loose in self.local.odb.loose_dirs() {
            held.extend(loose.list()?);
        }
        held.retain(|id| !self.unreadable.contains(id));
        let ours = self.local.odb.rescan()?;
        let mut by_size: Vec<_> = packs.iter().collect();
        by_size.sort_by_key(|pack| std::cmp::Reverse(pack.listed.size(Part::Pack)));
        let (mut routes, mut objects, mut kept) = (Vec::new(), 0, 0);
        for pack in by_size {
            let is_new = |&position: &u32| {
                let id = pack.id(position);
                let is_packed = ours.all.iter().any(|own| own.find(&id).is_some());
                let is_wanted = !is_packed && needed.is_none_or(|needed| needed.contains_key(&id));
                (is_wanted || self.unreadable.contains(&id)) && held.insert(id)
            };
            let new: Vec<u32> = (0..pack.count()).filter(is_new).collect();
            objects += new.len() as u64;
            let suits = format != PackFormat::Git || pack.listed.format == PackFormat::Git;
            let route = match new.len() {
                0 => continue,
                _ if pack.listed.is_large() && format == PackFormat::Dense => Route::Copy(new),
                some if some < pack.count() as usize || pack.listed.is_thin() => Route::Pick(new),
                _ if suits && kept < KEPT_WHOLE => Route::Install,
                _ => Route::Repack,
            };
            kept += usize::from(matches!(route, Route::Install));
            routes.push((pack, route));
        }
        Ok(Plan { routes, objects })
    }

    /// One verified pack of the entries that are copied from large packs, if there are any.
    fn copy_large(&self, routes: &Routes<'_>) -> Result<Option<PendingLarge>> {
        let (mut ids, mut source) = (IdSet::default(), None);
        for (pack, route) in routes {
            if let (Route::Copy(positions), Some(large)) = (route, pack.as_large()) {
                ids.extend(positions.iter().map(|&position| pack.id(position)));
                source = Some(large.shelf.get());
            }
        }
        let Some(source) = &source else { return Ok(None) };
        if let Some(&id) = ids.iter().find(|id| source.find(id).is_none()) {
            return Err(Error::damaged(self.client.url.as_ref(), "its base is missing").reading(id));
        }
        let (odb, progress) = (self.local.odb, &self.options.progress);
        let (beside, place) = (&Shelf::of_packs(odb.packs().own()).files, &Place::of(odb));
        Gather { source, beside, place, hashes_copies: true, progress }.pack(&ids).map(Some)
    }

    /// Downloads a pack into the store's folder under a temporary name, and opens it.
    fn download(&self, pack: &RemotePack, stage: &Stage<'_>) -> Result<(Pending, Arc<dyn Pack>)> {
        let (odb, dir) = (self.local.odb, self.local.odb.pack_dir());
        let failed = || Error::io("write a pack in", &dir);
        let start = || odb.disk.temp_file(&dir, Access::ReadOnly);
        let (mut file, mut index) = (start()?, start()?);
        index.write_all(pack.index()).map_err(failed())?;
        let write = &mut |bytes: &[u8]| file.write_all(bytes).map_err(failed());
        self.client.download(&pack.listed, Part::Pack, stage, write)?;
        let contents = [disk::load(file.path())?, disk::load(index.path())?];
        let opened = pack.identity().open(pack.path(), contents, odb.hash)?;
        if let Some(shorter) = opened.index_with(Ids::AsTheHeaderSays)? {
            index = start()?;
            index.write_all(&shorter).map_err(failed())?;
        }
        Ok((Pending::of_files(pack.identity(), [file, index], odb), opened))
    }

    /// Checks that the bucket's refs lead only to objects that are here or have `arrived`.
    fn check_links(&self, arrived: Packs, theirs: &RefMap) -> Result<()> {
        let odb = self.local.odb.with_packs(arrived)?;
        let history = History { odb: &odb, ..self.local };
        // What our own refs lead to is whole already.
        let known = Lineage::snapshots_of(&history, &history.all_tips()?, Purpose::Lookup)?;
        let known: IdSet = known.iter().map(|snapshot| snapshot.id).collect();
        let stage = self.options.progress.stage("Following history", 0);
        let kind_of = |id| {
            stage.advance(1)?;
            odb.header(id).map(|header| header.kind)
        };
        let tips = theirs.values().copied().filter(|id| !known.contains(id));
        let mut broken =
            history.broken_links(tips, &Grafts::ending_at(known.iter().copied()), kind_of)?;
        for (_, &id) in theirs.iter().filter(|(name, _)| name.starts_with(b"refs/heads/")) {
            let checked = kind_of(id).and_then(|kind| history.check_kind(id, kind, Kind::Commit));
            broken.extend(checked.err().map(|error| (id, error)));
        }
        match broken.into_iter().next() {
            // History blames our own folder for what it does not find.
            Some((id, Error::Damaged { path, cause, .. })) if path == odb.loose().dir => {
                Err(Error::damaged(self.client.url.as_ref(), cause).reading(id))
            }
            other => other.map_or(Ok(()), |(_, error)| Err(error)),
        }
    }
}

type Packs = Vec<Arc<dyn Pack>>;
type Routes<'a> = Vec<(&'a Arc<RemotePack>, Route)>;

/// The objects that are to be packed here, and the packs to read them from.
struct Gathered {
    sources: Packs,
    ids: Vec<ObjectId>,
}

/// Fetches the objects that are to be packed here.
fn gather(routes: &Routes<'_>, stage: &Stage<'_>) -> Result<Gathered> {
    let repacked = routes.iter().filter(|(_, route)| matches!(route, Route::Repack));
    let largest = repacked.map(|(pack, _)| pack.listed.size(Part::Pack)).max().unwrap_or(0);
    let fetched =
        map_on_own_threads(routes, downloads_at_once(largest), |(pack, route)| match route {
            Route::Install | Route::Copy(_) => Ok(None),
            Route::Repack => {
                let whole = pack.download(stage)?;
                whole.check().map(|()| Some((whole, pack.ids().collect())))
            }
            Route::Pick(positions) => {
                pack.prefetch(positions, stage)?;
                let ids: Vec<_> = positions.iter().map(|&position| pack.id(position)).collect();
                Ok(Some((Arc::clone(pack) as _, ids)))
            }
        })?;
    let (packs, ids): (Vec<_>, Vec<_>) = fetched.into_iter().flatten().unzip();
    Ok(Gathered { sources: packs, ids: ids.concat() })
}

/// Creates refs and moves them forward. The main branch is merged if both sides have added.
/// Says whether it did: not if our refs have changed from those `before` in a way that matters.
fn move_refs(
    local: History<'_>,
    before: &RefMap,
    agreed: &Agreed,
    their_head: &[u8],
    report: &mut TransferReport,
) -> Result<bool> {
    let _origins = OriginsWriter::new(local, true)?;
    let writer = RefWriter::new(local.refs.repository()?, true)?;
    let Some(moves) = local.apply(&writer, before, agreed, Diverged::Merge)? else {
        return Ok(false);
    };
    // A bucket that Git has pushed to may have no main branch. A new store then follows its `HEAD`.
    if local.refs.head()?.is_none() && moves.refs.contains_key(their_head) {
        writer.overwrite(b"HEAD", &[b"ref: ", their_head, b"\n"].concat())?;
    }
    (report.updated, report.diverged) = (moves.updated, moves.diverged);
    report.held.refs.clone_from(&agreed.theirs);
    (report.merge, report.removals, report.deleted) = (moves.merge, moves.removals, moves.deleted);
    Ok(true)
}
