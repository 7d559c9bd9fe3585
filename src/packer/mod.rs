//! Turns similar objects into deltas in a pack: survey, plan, encode, write, verify, replace.

mod build;
mod dense;
mod encode;
pub(crate) mod format;
mod import;
mod inventory;
mod options;
mod plan;
mod repack;
mod replace;
mod report;
mod segments;
mod survey;
mod workers;
mod write;

use std::path::Path;

use build::Job;
pub use format::PackFormat;
pub(crate) use import::import;
use inventory::Inventory;
pub use options::PackOptions;
use repack::Trust;
pub use report::PackReport;

use crate::disk::Disk;
use crate::error::Result;
use crate::object::ObjectId;
use crate::odb::dense::{Coder, PendingDense};
use crate::odb::gitpack::PendingPack;
use crate::odb::{Odb, Repository};

/// Packs a repository in place. One packer runs at a time; others wait.
pub(crate) fn pack(
    repository: &Repository,
    odb: &Odb,
    options: &PackOptions,
) -> Result<PackReport> {
    build::on_threads(options, || {
        replace::check_allowed(repository)?;
        options.format.map_or(Ok(()), |format| format::check_allowed(repository, format))?;
        let _lock = repository.lock_for_packing()?;
        let format_before = format::remembered(repository)?;
        let format = options.format.unwrap_or(format_before);
        format::check_allowed(repository, format)?;
        for dir in [&repository.dir, &odb.loose().dir, &odb.pack_dir()] {
            odb.disk.clear_stale(dir);
        }
        format::clear_stray_indexes(repository)?;
        odb.reopen()?;
        let loose = odb.loose().list()?;
        let report = PackReport { format, format_before, ..PackReport::before(odb, &loose) };
        let attempt = |trust| repack::repack((repository, format), odb, &loose, trust, options);
        let outcome = match attempt(Trust::FirstCopy) {
            // This either finds a sound copy or names the damaged file.
            Err(error) if error.is_damage() => {
                dense::mend_indexes(odb).and_then(|()| attempt(Trust::CheckedCopy))
            }
            other => other,
        }?;
        format::remember(repository, format)?;
        report.after(odb, &outcome)
    })
}

/// Makes a verified pack of some objects of `source`, in temporary files in `dir`.
pub(crate) fn build(
    source: &Odb,
    ids: &[ObjectId],
    (disk, dir): (Disk, &Path),
    options: &PackOptions,
) -> Result<PendingPack> {
    build_with(source, ids, options, |inventory| {
        build::git_pack(inventory, None, (disk, dir), options)
    })
}

/// As [`build`], but the pack is dense, and `--max` if `options.format` says so. Objects may
/// refer to others that are not among `ids`. Before installing it, see [`format::remember`].
pub(crate) fn build_dense(
    source: &Odb,
    ids: &[ObjectId],
    (disk, dir): (Disk, &Path),
    options: &PackOptions,
) -> Result<PendingDense> {
    let coder = options.format.and_then(PackFormat::coder).unwrap_or(Coder::Zstd);
    build_with(source, ids, options, |inventory| {
        dense::pack(inventory, None, (disk, dir), coder, options)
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
            let mut inventory = Inventory::new(source);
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
