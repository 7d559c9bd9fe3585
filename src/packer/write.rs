//! Writes a plan as a Git pack, reads the pack back, and checks the hash of every new object.

use super::Job;
use super::inventory::Number;
use super::plan::{Choice, Forest};
use super::segments::Host;
use crate::disk::Disk;
use crate::error::{Error, Result};
use crate::object::{Header, IdSet};
use crate::odb::gitpack::entry::Form;
use crate::odb::gitpack::{GitPack, PackWriter, PendingPack};
use crate::odb::{Pack, Placement, Verifier};

/// Writes the entries that `host` keeps, and then those of the plan. Chains are laid out depth
/// first, so that a read touches one stretch of the file, and the distance to a base takes only a
/// byte or two. The objects that are `proven` are not hashed again.
pub(super) fn pack(
    job: &Job<'_>,
    plan: &[Choice],
    streams: &[u8],
    (host, proven): (Option<&Host>, &IdSet),
    disk: Disk,
) -> Result<PendingPack> {
    let items = job.items();
    let mut order = Forest::new(plan).order;
    order.retain(|&number| items[number as usize].is_new());
    let count = order.len() + host.map_or(0, |host| host.kept);
    let mut writer = PackWriter::new(disk, job.scratch, job.survey.inventory.odb.hash, count)?;
    let mut offsets = vec![0; plan.len()];
    if let Some(host) = host {
        writer.copy_start(host.pack(), host.kept)?;
        for (item, offset) in items.iter().zip(&mut offsets).filter(|(item, _)| item.is_anchor()) {
            *offset = host.offset(&item.id)?.expect("an anchor is in the kept part of the host");
        }
    }
    for &number in &order {
        let (item, choice) = (&items[number as usize], &plan[number as usize]);
        let stream = choice.stream.expect("every choice was completed");
        let form = choice
            .base
            .map_or(Form::Whole(item.kind), |base| Form::DeltaAt(offsets[base as usize]));
        let bytes = &streams[stream.start as usize..][..stream.len as usize];
        offsets[number as usize] = writer.add(item.id, form, stream.size, bytes)?;
    }
    let pending = writer.finish()?;
    order.retain(|&number| !proven.contains(&items[number as usize].id));
    verify(job, plan, &order, &pending.open()?).map(|()| pending)
}

/// Checks the checksums of the `written` pack, and hashes the new objects, which are in `order`.
fn verify(job: &Job<'_>, plan: &[Choice], order: &[Number], written: &GitPack) -> Result<()> {
    let items = job.items();
    let position = |number: u32| {
        let id = items[number as usize].id;
        written
            .find(&id)
            .ok_or_else(|| Error::damaged(written.path(), "it was left out").reading(id))
    };
    let placement = |&number: &u32| {
        let (item, choice) = (&items[number as usize], &plan[number as usize]);
        Ok(Placement {
            position: position(number)?,
            header: Header { kind: item.kind, size: item.size },
            stored: choice.stream.map_or(0, |stream| stream.len),
            base: choice.base.map(position).transpose()?,
        })
    };
    // The entries from the host need no hashing. They have the same bytes at the same offsets as
    // before, and their CRCs prove that.
    let new = order.iter().map(placement).collect::<Result<Vec<_>>>()?;
    let stage = job.options.progress.stage("Verifying", new.len());
    let heap_limit = job.options.budget().heap_limit;
    let verifier = Verifier { hash: job.survey.inventory.odb.hash, heap_limit, stage: &stage };
    let (checksums, hashes) = rayon::join(|| written.check(), || verifier.objects(written, &new));
    checksums.and(hashes)
}
