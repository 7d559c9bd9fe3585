//! Decides which objects a pack may drop: those that a forget or a purge took out of history, once
//! the time for an undo is over.
//!
//! A removal keeps what it took reachable from a [`Backup`]. Only objects that an expired backup
//! led to are ever dropped, and only if no ref, reflog or work tree leads to them now.
//!
//! An add of the same content could come to rely on such an object just as it goes. So running adds
//! are waited for first, and new ones are shut out until the packs have been replaced.

use super::condemned::Condemned;
use super::format::PackFormat;
use super::options::PackOptions;
use super::{commit_graph, replace, work_trees};
use crate::disk::Lock;
use crate::error::{Error, Result};
use crate::history::removal::Backup;
use crate::history::{History, RefWriter, now};
use crate::object::{IdMap, IdSet, Kind, ObjectId};
use crate::odb::{Odb, Pack, Placement, Repository};
use crate::printable::Printable;
use crate::worktree::origins::OriginsWriter;

/// A pack is rewritten once removed objects take one part in this many of it. A larger number frees
/// space sooner, and rewrites large packs more often.
const WASTE_RATIO: u64 = 20;

/// Packs up to these sizes are rewritten for even one removed object. The limit is higher for a Git
/// pack, which is only copied and not compressed again.
const SMALL_GIT_PACK: u64 = 16 << 20;
const SMALL_DENSE_PACK: u64 = 1 << 20;

/// The right to drop some objects. The default drops none.
#[derive(Default)]
pub(super) struct Reclaim {
    condemned: Condemned,
    /// Removed objects that a Git work tree needs. They stay on the list for a later pack.
    checked_out: IdSet,
    /// Whether every pack that has a removed object is rewritten, however little that frees.
    is_forced: bool,
    lock: Option<Lock>,
    /// The same lock, if it was taken for another reason than to drop objects.
    other_lock: Option<Lock>,
}

/// Whether `removed` bytes are enough to make it worth rewriting packs of `total` bytes.
pub(crate) fn is_wasteful(removed: u64, total: u64) -> bool {
    removed >= total / WASTE_RATIO
}

impl Reclaim {
    /// Ends the backups that are due. Call it before taking any lock.
    pub(super) fn begin(history: History<'_>, options: &PackOptions) -> Result<Reclaim> {
        let repository = history.refs.repository()?;
        if RefWriter::check(repository).is_err() {
            return Ok(Reclaim::default());
        }
        match Reclaim::attempt(history, options) {
            // While part of history cannot be read, there is no telling what it needs.
            Err(error) if error.is_damage() => {
                repository.notices.send(format!("no removed version was freed, since {error}"));
                Ok(Reclaim::default())
            }
            outcome => outcome,
        }
    }

    fn attempt(history: History<'_>, options: &PackOptions) -> Result<Reclaim> {
        let (repository, odb) = (history.refs.repository()?, history.odb);
        let load = |lock| -> Result<_> {
            let condemned = Condemned::load(repository)?;
            let is_forced = condemned.is_urgent || options.full || options.grace.is_zero();
            Ok((
                Reclaim { condemned, is_forced, lock, ..Reclaim::default() },
                expired(history, options)?,
            ))
        };
        let (waiting, due) = load(None)?;
        if due.is_empty() && !waiting.is_worthwhile(odb)? {
            return Ok(Reclaim::default());
        }
        let (mut reclaim, due) = load(Some(repository.lock_for_reclaiming()?))?;
        odb.rescan()?;
        // The origins name a tree, which may be about to go.
        OriginsWriter::new(history, true)?.save()?;
        let writer = RefWriter::new(repository, true)?;
        let old = history.refs.all()?;
        let mut new = old.clone();
        new.retain(|_, id| due.iter().all(|(backup, _)| backup != id));
        let mut roots: Vec<_> = new.values().copied().chain(history.refs.head()?).collect();
        roots.extend(Backup::all(history, &new)?.iter().flat_map(|(id, it)| it.roots(*id)));
        let mut live = history.reachable(roots, &IdMap::default())?;
        let logged = history.refs.local().map(|refs| refs.logged()).unwrap_or_default();
        live.extend(history.reachable_despite_damage(logged, &live)?);

        let Condemned { ids, is_urgent } = &mut reclaim.condemned;
        let roots = due.iter().flat_map(|(id, backup)| backup.roots(*id));
        ids.extend(history.reachable_despite_damage(roots, &live)?.into_keys());
        // A purged object counts even if its only copy cannot be read.
        ids.extend(due.iter().flat_map(|(_, backup)| &backup.also));
        ids.retain(|id| !live.contains_key(id));
        *is_urgent |= due.iter().any(|(_, backup)| backup.is_urgent);
        reclaim.is_forced |= *is_urgent;
        // This also makes durable the refs of a removal that died before it synced them.
        reclaim.condemned.save(repository)?;
        if old != new && !writer.update_all(&old, &new)? {
            return Err(Error::busy("Git has moved a ref meanwhile", "try again"));
        }
        reclaim.spare_work_trees(history, &live)?;
        if !reclaim.is_worthwhile(odb)? {
            return Ok(Reclaim::default());
        }
        commit_graph::delete(odb).map(|()| reclaim)
    }

