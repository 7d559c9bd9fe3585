//! Turns similar objects into deltas in a pack: survey, plan, encode, write, verify, replace.

mod build;
mod encode;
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
use inventory::Inventory;
pub use options::PackOptions;
use repack::Trust;
pub use report::PackReport;

use crate::disk::Disk;
use crate::error::Result;
use crate::object::ObjectId;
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
        let _lock = repository.lock_for_packing()?;
        for dir in [&repository.dir, &odb.loose().dir, &odb.pack_dir()] {
            odb.disk.clear_stale(dir);
        }
        odb.reopen()?;
        let loose = odb.loose().list()?;
        let report = PackReport::before(odb, &loose);
        let outcome = match repack::repack(odb, &loose, Trust::FirstCopy, options) {
            // This either finds a sound copy or names the damaged file.
            Err(error) if error.is_damage() => {
                repack::repack(odb, &loose, Trust::CheckedCopy, options)
            }
            other => other,
        };
        report.after(odb, &outcome?)
    })
}

/// Makes a verified pack of some objects of `source`, in temporary files in `dir`.
pub(crate) fn build(
    source: &Odb,
    ids: &[ObjectId],
    (disk, dir): (Disk, &Path),
    options: &PackOptions,
) -> Result<PendingPack> {
    build::on_threads(options, || {
        let attempt = |trust: Trust| {
            let mut inventory = Inventory::new(source);
            match trust {
                Trust::FirstCopy => inventory.add_ids(ids)?,
                Trust::CheckedCopy => inventory.add_checked(ids)?,
            }
            build::git_pack(inventory, None, (disk, dir), options)
        };
        match attempt(Trust::FirstCopy) {
            Err(error) if error.is_damage() => attempt(Trust::CheckedCopy),
            other => other,
        }
    })
}
