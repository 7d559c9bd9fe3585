//! Turns similar objects into deltas in a pack: survey, plan, encode, write, verify, replace.

mod build;
mod commit_graph;
mod condemned;
mod cruft;
mod dense;
mod encode;
pub(crate) mod format;
mod import;
mod inventory;
mod keep;
mod lock;
pub(crate) mod multi_pack_index;
mod opening;
mod options;
mod plan;
mod reclaim;
mod repack;
pub(crate) mod replace;
mod report;
mod retry;
mod segments;
mod sieve;
mod survey;
pub(crate) mod thin;
mod work_trees;
mod write;

use std::path::Path;

use build::Job;
pub(crate) use condemned::Condemned;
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
use crate::odb::{Odb, Pack, Pending};
use crate::printable::Printable;

/// Packs a repository in place. One packer runs at a time; others wait.
pub(crate) fn pack(history: History<'_>, options: &PackOptions) -> Result<PackReport> {
    let (repository, odb) = (history.refs.repository()?, history.odb);
    build::on_threads(options, || {
        options.format.map_or(Ok(()), |format| format::check_allowed(repository, format))?;
        let reclaim = Reclaim::begin(history, options)?;
        let _lock = PackLock::take(repository)?;
        let format_before = format::remembered(repository)?;
        let format = options.format.unwrap_or(format_before);
        format::check_allowed(repository, format)?;
        repository.clear_stale();
        repository.guard();
        let mut removed_bitmap = keep::release(odb)?;
        replace::clear_stray_indexes(odb)?;
        let to = Destination { repository, odb, format };
        mend_indexes(to, history, |pack| pack.has_stand_in_index())?;
        let loose = odb.loose().list()?;
        let report = PackReport { format, format_before, ..PackReport::before(odb, &loose) };
        let attempt = |trust| repack::repack(to, history, &loose, &reclaim, trust, options);
        let sieved = sieve::due_packs(to, &reclaim, options);
        let outcome = match sieved.and_then(|()| attempt(Trust::FirstCopy)) {
            // This either finds a sound copy or names the damaged file.
            Err(error) if error.is_damage() => {
                mend_indexes(to, history, |pack| pack.check_index().is_err())
                    .and_then(|()| attempt(Trust::CheckedCopy))
            }
            other => other,
        };
        let released = keep::release(odb);
        let outcome = outcome?;
        removed_bitmap |= released? | outcome.removed_bitmap;
        format::remember(repository, format)?;
        reclaim.finish(repository, odb)?;
        let may_switch = format == PackFormat::Git && repository.ours && outcome.met_container;
        let dense_saving = may_switch.then(|| report::dense_saving(odb)).flatten();
        PackReport { removed_bitmap, dense_saving, ..report }.after(odb, &outcome)
    })
}

/// Lists the packs afresh, after giving a new index to each that does not open or is `suspect`.
/// That takes in what a killed process left between a pack and its index.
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
            // Git is deleting it.
            Err(error) if error.is_absent_file() => {}
            Err(error) if error.is_damage() && is_unindexed => incomplete.push((path, error)),
            outcome => outcome?,
        }
    }
    to.odb.rescan()?.check_opened()?;
    // An interrupted copy or download leaves such a file, and Git ignores it. But it may also be
    // the damaged home of objects that history needs.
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

/// Makes a verified pack of some objects of `source`, in temporary files in `dir`. They may refer
/// to others that are not among `ids`. Before installing a dense one, see [`format::remember`].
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