    /// Gives up the right to drop what Git's work trees need beyond the `live` objects.
    fn spare_work_trees(&mut self, history: History<'_>, live: &IdMap<Kind>) -> Result<()> {
        let repository = history.refs.repository()?;
        let roots = work_trees::roots(repository, self.ids())?;
        let needed = history.reachable_despite_damage(roots, live)?;
        self.checked_out = self.condemned.ids.extract_if(|id| needed.contains_key(id)).collect();
        if !self.checked_out.is_empty() {
            let notice = "some removed versions stay in the store while a Git work tree has them \
                          checked out; `git worktree list` names it";
            repository.notices.send(notice.to_owned());
        }
        Ok(())
    }

    /// Waits for running adds, and keeps new ones waiting. Call it before taking any other lock.
    pub(super) fn shut_out_adds(&mut self, repository: &Repository) -> Result<()> {
        if !self.is_alone() {
            self.other_lock = Some(repository.lock_for_reclaiming()?);
        }
        Ok(())
    }

    /// Whether adds are shut out.
    pub(super) fn is_alone(&self) -> bool {
        self.lock.is_some() || self.other_lock.is_some()
    }

    /// Whether large packs of `total` bytes should be rewritten now, to free so many of them.
    pub(super) fn is_worth_rewriting(&self, freed: u64, total: u64) -> bool {
        self.is_forced || total <= SMALL_DENSE_PACK || is_wasteful(freed, total)
    }

    /// The objects that may be dropped.
    pub(super) fn ids(&self) -> &IdSet {
        &self.condemned.ids
    }

    /// Whether some of them were purged, so that every copy must go.
    pub(super) fn is_urgent(&self) -> bool {
        self.condemned.is_urgent
    }

    /// Whether a pack should be rewritten now, for the sake of the removed objects in it.
    pub(super) fn is_due(&self, pack: &dyn Pack) -> bool {
        let (ids, bytes) = (self.ids(), pack.stored_bytes());
        let is_git = PackFormat::of(pack) == PackFormat::Git;
        let is_small = bytes <= if is_git { SMALL_GIT_PACK } else { SMALL_DENSE_PACK };
        let is_wasted = || {
            let is_removed = |placed: &&Placement| ids.contains(&pack.id(placed.position));
            // Dropping a whole object frees nothing while one that is built on it stays, since that
            // one would have to be stored whole instead.
            let waste = |tree: &[Placement]| -> u64 {
                let has_heir = is_git && !tree.iter().all(|placed| is_removed(&placed));
                tree[usize::from(has_heir)..].iter().filter(is_removed).map(|it| it.stored).sum()
            };
            let layout = pack.layout().unwrap_or_default();
            is_wasteful(layout.chunk_by(|_, next| next.base.is_some()).map(waste).sum(), bytes)
        };
        self.is_in(pack) && (self.is_forced || is_small || is_wasted())
    }

    fn is_in(&self, pack: &dyn Pack) -> bool {
        self.ids().iter().any(|id| pack.find(id).is_some())
    }

    /// Whether this run has anything to do: a pack that is due, a loose object to delete, or a list
    /// to clear because its objects are in no pack.
    fn is_worthwhile(&self, odb: &Odb) -> Result<bool> {
        if self.ids().is_empty() {
            return Ok(false);
        }
        let packs = odb.rescan()?;
        let packs = || packs.own().iter().map(|pack| &**pack);
        Ok(self.is_forced
            || !packs().any(|pack| self.is_in(pack))
            || packs().any(|pack| self.is_due(pack))
            || odb.loose().list()?.iter().any(|id| self.ids().contains(id)))
    }

    /// Takes the objects that have gone off the list. Fails if a purged object is still there
    /// because its pack may not be touched.
    pub(super) fn finish(self, repository: &Repository, odb: &Odb) -> Result<()> {
        let Reclaim { mut condemned, checked_out, lock: Some(_lock), .. } = self else {
            return Ok(());
        };
        // Git may have written another graph while the old packs were still there.
        commit_graph::delete(odb)?;
        // The deletions must be durable before the list forgets them, or a power cut could bring
        // back an object that nothing would ever drop.
        odb.disk.sync_all(&repository.dir)?;
        let packs = odb.rescan()?;
        let home = |id: &ObjectId| packs.own().iter().find(|pack| pack.find(id).is_some());
        condemned.ids.retain(|id| home(id).is_some());
        let marked = condemned.ids.iter().filter_map(home).find(|it| replace::is_marked(it.path()));
        condemned.ids.extend(checked_out);
        condemned.save(repository)?;
        let Some(pack) = marked.filter(|_| condemned.is_urgent) else { return Ok(()) };
        let pack = Printable::path(pack.path());
        let cause = format!("what was purged is still in {pack}, which Git has marked as kept");
        Err(Error::in_the_way(cause, "remove its .keep file, and run `store pack`"))
    }
}

/// The backups whose grace period is over.
fn expired(history: History<'_>, options: &PackOptions) -> Result<Vec<(ObjectId, Backup)>> {
    let (now, mut expired) = (now(), Vec::new());
    // A damaged ref is no reason not to pack. Any other failure to read a ref is, since that ref
    // may be a backup.
    let (refs, failures) = history.refs.readable();
    failures.into_iter().find(|error| !error.is_damage()).map_or(Ok(()), Err)?;
    for (id, backup) in Backup::all(history, &refs)? {
        let age = now.saturating_sub(history.commit(id)?.time).max(0) as u64;
        if backup.is_urgent || age >= options.grace.as_secs() {
            expired.push((id, backup));
        }
    }
    Ok(expired)
}
