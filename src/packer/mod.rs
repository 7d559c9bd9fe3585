//! Packs objects, so that similar ones are stored as deltas against each other.
//!
//! A run has these stages. [`repack`] picks the objects, and lists them in an [`inventory`]. The
//! [`survey`] reads history to put the versions of each file side by side. The [`plan`] chooses a
//! base for each object. [`encode`] and [`write`](mod@write) then make and verify a pack in Git's
//! format, or [`dense`] or [`thin`] one in theirs. Only after that does [`replace`] delete the old
//! copies.

mod build;
mod commit_graph;
mod condemned;
mod cruft;
mod dense;
mod encode;
mod for_git;
pub(crate) mod format;
mod forward;
mod import;
mod inventory;
mod keep;
pub(crate) mod large;
mod lock;
pub(crate) mod multi_pack_index;
mod opening;
mod options;
pub(crate) mod parity;
mod plan;
mod reclaim;
mod repack;
pub(crate) mod replace;
mod report;
mod retry;
mod segments;
mod shared_spool;
mod sieve;
mod survey;
pub(crate) mod thin;
mod work_trees;
mod write;

use std::path::Path;

use build::Job;
pub(crate) use condemned::Condemned;
pub(crate) use dense::numeric::encode as numeric_delta;
pub(crate) use for_git::send_to_git;
pub use format::PackFormat;
pub(crate) use import::import;
use inventory::Inventory;
pub(crate) use lock::PackLock;
pub(crate) use opening::{Scale, StoredBlob, forecast};
pub use options::PackOptions;
use reclaim::Reclaim;
pub(crate) use reclaim::is_wasteful;
use repack::{Destination, Trust};
pub use report::PackReport;
pub(crate) use sieve::saving;

use crate::disk::Disk;
use crate::error::Result;
use crate::history::History;
use crate::object::ObjectId;
use crate::odb::{self, Odb, Pack, Pending, Repository};
use crate::printable::Printable;

/// Packs a repository in place. One packer runs at a time; others wait.
pub(crate) fn pack(history: History<'_>, options: &PackOptions) -> Result<PackReport> {
    let first = pack_once(history, options)?;
    // Only once large blobs are encoded does it show that some are better left to the planner.
    if large::local::leaving(history.odb, first.format)?.is_empty() {
        return Ok(first);
    }
    Ok(pack_once(history, &PackOptions { full: false, ..options.clone() })?.following(&first))
}

fn pack_once(history: History<'_>, options: &PackOptions) -> Result<PackReport> {
    let (repository, odb) = (history.refs.repository()?, history.odb);
    build::on_threads(options, || {
        options.format.map_or(Ok(()), |format| format::check_allowed(repository, format))?;
        let share = options.share()?;
        let mut reclaim = Reclaim::begin(history, options)?;
        let _lock = lock(repository, odb, &mut reclaim, options)?;
        let format_before = format::remembered(repository)?;
        let format = options.format.unwrap_or(format_before);
        format::check_allowed(repository, format)?;
        let to = Destination { repository, odb, format };
        share.map_or(Ok(()), |share| parity::remember(repository, share))?;
        let share =
            share.map_or_else(|| odb::parity::chosen(&repository.dir), |it| Ok(Some(it)))?;
        // Damage could hide a purged object from the search, and a later repair bring it back.
        let packs = odb.reopen()?;
        let is_suspect =
            |path: &Path| reclaim.is_urgent() || packs.unreadable.iter().any(|it| it.path == path);
        parity::restore_and_warn(repository, odb, &is_suspect)?;
        let mut removed_bitmap = clear_leftovers(to, history)?;
        let loose = odb.loose().list()?;
        let report = PackReport { format, format_before, ..PackReport::before(odb, &loose) };
        let outcome = repack_despite_damage(to, history, &loose, &reclaim, options);
        // The `.keep` files of the new packs are removed even if packing failed.
        let released = keep::release(odb);
        let outcome = outcome?;
        removed_bitmap |= released? | outcome.removed_bitmap;
        format::remember(repository, format)?;
        parity::cover(repository, odb, (share, false), &|_| Ok(()))?;
        reclaim.finish(repository, odb)?;
        let may_switch = format == PackFormat::Git && repository.ours && outcome.met_container;
        let dense_saving = may_switch.then(|| report::dense_saving(odb)).flatten();
        PackReport { removed_bitmap, dense_saving, ..report }.after(odb, &outcome)
    })
}

/// Takes the packer's lock, and first shuts out adds if blobs may leave the large packs.
fn lock(
    repository: &Repository,
    odb: &Odb,
    reclaim: &mut Reclaim,
    options: &PackOptions,
) -> Result<PackLock> {
    let must_be_alone = || {
        let format = options.format.map_or_else(|| format::remembered(repository), Ok)?;
        large::local::must_be_alone(Destination { repository, odb, format })
    };
    if !must_be_alone()? {
        let lock = PackLock::take(repository)?;
        // Another packer may have made the store dense while this one waited. The lock is then
        // given up, since adds have to be shut out before it is taken.
        if reclaim.is_alone() || !must_be_alone()? {
            return Ok(lock);
        }
    }
    reclaim.shut_out_adds(repository)?;
    PackLock::take(repository)
}

/// Tidies up after any process that was killed. Returns whether a bitmap of Git's had to go.
fn clear_leftovers(to: Destination<'_>, history: History<'_>) -> Result<bool> {
    to.repository.clear_stale();
    to.repository.guard();
    let removed_bitmap = keep::release(to.odb)?;
    replace::clear_stray_indexes(to.odb)?;
    mend_indexes(to, history, |pack| pack.has_stand_in_index())?;
    Ok(removed_bitmap)
}

/// Repacks without hashing the old copies first. If that meets damage which parity cannot undo,
/// repacks everything from copies that are checked, which either finds a sound copy or names the
/// damaged file.
fn repack_despite_damage(
    to: Destination<'_>,
    history: History<'_>,
    loose: &[ObjectId],
    reclaim: &Reclaim,
    options: &PackOptions,
) -> Result<repack::Outcome> {
    let attempt = |trust| repack::repack(to, history, loose, reclaim, trust, options);
    match sieve::due_packs(to, reclaim, options).and_then(|()| attempt(Trust::FirstCopy)) {
        Err(error) if error.is_damage() => {
            if parity::restore_and_warn(to.repository, to.odb, &|_| true)? {
                return repack_despite_damage(to, history, loose, reclaim, options);
            }
            mend_indexes(to, history, |pack| pack.check_index().is_err())?;
            attempt(Trust::CheckedCopy)
        }
        outcome => outcome,
    }
}

/// Writes a new index for each pack that does not open or is `suspect`, and lists the packs again.
/// That also takes in a pack whose writer was killed before it could install the index.
fn mend_indexes(
    to: Destination<'_>,
    history: History<'_>,
    suspect: impl Fn(&dyn Pack) -> bool,
) -> Result<()> {
    let packs = to.odb.reopen()?;
    let suspects = packs.own().iter().filter(|pack| suspect(&***pack)).map(|pack| pack.path());
    let mut incomplete = Vec::new();
    for path in suspects.chain(to.odb.mendable(&packs)).filter(|path| !replace::is_marked(path)) {
        let is_unindexed = path.extension().is_some_and(|ending| ending == "pack")
            && !path.with_extension("idx").exists();
        match to.odb.rebuild_index(path) {
            // The pack has just gone, because Git is deleting it.
            Err(error) if error.is_absent_file() => {}
            Err(error) if error.is_damage() && is_unindexed => incomplete.push((path, error)),
            outcome => outcome?,
        }
    }
    to.odb.rescan()?.check_opened()?;
    // An interrupted copy or download leaves an incomplete pack without an index, and Git ignores
    // such a file. We do too, unless history lacks an object, which may well be in that file.
    if !incomplete.is_empty() && !is_whole(history)? {
        return Err(incomplete.swap_remove(0).1);
    }
    for (path, _) in incomplete {
        let path = Printable::path(path);
        to.repository.notices.send(format!("left {path} alone: it has no index and is incomplete"));
    }
    Ok(())
}

/// Whether every object that the refs lead to is there.
fn is_whole(history: History<'_>) -> Result<bool> {
    let tips = history.refs.all()?.into_values().chain(history.refs.head()?);
    let kind_of = |id| Ok(history.odb.header(id)?.kind);
    Ok(history.broken_links(tips, &history.grafts()?, kind_of)?.is_empty())
}

/// Makes a verified pack of the objects `ids` of `source`, in temporary files in `dir`. The objects
/// may refer to others that are not among `ids`. Call [`format::remember`] before installing a
/// dense pack.
pub(crate) fn build(
    source: &Odb,
    ids: &[ObjectId],
    format: PackFormat,
    disk: Disk,
    dir: &Path,
    options: &PackOptions,
) -> Result<Pending> {
    let options = &PackOptions { format: Some(format), ..options.clone() };
    build_with(source, ids, options, |inventory| {
        build::pack(inventory, None, format, disk, dir, options)
    })
}

/// Runs `make` on an inventory of `ids`. If that meets damage, runs it again on copies that are
/// checked against their hashes.
fn build_with<T: Send>(
    source: &Odb,
    ids: &[ObjectId],
    options: &PackOptions,
    make: impl Fn(Inventory<'_>) -> Result<T> + Sync,
) -> Result<T> {
    build::on_threads(options, || {
        let attempt = |trust: Trust| {
            let mut inventory = Inventory::new(source, options.budget().heap_limit);
            match trust {
                Trust::FirstCopy => inventory.add_ids(ids)?,
                Trust::CheckedCopy => inventory.add_checked(ids)?,
            }
            make(inventory)
        };
        match attempt(Trust::FirstCopy) {
            Err(error) if error.is_damage() => attempt(Trust::CheckedCopy),
            other => other,
        }
    })
}
